"""The daily values and the fills that the analyzers share."""

from __future__ import annotations

import datetime as dt
import math
from typing import Any, NamedTuple

import backtrader as bt
import numpy as np

from mcesr_bt.data.periods import Days, as_day, periods_of
from mcesr_bt.docstrings import filled
from mcesr_bt.portfolio.moments import Array
from mcesr_bt.trading.account import Account
from mcesr_bt.trading.engine import engine_of
from mcesr_bt.trading.market import Market

documented = filled(
    start="""start : date or str, optional
    The date to measure from, such as "2015-06-30". By default, the bar of the first order.""",
    set_up=""">>> import backtrader as bt
>>> from mcesr_bt import add_prices, sample_prices
>>> from mcesr_bt.strategies import GMVStrategy
>>> cerebro = bt.Cerebro(stdstats=False)
>>> feeds = add_prices(cerebro, sample_prices().loc["2018":])
>>> _ = cerebro.addstrategy(GMVStrategy, lookback=36)""",
)


class Fill(NamedTuple):
    day: int
    asset: str
    size: float  # shares; negative sells
    price: float
    commission: float
    amount: float  # money traded, without sign


class EquityCurve(NamedTuple):
    """The value at each day's last bar. The first entry is the start, with the value then."""

    days: Days
    values: Array

    @property
    def ruined(self) -> dt.date | None:
        broke = self.days[self.values <= 0]
        return dt.date.fromordinal(broke[0]) if len(broke) else None

    def until_ruin(self) -> EquityCurve:
        """The curve up to its first value of 0 or less, set to 0. Later returns have no meaning."""
        count = np.count_nonzero(np.logical_and.accumulate(self.values > 0)) + 1
        return EquityCurve(self.days[:count], np.maximum(self.values[:count], 0.0))


class Ledger:
    """Records the daily value and the fills of any strategy.

    The package's strategies are valued at each asset's last good price. Others get the broker's
    own value, unless that is NaN.
    """

    def __init__(self, strategy: bt.Strategy) -> None:
        self._engine = engine_of(strategy)
        self._market = self._engine.market if self._engine else Market(strategy.datas)
        self._account = Account(strategy.broker, self._market)
        self._places = {id(feed): asset for asset, feed in enumerate(self._market.feeds)}
        self._values: dict[int, float] = {}
        self._opening_value = strategy.broker.getvalue()
        self._first_order: tuple[int, float] | None = None  # its bar's day, and the value then
        self._orders: dict[int, tuple[int, int]] = {}  # by ref: its day, and its fills so far
        self.fills: list[Fill] = []

    def on_bar(self) -> None:
        market = self._market
        if self._engine is None:
            market.update()
            market.forget_before(market.today)
            market.anomalies.clear()
        self._account.mark()
        value = self._account.broker.getvalue()
        if self._engine is not None or math.isnan(value):
            value = self._account.value()
        if not self._values and self._first_order:  # ordered before the first bar
            self._first_order = market.today, self._opening_value
        if self._values.get(market.today, 1.0) > 0 or not market.intraday:  # keep a ruin
            self._values[market.today] = value

    def on_order(self, order: bt.Order) -> None:
        # Notice of an order comes with the next bar, before that bar is recorded.
        last_bar = next(reversed(self._values.items()), (0, 0.0))
        self._first_order = self._first_order or last_bar
        bits = order.executed.exbits
        placed, seen = self._orders.get(order.ref, (last_bar[0], 0))
        self._orders[order.ref] = placed, len(bits)
        if len(bits) == seen:
            return
        feed = order.data
        asset = self._places.get(id(feed))
        if asset is None:
            asset = self._places[id(feed.data)]  # a resampled copy
        multiplier = self._account.broker.getcommissioninfo(feed).p.mult
        for bit in list(bits)[seen:]:
            day = max(self._market.day_of(asset, bit.dt), placed)  # never before its order
            amount = abs(bit.size * bit.price * multiplier)
            name = self._market.names[asset]
            self.fills.append(Fill(day, name, bit.size, bit.price, bit.comm, amount))

    def curve(self, start: int | None = None) -> EquityCurve:
        """From a day on, or from the first order's bar. Empty if there is no such bar."""
        days, values = np.array(list(self._values), np.int64), np.array(list(self._values.values()))
        if start is None and self._first_order is not None:
            start, value = self._first_order
        elif start is not None and len(days) and start <= days[-1]:
            before = values[days <= start]
            start, value = (start, before[-1]) if len(before) else (days[0], values[0])
        else:
            return EquityCurve(days[:0], values[:0])
        later = days > start
        if not self._market.intraday:
            # Assets that end a week or month on different days make one return, not several.
            periods = periods_of(days, self._market.lengths.shortest)
            later &= np.append(periods[1:] > periods[:-1], True)
        return EquityCurve(np.append(start, days[later]), np.append(value, values[later]))


def ledger_of(strategy: bt.Strategy) -> Ledger:
    """The one ledger that a strategy's analyzers share. It is made on first use."""
    if "_ledger" not in vars(strategy):
        strategy._ledger = Ledger(strategy)
    return strategy._ledger


class LedgerAnalyzer(bt.Analyzer):
    """Computes its result from the ledger, and drops its references to the run at the end.

    A result that still refers to the strategy or the broker hangs `optstrategy`.
    """

    params: dict[str, Any] = {"start": None}

    def analyse(self, ledger: Ledger, curve: EquityCurve) -> dict[Any, Any]:
        """The result of `get_analysis`, from the ledger and the equity curve since `start`."""
        raise NotImplementedError

    def start(self) -> None:
        self._start_day = None if self.p.start is None else as_day("start", self.p.start)
        self._updates_ledger = "_ledger" not in vars(self.strategy)
        self._ledger: Ledger | None = ledger_of(self.strategy)

    def next(self) -> None:
        if self._updates_ledger and self._ledger:
            self._ledger.on_bar()

    def notify_order(self, order: bt.Order) -> None:
        if self._updates_ledger and self._ledger:
            self._ledger.on_order(order)

    def stop(self) -> None:
        self.rets = self.get_analysis()
        self._ledger = None

    def get_analysis(self) -> dict[Any, Any]:
        """The dict that the class describes: so far during the run, and final after it."""
        if self._ledger is None:
            return self.rets
        return self.analyse(self._ledger, self._ledger.curve(self._start_day))
