"""Memory and time at the usual size, at ten times that, and at fifty."""

from __future__ import annotations

import resource
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import mcesr_bt
from benchmarks.markets import ASSETS, DAYS, SETTINGS, market
from benchmarks.turns import Row, new_process, seconds

SIZES = (ASSETS, DAYS), (10 * ASSETS, DAYS), (ASSETS, 10 * DAYS), (25 * ASSETS, 2 * DAYS)
PARAMS = SETTINGS | {"covariance": "ledoit-wolf"}


def backtest(*size: int) -> None:
    mcesr_bt.backtest(market(*size), "mcesr", **PARAMS)


def sweep(*size: int) -> None:
    grid = {"rf_max": [0.02, 0.04, 0.06, 0.08]}
    mcesr_bt.sweep(market(*size), "mcesr", grid, jobs=1, progress=False, **PARAMS)


def measure(work: Callable[..., None], size: tuple[int, int]) -> tuple[float, float]:
    """The seconds, and the process's peak megabytes with its libraries."""
    work(2, 300)  # for the imports
    return seconds(partial(work, *size)), peak_megabytes()


def peak_megabytes() -> float:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # Linux's ru_maxrss starts at that of the parent process.
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def run() -> Iterator[Row]:
    for work, sizes in ((backtest, SIZES), (sweep, SIZES[:3])):
        times = []
        for size in sizes:
            with new_process() as process:
                taken, peak = process.submit(measure, work, size).result()
            times.append(taken)
            title = f"{work.__name__}(): {size[0]} stocks, {size[1]:,} days"
            yield title, "peak memory, in MB", peak, "under 2,000"
            if len(times) > 1:
                yield title, "times as long as at the usual size", taken / times[0], "none"
