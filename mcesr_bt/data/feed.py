"""A table of prices as backtrader feeds."""

from __future__ import annotations

import array
import math
from typing import Any

import backtrader as bt
import numpy as np
import pandas as pd

from mcesr_bt.data.frames import as_prices, bar_length
from mcesr_bt.data.periods import UNIX_EPOCH

TIMEFRAMES = {
    "intraday": bt.TimeFrame.Minutes,
    "daily": bt.TimeFrame.Days,
    "weekly": bt.TimeFrame.Weeks,
    "monthly": bt.TimeFrame.Months,
}


class PriceFeed(bt.feeds.PandasData):
    """`PandasData`, with the same params and the same bars, but loaded in bulk and quick to step.

    With filters, `tzinput` or no preloading it is `PandasData` itself. Otherwise the `tick_*`
    attributes stay None, which tells the broker to read the bar.
    """

    tick_open = tick_high = tick_low = tick_close = tick_last = None
    tick_volume = tick_openinterest = None

    def start(self) -> None:
        super().start()
        self._in_bulk = False

    def preload(self) -> None:
        if self._filters or self._tzinput:
            super().preload()
            return
        frame, dates = self.p.dataname, self._colmapping["datetime"]
        stamps = _stamps(frame.index if dates is None else frame.iloc[:, dates])
        wanted = (stamps >= self.fromdate) & ~np.logical_or.accumulate(stamps > self.todate)
        columns = {
            column: frame.iloc[:, column].to_numpy(dtype=float, na_value=np.nan)[wanted]
            for column in set(self._colmapping.values()) - {None, dates}
        }
        columns[None] = np.full(wanted.sum(), np.nan)
        for name in self.getlinealiases():
            line = getattr(self.lines, name)
            values = stamps[wanted] if name == "datetime" else columns[self._colmapping[name]]
            line.array = array.array("d", values.tobytes())
            line.array.extend([math.nan] * line.extension)
        self._idx = len(frame)  # nothing is left to load row by row
        self._buffers, self._dates = self.lines.lines, self.lines.datetime
        self._in_bulk = True
        self.home()

    def advance_peek(self) -> float:
        if not self._in_bulk:
            return super().advance_peek()
        dates = self._dates
        more = dates.lencount < len(dates.array) - dates.extension
        return dates.array[dates.lencount] if more else math.inf

    def advance(self, size: int = 1, datamaster: Any = None, ticks: bool = True) -> None:
        if not self._in_bulk or datamaster is not None or self.tick_close is not None:
            super().advance(size, datamaster, ticks)
            return
        count = self._dates.lencount + size
        place = count - 1
        for line in self._buffers:
            line._idx, line.lencount = place, count

    def __len__(self) -> int:
        return self.lines.lines[0].lencount


def _stamps(dates: Any) -> np.ndarray:
    """Dates as backtrader's numbers, to the last bit."""
    index = pd.DatetimeIndex(dates)
    moments = (index if index.tz is None else index.tz_convert(None)).to_numpy()
    days = moments.astype("datetime64[D]")
    if (days == moments).all():
        return days.astype(float) + UNIX_EPOCH
    return np.array([bt.date2num(moment) for moment in index.to_pydatetime()])


def add_prices(cerebro: bt.Cerebro, prices: pd.DataFrame) -> list[PriceFeed]:
    """Add a feed per column of closing prices, named after it, and return the feeds.

    A bar's open, high and low are its close. A missing price is no bar.
    """
    table = as_prices(prices)
    timeframe = TIMEFRAMES[bar_length(table)]
    feeds = []
    for name, closes in zip(table.columns, table.to_numpy().T, strict=True):
        known = ~np.isnan(closes)
        bars = np.column_stack([closes[known], np.zeros(known.sum())])
        frame = pd.DataFrame(bars, table.index[known], ["close", "volume"], copy=False)
        feed = PriceFeed(dataname=frame, open=0, high=0, low=0, timeframe=timeframe)
        feeds.append(cerebro.adddata(feed, name=name))
    return feeds
