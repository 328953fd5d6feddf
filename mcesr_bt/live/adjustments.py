"""Following a source that rewrites its history, as each split and dividend makes it do."""

from __future__ import annotations

import array
import bisect
import math
import statistics
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcesr_bt.portfolio.moments import Array
from mcesr_bt.trading.engine import engine_of
from mcesr_bt.trading.periods import to_index

MARKS = 21  # closes remembered per asset
NOISE = 1e-6  # sources that adjust in single precision never give the same close twice


class Adjustment(NamedTuple):
    """An old share is `factor` new ones. From the stamp `since`, the prices were already new."""

    factor: float
    since: float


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


def adjustment_of(feed: Any, marks: list[tuple[float, float]]) -> Adjustment | None:
    """How the marked closes have changed, or None if the feed has none of their dates.

    An adjustment moves all earlier closes alike, and a correction only one: hence the median.
    """
    ratios = {stamp: old / new for stamp, old in marks if (new := close_at(feed, stamp))}
    if not ratios:
        return None
    factor, since = float(f"{statistics.median_low(ratios.values()):.13g}"), math.inf
    if abs(factor - 1) < NOISE:
        return Adjustment(1.0, since)
    for stamp in reversed(ratios):
        if abs(ratios[stamp] - 1) >= NOISE:
            break
        since = stamp
    return Adjustment(factor, since)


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
        tape, days = np.array(market.tape), np.array(market.tape_days)
        for asset, feed in enumerate(market.feeds):
            if id(feed) in latest:
                tape[:, asset] = _restated(tape[:, asset], days, table[feed._name])
                market.prices[asset] = latest[id(feed)]
        market.tape[:] = tape


def _restated(old: Array, days: Any, closes: pd.Series) -> Array:
    """The source's closes on these days. One that it has dropped moves with the oldest left."""
    new = closes.reindex(to_index(days)).to_numpy()
    ratios = (new / old)[(new > 0) & (old > 0)]
    return np.where(new > 0, new, old * (ratios[0] if len(ratios) else 1.0))
