"""One strategy's run: what happens on each bar."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from mcesr_bt.data.periods import as_day
from mcesr_bt.errors import InputError, McesrError, listing
from mcesr_bt.trading.account import Account
from mcesr_bt.trading.decider import Decider, Decision
from mcesr_bt.trading.event_log import EventLog
from mcesr_bt.trading.executor import Executor
from mcesr_bt.trading.market import Market
from mcesr_bt.trading.rates import Rates
from mcesr_bt.trading.readiness import Heartbeat, Readiness
from mcesr_bt.trading.schedule import Schedule
from mcesr_bt.trading.setup_checks import check_setup, setup_warnings
from mcesr_bt.trading.window import Sample, Window

STALE_RATE = 100  # days


def engine_of(strategy: Any) -> Engine | None:
    """The engine of one of our strategies, once it has started; None for any other."""
    engine = vars(strategy).get("_engine")
    return engine if isinstance(engine, Engine) else None


class Engine:
    """Joins the parts that carry out a strategy's params."""

    def __init__(self, strategy: Any) -> None:
        if any(engine_of(other) for other in strategy.cerebro.runningstrats):
            raise InputError(
                "Two rebalancing strategies in one Cerebro would trade one account against each "
                "other. Give each its own Cerebro, or use mcesr_bt.compare."
            )
        self._strategy, params = strategy, strategy.p
        self.event_log = EventLog(type(strategy).__name__)
        self.market = market = Market(strategy.datas)
        self.account = Account(strategy.broker, market)
        check_setup(strategy, self.account, len(market.names))
        self.window = Window(market, params.lookback, params.frequency)
        self.schedule = Schedule(params.rebalance)
        self.rates = None if params.rates is None else Rates(params.rates)
        self.decider = Decider(strategy, market, self.window, self.account)
        self.executor = Executor(strategy, market, self.window, self.account, self.event_log)
        self.is_waiting = False
        self._readiness = Readiness(market, self.window, self.event_log, params.wait)
        self._first_day = 0 if params.start is None else as_day("start", params.start)
        self._heartbeat = Heartbeat(self._act_if_overdue)
        if self._readiness.is_live:
            strategy.cerebro.addstore(self._heartbeat)

    @property
    def sample(self) -> Sample:
        """The window of the latest decision."""
        return self.decider.sample

    def on_bar(self) -> None:
        self.market.update()
        self._readiness.watch()
        if self.market.today >= self._first_day and self.window.begin():
            self._note_anomalies()
            self.schedule.count(self._readiness.bar, self.market.today)
            self._act()

    def rate_range(self, *, window: bool) -> tuple[float, float]:
        """The lowest and highest annual rate in the trailing window, or today's twice."""
        assert self.rates is not None
        today = self.market.today
        if (age := self.rates.age_on(today)) > STALE_RATE:
            message = f"The latest of rates is {age} days old, and is still used."
            self.event_log.note_once("stale-rate", today, message)
        return self.rates.range_between(int(self.sample.days[0]) if window else today, today)

    def finish(self) -> None:
        """Say what never happened."""
        if self._readiness.is_live:
            self._strategy.cerebro.stores.remove(self._heartbeat)
            if self.window.has_begun:
                return
        today, absent = max(self.market.today, 1), ~self.decider.has_joined
        self._note_anomalies()
        if self.event_log.started is None:
            self.event_log.note("never-traded", today, self.why_idle())
        elif absent.any() and self.schedule.period != "once":
            names = listing(self.decider.names[absent])
            message = f"{names} had no full window at any rebalance, and took no part."
            self.event_log.note("never-joined", today, message, about_data=True)

    def why_idle(self) -> str:
        """Why no decision was taken."""
        if self.market.today < self._first_day:
            start = dt.date.fromordinal(self._first_day)
            return f"The prices end before start={start}. Give an earlier start."
        if "waiting" in self.decider.changes:
            return self.decider.changes["waiting"]
        return (
            f"No two assets ever had a full window of {self.window.lookback} returns "
            f"({self.window.frequency}, or as long as the bars). Give a shorter lookback, "
            "or more prices."
        )

    def _note_anomalies(self) -> None:
        """Those before the first window touch no result."""
        for kind, day, message in self.market.anomalies:
            if day >= self.window.first_day:
                self.event_log.note(kind, day, message, about_data=True)
        self.market.anomalies.clear()

    def _act_if_overdue(self) -> None:
        if self._readiness.is_overdue:
            self._act()

    def _act(self) -> None:
        if not self._readiness.allows_trading():
            return
        self.executor.review()
        if self.event_log.ruined is None and self.account.value() <= 0:
            self.event_log.ruined = self.market.date
            self.executor.halt()
            message = (
                "The value reached zero. Nothing is opened, and the next rebalance closes all."
            )
            self.event_log.note("ruin", self.market.today, message)
        is_due = self.schedule.is_due(self.market.today)
        if is_due or self.is_waiting:
            decision = self._decide()
            self.is_waiting = "waiting" in decision.changes
            if is_due or not self.is_waiting:
                self._carry_out(decision)
        self.executor.work()

    def _decide(self) -> Decision:
        if (ruined := self.event_log.ruined) is not None:
            changes = {"ruined": f"All is closed, after the ruin on {ruined}."}
            return Decision(pd.Series(0.0, self.decider.names), {"ruined": ruined}, changes)
        try:
            return self.decider.decide()
        except McesrError as error:
            error.args = (f"{type(self._strategy).__name__}, {self.market.date}: {error}",)
            raise

    def _carry_out(self, decision: Decision) -> None:
        weights, today = decision.weights, self.market.today
        self.schedule.done(today)
        targets = self.account.weights() if weights is None else _by_name(weights)
        details = {"weights": targets, "rate": None, **decision.figures}
        # A day with several decisions needs their times to keep them apart.
        is_timed = self.market.intraday and self.schedule.period is None
        when = self._strategy.datetime.datetime(0) if is_timed else self.market.date
        self.event_log.decide(when, details, decision.changes)
        if weights is None:
            return
        aims = np.array([targets.get(name, 0.0) for name in self.market.names])
        for kind, text in setup_warnings(
            self._strategy.p, np.abs(aims).sum(), self.window, self.account
        ):
            self.event_log.note_once(kind, today, text)
        self.executor.set_targets(aims)


def _by_name(weights: pd.Series) -> dict[str, float]:
    return dict(zip(weights.index.tolist(), weights.tolist(), strict=True))
