"""What a strategy would hold if it decided on the last bar."""

from __future__ import annotations

import datetime as dt
from typing import Any

import pandas as pd

from mcesr_bt.data.frames import as_prices
from mcesr_bt.runs.backtests import held_prices, run_in_cerebro
from mcesr_bt.runs.catalogue import Strategy, name_of
from mcesr_bt.runs.settings import BrokerSettings
from mcesr_bt.trading.params import check_money
from mcesr_bt.trading.valuation import market_value

AMPLE = 1e12  # with no value given, enough that no share is too dear


def decide_today(
    prices: pd.DataFrame, strategy: Strategy, value: float | None = None, **params: Any
) -> dict[str, Any]:
    """The decision, as in `Rebalances`, and the shares that `value`, in money, would buy."""
    if value is not None:
        check_money("value", value)
    prices = as_prices(prices)
    prices = prices.groupby(prices.index.normalize()).last()  # intraday bars become closes
    today = {"start": held_prices(prices, params.get("universe")).index[-1], "rebalance": "once"}
    settings = BrokerSettings({"cash": value or AMPLE})
    _, engine = run_in_cerebro(prices, strategy, settings, params | today)
    ((date, decision),) = engine.event_log.decisions.items()
    names = engine.market.names
    closes = dict(zip(names, engine.market.prices.tolist(), strict=True))
    last_days = dict(zip(names, engine.market.last_days.tolist(), strict=True))
    result = {
        "strategy": name_of(strategy),
        "date": date,
        "window": engine.sample.returns(pd.Index(names)).index[[0, -1]].date.tolist(),
        "frequency": engine.window.frequency,
        **decision,
        "prices": {name: closes[name] for name in decision["weights"]},
        "price_dates": {name: dt.date.fromordinal(last_days[name]) for name in decision["weights"]},
        "left_out": [name for name in names if name not in decision["weights"]],
        "left_out_for": decision["left_out"],
    }
    if value is None:
        return result
    goals = engine.intent().goals
    shares = {name: goals.get(name, 0.0) for name in decision["weights"]}
    cash = value - market_value((size, closes[name]) for name, size in shares.items())
    return result | {"value": value, "shares": shares, "cash": cash}
