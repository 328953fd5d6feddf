"""Questions about one backtrader feed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import backtrader as bt
import pandas as pd

from mcesr_bt.errors import DataError, listing


def named_feeds(feeds: Sequence[Any]) -> list[tuple[str, Any]]:
    """A name for each feed. A resampled copy of another feed is not an asset of its own."""
    present = {id(feed) for feed in feeds}  # == on feeds compares their prices
    return [
        (str(feed._name or f"data{place}"), feed)
        for place, feed in enumerate(feeds)
        if not (feed._clone and id(feed.data) in present)
    ]


def assets_of(feeds: Sequence[Any]) -> dict[str, Any]:
    """The feeds by name, which must not repeat."""
    named = named_feeds(feeds)
    if repeated := [name for name, count in Counter(n for n, _ in named).items() if count > 1]:
        raise DataError(
            f"Feed names repeat: {listing(repeated)}. Give each its own: adddata(feed, name=...)."
        )
    return dict(named)


def zone_of(feed: Any) -> Any:
    """The time zone in which the feed's stamps, which are UTC, fall on the right date."""
    frame = feed.p.dataname
    if isinstance(feed, bt.feeds.PandasData) and not feed._tzinput:
        column = feed._colmapping["datetime"]
        zone = pd.DatetimeIndex(frame.index[:1] if column is None else frame.iloc[:1, column]).tz
        if zone is not None or feed.p.timeframe >= bt.TimeFrame.Days:
            return zone
    return feed._tz or feed._tzinput


def next_stamp(feed: Any) -> float | None:
    """When the feed's next bar is, if it is already loaded. Its prices are never looked at."""
    clock = feed.lines.datetime
    if clock.mode == clock.QBuffer or clock.lencount >= clock.buflen():
        return None
    return clock.array[clock.lencount]


def was_flushed(feed: Any) -> bool:
    """Whether a resampled feed gave its latest bar only because its source ran out."""
    return feed._calendar is None and any(
        isinstance(step, bt.Resampler) and not step.bar.isopen() for step, _, _ in feed._filters
    )
