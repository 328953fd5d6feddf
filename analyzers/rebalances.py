"""What a strategy decided, and why."""

from __future__ import annotations

import datetime as dt
from typing import Any

import backtrader as bt

from mcesr_bt.trading.engine import engine_of


class Rebalances(bt.Analyzer):
    """`{date: {"weights": {name: share of value}, "rate": ..., "status": ..., "events": [...]}}`.

    The status is "ok", or names what was done instead. The rate is annual, as are the
    expected_return and volatility of an optimized portfolio. The events, each with a date, a
    kind and a message, run up to the next decision. Other people's strategies give `{}`.
    """

    def start(self) -> None:
        engine = engine_of(self.strategy)
        self.rets = engine.event_log.decisions if engine else {}

    def get_analysis(self) -> dict[dt.date, dict[str, Any]]:
        return self.rets
