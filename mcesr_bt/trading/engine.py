"""One strategy's run: what happens on each bar, and at each rebalance."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from mcesr_bt.errors import (
    InputError,
    LimitsError,
    McesrError,
    check_flag,
    check_number,
    listing,
)
from mcesr_bt.portfolio import Portfolio
from mcesr_bt.portfolio.limits import Limits
from mcesr_bt.trading.account import Account
from mcesr_bt.trading.executor import Executor
from mcesr_bt.trading.feeds import assets_of
from mcesr_bt.trading.logbook import Logbook
from mcesr_bt.trading.market import Market
from mcesr_bt.trading.periods import as_day
from mcesr_bt.trading.rates import Rates
from mcesr_bt.trading.readiness import Heartbeat, Readiness
from mcesr_bt.trading.schedule import Schedule
from mcesr_bt.trading.targets import Targets
from mcesr_bt.trading.window import Sample, Window

HIGH_GROSS = 3.0
STALE_RATE = 100  # days


def engine_of(strategy: Any) -> Engine | None:
    """The engine of one of our strategies, once it has started; None for any other."""
    engine = vars(strategy).get("_engine")
    return engine if isinstance(engine, Engine) else None


class Engine:
    """Checks a strategy's params, and joins the parts that carry them out."""

    sample: Sample  # of the latest decision

    def __init__(self, strategy: Any) -> None:
        self._strategy, params = strategy, strategy.p
        check_flag("fractional", params.fractional)
        check_number("cash_buffer", params.cash_buffer, 0, 1)
        check_number("min_trade", params.min_trade, 0, 1)
        self.logbook = Logbook(type(strategy).__name__)
        self.market = market = Market(strategy.datas)
        self.window = Window(market, params.lookback, params.frequency)
        self.account = Account(strategy.broker, market)
        self.executor = Executor(strategy, market, self.window, self.account, self.logbook)
        self.schedule = Schedule(params.rebalance)
        self.rates = None if params.rates is None else Rates(params.rates)
        self._names = pd.Index(list(assets_of(strategy.datas)))
        self._check_setup()
        limits = (params.min_weight, params.max_weight, params.max_gross, params.groups)
        self.targets = Targets(self._names, Limits(params.allow_short, *limits))
        self._readiness = Readiness(market, self.window, self.logbook, params.wait)
        self._first_day = 0 if params.start is None else as_day("start", params.start)
        self._changes: dict[str, str] = {}
        self.is_waiting = False
        self._has_joined = np.zeros(len(market.names), dtype=bool)
        self._heartbeat = Heartbeat(self._act_if_overdue)
        if self._readiness.is_live:
            strategy.cerebro.addstore(self._heartbeat)

    def _check_setup(self) -> None:
        strategy, account = self._strategy, self.account
        if len(self._names) < 2:
            raise InputError("A portfolio needs at least two assets. Add a feed for each.")
        if any(engine_of(other) for other in strategy.cerebro.runningstrats):
            raise InputError(
                "Two rebalancing strategies in one Cerebro would trade one account against each "
                "other. Give each its own Cerebro, or use mcesr_bt.compare."
            )
        if strategy.p.allow_short and account.is_simulated and not account.broker.p.shortcash:
            raise InputError(
                "With shortcash=False the broker charges cash for a short sale, so a long-short "
                "portfolio does not fit. Call broker.set_shortcash(True), or drop allow_short."
            )
        if account.is_simulated and not account.broker.startingcash > 0:
            raise InputError("The broker has no cash. Call cerebro.broker.setcash(...).")

    def on_bar(self) -> None:
        self.market.update()
        self._readiness.watch()
        if self.market.today >= self._first_day and self.window.begin():
            self._note_oddities()
            self.schedule.count(self._readiness.bar, self.market.today)
            self._act()

    def _note_oddities(self) -> None:
        """Those before the first window touch no result."""
        for kind, day, message in self.market.oddities:
            if day >= self.window.first_day:
                self.logbook.note(kind, day, message, about_data=True)
        self.market.oddities.clear()

    def _act_if_overdue(self) -> None:
        if self._readiness.is_overdue:
            self._act()

    def _act(self) -> None:
        if not self._readiness.allows_trading():
            return
        self.executor.review()
        if self.logbook.ruined is None and self.account.value() <= 0:
            self._declare_ruin()
        is_due = self.schedule.is_due(self.market.today)
        if is_due or self.is_waiting:
            self._rebalance(is_due)
        self.executor.work()

    def _declare_ruin(self) -> None:
        self.logbook.ruined = self.market.date
        self.executor.halt()
        message = (
            "The value reached zero. Nothing new is opened, and the next rebalance closes all."
        )
        self.logbook.note("ruin", self.market.today, message)

    def instead(self, kind: str, message: str) -> None:
        """Say what the decision under way does instead of the usual. It becomes the status."""
        self._changes[kind] = message

    def rate_range(self, *, window: bool) -> tuple[float, float]:
        """The lowest and highest annual rate in the trailing window, or today's twice."""
        assert self.rates is not None
        today = self.market.today
        if (age := self.rates.age_on(today)) > STALE_RATE:
            message = f"The latest of rates is {age} days old, and is still used."
            self.logbook.note_once("stale-rate", today, message)
        return self.rates.range_between(int(self.sample.days[0]) if window else today, today)

    def _rebalance(self, is_due: bool) -> None:
        self._changes = {}
        try:
            weights, figures = self._decide()
        except McesrError as error:
            error.args = (f"{type(self._strategy).__name__}, {self.market.date}: {error}",)
            raise
        self.is_waiting = "waiting" in self._changes
        if self.is_waiting and not is_due:
            return
        self.schedule.done(self.market.today)
        targets = self._held() if weights is None else weights.to_dict()
        self.logbook.decide(
            self._moment(), {"weights": targets, "rate": None, **figures}, self._changes
        )
        if weights is not None:
            self._warn_of_settings(weights)
            self.executor.aim(weights.reindex(self._names, fill_value=0.0).to_numpy())

    def _decide(self) -> tuple[pd.Series | None, dict[str, Any]]:
        """The weights, or None to hold, and the portfolio's annual figures."""
        if self.logbook.ruined is not None:
            self.instead("ruined", f"All is closed, after the ruin on {self.logbook.ruined}.")
            return pd.Series(0.0, self._names), {"ruined": self.logbook.ruined}
        self.sample = sample = self.window.sample()
        sample.full[:] &= self._indicators_are_ready()
        self._has_joined |= sample.full
        try:
            if sample.full.sum() < 2:
                raise LimitsError("Fewer than two assets have a full window.")
            returns = sample.returns(self._names)
            universe = returns.columns
            self.targets.region(universe)
            answer = self._strategy.target_weights(returns)
        except LimitsError as error:
            self._changes = {"waiting": f"Waiting for more assets. {error}"}
            return None, {}
        if answer is None:
            self._changes = self._changes or {"hold": "The rule keeps the holdings as they are."}
            return None, {}
        if not isinstance(answer, Portfolio):
            return self._tradable(self.targets.read(answer, universe)), {}
        periods = sample.periods_per_year
        return self._tradable(self.targets.read(answer.weights, universe)), {
            "rate": None if answer.rate is None else float(answer.rate * periods),
            "expected_return": answer.expected_return * periods,
            "volatility": answer.volatility * periods**0.5,
            "cross_efficiency": answer.cross_efficiency and float(answer.cross_efficiency),
        }

    def _indicators_are_ready(self) -> list[bool]:
        """Per asset, whether the indicators of a subclass have all the bars that they need."""
        needs = dict(zip(map(id, self._strategy.datas), self._strategy._minperiods, strict=True))
        return [len(feed) >= needs[id(feed)] for feed in self.market.feeds]

    def _tradable(self, weights: pd.Series) -> pd.Series:
        total = weights.to_numpy().sum()
        if total > 1 + 1e-6 and not self.account.lends:
            raise InputError(
                f"target_weights adds up to {total:g}, and the broker lends nothing. "
                "Scale the weights to 1 or less, or give the commission scheme leverage."
            )
        if len(weights) == self.sample.full.sum():
            return weights
        unpriced = weights.index.isin(self._names[self.window.silent()]) & (weights != 0)
        if unpriced.any():
            names = listing(weights.index[unpriced])
            self.instead("unpriced-left-out", f"{names}: no current price, so left in cash.")
        return weights.mask(unpriced, 0.0)

    def _held(self) -> dict[str, float]:
        worth = self.account.sizes() * self.account.share_values() / self.account.value()
        return {name: w for name, w in zip(self.market.names, worth.tolist(), strict=True) if w}

    def _moment(self) -> dt.date:
        """A decision's key: its date, with the time if a day can have several."""
        if self.market.intraday and self.schedule.period is None:
            return self._strategy.datetime.datetime(0)
        return self.market.date

    def _warn_of_settings(self, weights: pd.Series) -> None:
        params, today, window = self._strategy.p, self.market.today, self.window
        gross = np.abs(weights.to_numpy()).sum()
        if gross > HIGH_GROSS and params.max_gross is None:
            message = f"Gross exposure is {gross:.1f} times the value. Cap it with max_gross."
            self.logbook.note_once("high-gross", today, message)
        if params.max_gross is not None and not params.allow_short and not self.account.lends:
            message = "max_gross does nothing without short sales. Set allow_short=True for them."
            self.logbook.note_once("idle-limit", today, message)
        if window.step != window.longest and window.frequency != params.frequency:
            message = f"Some feeds have {window.longest} bars, so all returns are {window.longest}."
            self.logbook.note_once("mixed-bars", today, message)

    def finish(self) -> None:
        """Say what never happened."""
        if self._readiness.is_live:
            self._strategy.cerebro.stores.remove(self._heartbeat)
            if self.window.has_begun:
                return
        today = max(self.market.today, 1)
        self._note_oddities()
        if self.logbook.started is None:
            self.logbook.note("never-traded", today, self.why_idle())
        elif not self._has_joined.all() and self.schedule.period != "once":
            names = listing(self._names[~self._has_joined])
            message = f"{names} had no full window at any rebalance, and took no part."
            self.logbook.note("never-joined", today, message, about_data=True)

    def why_idle(self) -> str:
        """Why no decision was taken."""
        if self.market.today < self._first_day:
            start = dt.date.fromordinal(self._first_day)
            return f"The prices end before start={start}. Give an earlier start."
        if self.is_waiting:
            return self._changes["waiting"]
        return (
            f"No two assets ever had a full window of {self.window.lookback} returns "
            f"({self.window.frequency}, or as long as the bars). Give a shorter lookback, "
            "or more prices."
        )
