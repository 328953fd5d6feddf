"""Following a source that rewrites its history, as each split and dividend makes it do."""

from __future__ import annotations

import array
import bisect
import math
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mcesr_bt.data.periods import to_index
from mcesr_bt.portfolio.moments import Array
from mcesr_bt.trading.engine import engine_of

MARKS = 21  # closes remembered per asset
NOISE = 1e-6  # sources that adjust in single precision never give the same close twice
ROUNDING = 1e-3  # ratios that are closer than this belong to one adjustment


def marks_of(feed: Any) -> list[tuple[float, float]]:
    """The stamps and closes of the feed's latest bars."""
    count = min(len(feed), MARKS)
    bars = zip(feed.datetime.get(size=count), feed.close.get(size=count), strict=True)
    return [(stamp, close) for stamp, close in bars if 0 < close < math.inf]


def close_at(feed: Any, stamp: float) -> float | None:
    stamps, count = feed.datetime.array, len(feed)
    place = bisect.bisect_left(stamps, stamp, hi=count)
    if place < count and stamps[place] == stamp and 0 < feed.close.array[place] < math.inf:
        return feed.close.array[place]
    return None


class Adjustment:
    """How many new shares an old one is, by the date on which it was traded.

    That is the date's old close over its new one. It differs between dates if the source has
    adjusted late, as some trades were then in new shares already.
    """

    def __init__(
        self, feed: Any, marks: Sequence[Sequence[float]], older: Sequence[Sequence[float]]
    ) -> None:
        """`marks` are the stamps and closes of the latest bars, and `older` those of any others."""
        ratios = _ratios(feed, marks)
        self.is_known = bool(ratios)
        has_moved = self.is_known and abs(statistics.median(ratios.values()) - 1) >= NOISE
        for stamp, ratio in _ratios(feed, older).items():
            # If only the recent rows were replaced, the others say nothing.
            if stamp < marks[0][0] and not (has_moved and abs(ratio - 1) < NOISE):
                ratios[stamp] = ratio
        self._stamps = sorted(ratios)
        self._factors = _steps([ratios[stamp] for stamp in self._stamps])

    def factor(self, stamp: float = math.inf) -> float:
        """That of the next known date, or else of the last."""
        return self._factors[min(bisect.bisect_left(self._stamps, stamp), len(self._stamps) - 1)]


def _ratios(feed: Any, closes: Sequence[Sequence[float]]) -> dict[float, float]:
    return {stamp: old / new for stamp, old, *_ in closes if (new := close_at(feed, stamp))}


def _steps(ratios: list[float]) -> list[float]:
    """The ratios without rounding noise, and without lone ones, which are corrections."""
    padded = [*ratios[:1], *ratios, 1.0]
    runs: list[list[float]] = []
    for place in range(len(ratios)):
        ratio = sorted(padded[place : place + 3])[1]
        if not runs or abs(ratio / runs[-1][0] - 1) > ROUNDING:
            runs.append([])
        runs[-1].append(ratio)
    levels = [(float(f"{statistics.median_low(run):.13g}"), len(run)) for run in runs]
    return [1.0 if abs(level - 1) < NOISE else level for level, n in levels for _ in range(n)]


def restate_history(feeds: list[Any], table: pd.DataFrame) -> None:
    """Give running feeds, and the strategies' windows, the closes that a restart would."""
    latest = {}
    for feed in feeds:
        stamps = np.array(feed.datetime.array)
        if count := np.count_nonzero(stamps > 0):  # a feed that is loading has a blank bar
            old = np.array(feed.close.array)[:count]
            closes = array.array("d", _restated(old, stamps[:count], table[feed._name]))
            for line in (feed.open, feed.high, feed.low, feed.close):
                line.array[:count] = closes
            latest[id(feed)] = closes[-1]
    for strategy in feeds[0].getenvironment().runningstrats:
        if (engine := engine_of(strategy)) is None:
            continue
        market = engine.market
        history, days = np.array(market.history), np.array(market.history_days)
        for asset, feed in enumerate(market.feeds):
            if id(feed) in latest:
                history[:, asset] = _restated(history[:, asset], days, table[feed._name])
                market.prices[asset] = latest[id(feed)]
        market.history[:] = history


def _restated(old: Array, days: Any, closes: pd.Series) -> Array:
    """The source's closes on these days. One that it has dropped moves with the oldest left."""
    new = closes.reindex(to_index(days)).to_numpy()
    ratios = (new / old)[(new > 0) & (old > 0)]
    return np.where(new > 0, new, old * (ratios[0] if len(ratios) else 1.0))
