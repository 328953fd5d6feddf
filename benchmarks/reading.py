"""`read_prices` beside `pandas.read_csv`, on clean files."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from mcesr_bt.data import read_prices

ASSETS, DAYS = 500, 5000
Row = tuple[str, str, float, str]


def random_prices(assets: int) -> pd.DataFrame:
    steps = np.random.default_rng(0).normal(0, 0.01, (DAYS, assets))
    days = pd.bdate_range("2000-01-03", periods=DAYS, name="Date")
    return pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days, [f"S{n}" for n in range(assets)])


def write_wide(path: Path, copies: int) -> Path:
    """The same 500 columns side by side, which is quicker to write than new ones."""
    lines = random_prices(ASSETS).round(4).to_csv(header=False).splitlines()
    with path.open("w") as file:
        print("Date", *(f"S{n}" for n in range(ASSETS * copies)), sep=",", file=file)
        for line in lines:
            print(line[:10] + line[10:] * copies, file=file)
    return path


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time, which other programs disturb less than the clock's."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def timings(path: Path, repeats: int = 3) -> tuple[float, float]:
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    return (
        seconds(lambda: read_prices(path), repeats),
        seconds(lambda: [pd.read_csv(file) for file in files], repeats),
    )


def peak_bytes(path: Path) -> int:
    tracemalloc.start()
    try:
        read_prices(path)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run() -> list[Row]:
    """Rows of the work, what it is measured beside, the ratio and the target."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small, large = write_wide(folder / "small.csv", 1), write_wide(folder / "large.csv", 10)
        prices = random_prices(ASSETS // 5).round(4)
        tidy = prices.reset_index().melt("Date", var_name="Ticker", value_name="Close")
        tidy.to_csv(folder / "long.csv", index=False)
        (folder / "bars").mkdir()
        fields = ["Open", "High", "Low", "Close", "Adj Close"]
        bars = prices.iloc[:, :5].set_axis(fields, axis=1).assign(Volume=1000).to_csv()
        for asset in prices:
            (folder / "bars" / f"{asset}.csv").write_text(bars)

        cases = {
            "read 500 assets by 5,000 days": (timings(small, 5), "at most 3"),
            "read 5,000 assets by 5,000 days": (timings(large, 3), "at most 3"),
            "read 500,000 rows of date, ticker, close": (timings(folder / "long.csv"), "at most 3"),
            "read a folder of 100 OHLCV files": (timings(folder / "bars"), "at most 3"),
        }
        rows = [
            (work, "pandas.read_csv", ours / theirs, target)
            for work, ((ours, theirs), target) in cases.items()
        ]
        (short, their_short), (long, their_long) = (times for times, _ in list(cases.values())[:2])
        growth = peak_bytes(large) / peak_bytes(small)
    return [
        *rows,
        ("time to read 5,000 assets", "500 assets", long / short, "about 10"),
        ("time for pandas.read_csv, 5,000 assets", "500 assets", their_long / their_short, "none"),
        ("memory to read 5,000 assets", "500 assets", growth, "about 10"),
    ]
