"""Timing in turns, so that a busy spell slows all alike, and beside the first release.

Nothing here imports mcesr_bt, since a process must first be told which one to import.
"""

from __future__ import annotations

import gc
import io
import logging
import multiprocessing
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from threadpoolctl import threadpool_limits

RELEASE = "4d0d714"  # version 0.1.0
ROOT = Path(__file__).parents[1]

Row = tuple[str, str, float, str]  # the work, what it is measured beside, the figure, the target


def seconds(work: Callable[[], object]) -> float:
    """CPU time on one thread, which other programs disturb less than the clock's."""
    gc.collect()  # or each would pay for clearing up after the one before
    with threadpool_limits(1):
        began = time.process_time()
        work()
        return time.process_time() - began


def clock(work: Callable[[], object]) -> float:
    """Seconds by the clock, for work that other processes take part in."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def in_turns(*timers: Callable[[], float], rounds: int = 5) -> list[float]:
    """The least that each timer gives. The first round pays for the imports."""
    times = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def new_process(source: Path = ROOT) -> Executor:
    """A process that imports mcesr_bt from this folder."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _set_up, (str(source),))


@contextmanager
def released() -> Iterator[Path]:
    """A folder with the source of `RELEASE`, from git's history."""
    done = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise SystemExit(f"This benchmark needs commit {RELEASE}. Run it in a full git clone.")
    with tempfile.TemporaryDirectory() as name:
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            kept = ("mcesr_bt/", "strategies/", "analyzers/")
            archive.extractall(name, [m for m in archive if m.name.startswith(kept)], filter="data")
        yield Path(name)


def beside_release(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The seconds of the first work in `RELEASE`, and then those of each work today."""
    with released() as source, new_process(source) as old, new_process() as new:

        def timer(process: Executor, work: Callable[[], object]) -> Callable[[], float]:
            return lambda: process.submit(seconds, work).result()

        return in_turns(timer(old, works[0]), *(timer(new, work) for work in works), rounds=rounds)


def _set_up(source: str) -> None:
    sys.path.insert(0, source)
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
