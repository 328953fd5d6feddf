"""A sweep on two cores, with the start of its workers, beside the same sweep on one."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

from mcesr_bt import sweep

ASSETS, DAYS = 20, 2520
GRID = {
    "lookback": [52, 78, 104, 156],
    "rf_max": [0.02, 0.04, 0.06, 0.08],
    "covariance": ["sample", "constant-correlation", "ledoit-wolf"],
}


def run() -> list[tuple[str, str, float, str]]:
    """Rows of the work, what it is measured beside, how many times faster it is, and the target."""
    rng = np.random.default_rng(0)
    moves = 5e-4 + 0.012 * (rng.normal(size=(DAYS, ASSETS)) + 0.5 * rng.normal(size=(DAYS, 1)))
    prices = pd.DataFrame(50 * np.exp(moves.cumsum(0)), pd.bdate_range("2010-01-04", periods=DAYS))
    seconds, tables = [], []
    for jobs in (1, 2):
        began = time.perf_counter()
        tables.append(sweep(prices, "mcesr", GRID, jobs=jobs, progress=False))
        seconds.append(time.perf_counter() - began)
    if not tables[0].equals(tables[1]) or tables[0]["error"].notna().any():
        raise SystemExit("The two sweeps differ, or a run failed, so their times say nothing.")
    work = f"a sweep of {len(tables[0])} runs on 2 cores"
    return [(work, "the same on 1", seconds[0] / seconds[1], "at least 1.7")]


if __name__ == "__main__":
    for work, beside, ratio, target in run():
        print(f"{work}: {ratio:.2f} times faster than {beside} ({target})")
