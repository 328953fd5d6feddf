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
from mcesr_bt.trading.events import Event, Gate, Intent, Quotes, Restated, Resumed, SettingsChanged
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
    """Joins the parts that carry out a strategy's params.

    Only it changes them. A paper account takes a `snapshot` and has it `restore` one, tells it of
    events, shuts its `gate`, and asks for its `intent`.
    """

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
        check_setup(strategy, market, self.account)
        self.window = Window(market, params.lookback, params.frequency)
        self.schedule = Schedule(params.rebalance)
        self.rates = None if params.rates is None else Rates(params.rates)
        self.decider = Decider(strategy, market, self.window, self.account)
        self.executor = Executor(strategy, market, self.window, self.account, self.event_log)
        self.gate = Gate()
        self.is_held = False  # the latest bar is still to be traded on
        self.decision: Decision | None = None  # the latest that the rule made
        self._is_waiting = self._is_untried = False
        self._resumed = Resumed(dt.date.max.toordinal(), ())
        self._readiness = Readiness(market, self.window, self.event_log, params.wait)
        self._first_day = 0 if params.start is None else as_day("start", params.start)
        self._heartbeat = Heartbeat(self.act)
        if self._readiness.is_live:
            strategy.cerebro.addstore(self._heartbeat)

    @property
    def sample(self) -> Sample:
        """The window of the latest decision."""
        return self.decider.sample

    def observe(self) -> bool:
        """Take in any new bar, and say whether the start date and a full window have come."""
        market = self.market
        if is_new := market.update():
            self.is_held = False
            self._readiness.watch()
        has_begun = market.today >= self._first_day and self.window.begin()
        if is_new and has_begun:
            self.schedule.count(self._readiness.bar, market.today)
            if not self._readiness.is_live:
                self._note_anomalies(self.window.first_day)
        return has_begun

    def on_bar(self) -> None:
        self.is_held = self.observe()
        self.act()

    def is_ready(self) -> bool:
        """Whether only the gate could keep the engine from trading on the latest bar."""
        return self.observe() and self._readiness.is_ready()

    def act(self) -> None:
        """Trade on the latest bar, unless that is done, or must wait for a feed or the gate."""
        if not (self.is_held and self._readiness.is_ready()):
            return
        if self._is_untried and self.event_log.ruined is None:
            self.decider.decide()  # it raises now what the next rebalance would
        self._is_untried = False
        if self.gate.is_open:
            self.is_held = False
            self._readiness.done()
            if self.market.anomalies:
                self._note_anomalies(min(self.window.sample().days[0], self._resumed.opened))
            self._trade()

    def intent(self) -> Intent:
        work, is_due = self.executor.snapshot(), self.schedule.is_due(self.market.today)
        return Intent(is_due, work["goals"], work["exits"], self.window.carry)

    def snapshot(self) -> dict[str, Any]:
        """What must outlast a restart, as JSON data. Paper accounts store it."""
        last_day, ruined = self.schedule.last_day, self.event_log.ruined
        return {
            "last_rebalance": last_day and dt.date.fromordinal(last_day).isoformat(),
            "waiting": self._is_waiting,
            "ruined": ruined and ruined.isoformat(),
            **self.executor.snapshot(),
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go on from a snapshot. Call it before the first bar."""
        last, ruined = snapshot["last_rebalance"], snapshot["ruined"]
        self.schedule.restore(last and dt.date.fromisoformat(last).toordinal())
        self._is_waiting = snapshot["waiting"]
        self.event_log.ruined = ruined and dt.date.fromisoformat(ruined)
        self.executor.restore(snapshot)

    def handle(self, event: Event) -> None:
        match event:
            case Resumed():
                self._resumed = event
            case SettingsChanged():
                self._is_untried = True
            case Restated(table):
                self.market.restate(table)
            case Quotes(prices):
                self.market.prices = np.array([prices[name] for name in self.market.names])
        self.executor.handle(event)

    def rate_range(self, *, window: bool) -> tuple[float, float]:
        """The lowest and highest annual rate in the trailing window, or today's twice."""
        if self.rates is None:
            return 0.0, 0.0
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
        else:
            self._note_anomalies(self.window.first_day)
        today, absent = max(self.market.today, 1), ~self.decider.has_joined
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

    def _note_anomalies(self, since: int) -> None:
        """Odd prices before this day touch no result."""
        for kind, day, message in self.market.anomalies:
            if day >= since and message not in self._resumed.reported:
                self.event_log.note(kind, day, message, about_data=True)
        self.market.anomalies.clear()

    def _trade(self) -> None:
        self.executor.review()
        if self.event_log.ruined is None and self.account.value() <= 0:
            self.event_log.ruined = self.market.date
            self.executor.halt()
            message = (
                "The value reached zero. Nothing is opened, and the next rebalance closes all."
            )
            self.event_log.note("ruin", self.market.today, message)
        is_due = self.schedule.is_due(self.market.today)
        if is_due or self._is_waiting:
            decision = self._decide()
            self._is_waiting = "waiting" in decision.changes
            if is_due or not self._is_waiting:
                self._carry_out(decision)
        self.executor.work()

    def _decide(self) -> Decision:
        if (ruined := self.event_log.ruined) is not None:
            changes = {"ruined": f"All is closed, after the ruin on {ruined}."}
            return Decision(pd.Series(0.0, self.decider.names), {"ruined": ruined}, changes)
        try:
            self.decision = self.decider.decide()
            return self.decision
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
        wanted = np.array([targets.get(name, 0.0) for name in self.market.names])
        for kind, text in setup_warnings(
            self._strategy, self.market, np.abs(wanted).sum(), self.window, self.account
        ):
            self.event_log.note_once(kind, today, text)
        self.executor.set_targets(wanted)


def _by_name(weights: pd.Series) -> dict[str, float]:
    return dict(zip(weights.index.tolist(), weights.tolist(), strict=True))
