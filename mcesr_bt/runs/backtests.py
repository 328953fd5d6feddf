"""One strategy, or several side by side, over a table of prices."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import backtrader as bt
import pandas as pd

from mcesr_bt.analyzers import Performance
from mcesr_bt.data.feed import add_prices
from mcesr_bt.data.frames import as_prices, bar_length
from mcesr_bt.errors import DataError, InputError, check_choice
from mcesr_bt.runs.broker import StockBroker
from mcesr_bt.runs.catalogue import (
    STRATEGIES,
    Strategy,
    check_params,
    class_of,
    name_of,
    params_for,
)
from mcesr_bt.runs.results import BacktestResult, Comparison


def backtest(
    prices: pd.DataFrame,
    strategy: Strategy = "mcesr",
    *,
    cash: float = 1_000_000.0,
    commission: float = 0.0,
    fill: str | None = None,
    **params: Any,
) -> BacktestResult:
    """Run one strategy in Cerebro.

    Parameters
    ----------
    prices
        Adjusted closes, a column per asset, as `read_prices` returns them.
    strategy
        "gmv", "tp", "msr", "mcesr", "equal", or a subclass of `RebalancingStrategy`.
    cash
        At the start, in the money of the prices.
    commission
        A share of each trade's amount: 0.001 is 0.1%.
    fill
        "next" trades at the price of the bar after the decision, and "close" at the decision's
        own. The default is "next" for daily bars and "close" for coarser ones.
    params
        The strategy's params. On prices compounded from returns, `fractional` defaults to True.
    """
    prices = as_prices(prices)
    settings: dict[str, Any] = {
        "cash": cash,
        "commission": commission,
        "fill": fill_for(prices, fill),
    }
    finished = run_in_cerebro(prices, strategy, StockBroker.of(**settings), params)
    return BacktestResult.of(name_of(strategy), finished, prices, settings)


def run_in_cerebro(
    prices: pd.DataFrame, strategy: Strategy, broker: StockBroker, params: dict[str, Any]
) -> Any:
    """The strategy after its run, in which it must have come to a decision."""
    check_params([strategy], params)
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = broker
    add_prices(cerebro, prices)
    if prices.attrs.get("compounded"):
        # Such prices are no share's, and after decades one "share" would cost half the account.
        params = {"fractional": True} | params
    cerebro.addstrategy(class_of(strategy), **params)
    cerebro.addanalyzer(Performance)  # it keeps the ledger
    (finished,) = cerebro.run()
    if finished._engine.event_log.started is None:
        raise DataError(f"Nothing was traded. {finished._engine.why_idle()}")
    return finished


def compare(
    prices: pd.DataFrame,
    strategies: Iterable[Strategy] = tuple(STRATEGIES),
    *,
    cash: float = 1_000_000.0,
    commission: float = 0.0,
    fill: str | None = None,
    **params: Any,
) -> Comparison:
    """Run several strategies from the same start date. Each takes the params that it has."""
    chosen = [strategies] if isinstance(strategies, (str, type)) else list(strategies)
    if not chosen:
        raise InputError("strategies is empty. Name at least one.")
    check_params(chosen, params)
    prices = as_prices(prices)

    def run(strategy: Strategy, **late_start: Any) -> BacktestResult:
        own = params_for(strategy, params) | late_start
        return backtest(prices, strategy, cash=cash, commission=commission, fill=fill, **own)

    results = {strategy: run(strategy) for strategy in chosen}
    # One of them may have had to wait longer, or have a longer lookback of its own.
    start = max(result.start for result in results.values())
    aligned = [r if r.start == start else run(s, start=start) for s, r in results.items()]
    return Comparison({result.strategy: result for result in aligned})


def fill_for(prices: pd.DataFrame, fill: str | None) -> str:
    """The checked choice, or the default: a week or a month would be too long to wait."""
    if fill is None:
        return "close" if bar_length(prices) in ("weekly", "monthly") else "next"
    check_choice("fill", fill, ("next", "close"))
    return fill
