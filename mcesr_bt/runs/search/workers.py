"""Trials on this machine's cores.

A worker is a fresh interpreter that reads trials from a pipe. Unlike those of `multiprocessing`,
it neither forks nor runs the user's script again, it ends when the sweep's process does, and its
death points to the one trial that it was running.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import pandas as pd

from mcesr_bt.runs.search.packing import pack
from mcesr_bt.runs.search.trial import Outcome, Runner, Trial, run_trial

ATTEMPTS = 2
READY = b"mcesr-bt worker ready\n"
# Ctrl-C reaches the whole group of processes, and the sweep answers it for them all.
BOOT = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {__name__} import serve; serve()"
)
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def local_runner(prices: pd.DataFrame, jobs: int) -> Iterator[Runner]:
    """Workers start at once, and are gone when the block ends. One job needs none."""
    if jobs == 1:
        yield lambda trials: ((number, run_trial(prices, trials[number])) for number in trials)
        return
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()

    def run_one(trial: bytes) -> Outcome:
        worker = idle.get()
        try:
            return worker.run(trial)
        finally:
            idle.put(worker)

    def run(trials: Mapping[int, Trial]) -> Iterator[tuple[int, Outcome]]:
        packed = {number: pack(trial) for number, trial in trials.items()}
        numbers = {threads.submit(run_one, trial): number for number, trial in packed.items()}
        return ((numbers[future], future.result()) for future in as_completed(numbers))

    with ThreadPoolExecutor(jobs) as threads, contextlib.ExitStack() as cleanup:
        for _ in range(jobs):
            idle.put(cleanup.enter_context(contextlib.closing(Worker(prices))))
        yield run


class Worker:
    """A process that is sent the prices once, and is replaced if it dies."""

    def __init__(self, prices: pd.DataFrame) -> None:
        self._prices = prices
        self._lock = threading.Lock()  # so that none is started after `close`
        self._is_closed = False
        self._start()

    def run(self, trial: bytes) -> Outcome:
        for _ in range(ATTEMPTS):
            try:
                return self._ask(trial)
            except (OSError, ValueError, EOFError, pickle.UnpicklingError):  # the pipe broke
                with self._lock:
                    status = self._stop()
                    if not self._is_closed:
                        self._start()
        return (
            f"Its worker died {ATTEMPTS} times (exit status {status}). "
            "If memory ran out, use fewer jobs."
        )

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            self._stop()

    def _start(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
        )
        self._has_prices = False

    def _stop(self) -> int:
        self._process.kill()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()
        return self._process.wait()

    def _ask(self, trial: bytes) -> Outcome:
        if not self._has_prices:
            # Whatever an import printed comes first.
            if not any(line.endswith(READY) for line in self._process.stdout):
                raise EOFError
            _send(self._prices, self._process.stdin)
            self._has_prices = True
        _send(trial, self._process.stdin)
        return pickle.load(self._process.stdout)


def serve() -> None:
    """A worker's life."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a strategy prints must not get among the answers
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError), answers:
        answers.write(READY)
        answers.flush()
        prices = pickle.load(sys.stdin.buffer)
        while True:
            outcome = run_trial(prices, pickle.load(sys.stdin.buffer))
            sys.stdout.flush()
            _send(outcome, answers)


def _send(message: Any, pipe: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
