"""One strategy, or several side by side, over a table of prices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from mcesr_bt.analyzers import Performance
from mcesr_bt.data.feed import add_prices
from mcesr_bt.data.frames import as_prices, bar_length
from mcesr_bt.errors import DataError, InputError
from mcesr_bt.runs.broker import BacktestBroker
from mcesr_bt.runs.catalogue import (
    Strategy,
    check_params,
    class_of,
    name_of,
    params_for,
)
from mcesr_bt.runs.results import BacktestResult, Comparison, without_benchmark
from mcesr_bt.runs.settings import BROKER, BrokerSettings, strategy_params
from mcesr_bt.runs.table_cerebro import TableCerebro
from mcesr_bt.trading.engine import Engine, engine_of
from mcesr_bt.trading.event_log import unlogged, warn_of
from mcesr_bt.trading.params import takes
from mcesr_bt.trading.universe import Universe, check_universe

COMPARED = ("gmv", "tp", "msr", "mcesr", "equal")


@takes(BROKER)
def backtest(
    prices: pd.DataFrame, strategy: Strategy = "mcesr", **params: object
) -> BacktestResult:
    """Run one strategy in Cerebro.

    Parameters
    ----------
    prices
        Adjusted closes, a column per asset, as `read_prices` returns them.
    strategy
        "gmv", "tp", "msr", "mcesr", "equal", or a subclass of `RebalancingStrategy`.
    $params
    **params
        The strategy's params. On prices compounded from returns, `fractional` defaults to True.

    Returns
    -------
    BacktestResult

    Raises
    ------
    InputError
        For an unknown param or a bad value.
    DataError
        If the prices are unusable, or end before the first decision.

    Examples
    --------
    >>> from mcesr_bt import sample_prices
    >>> prices = sample_prices().loc["2012":]
    >>> result = backtest(prices, "gmv", lookback=36, cash=50_000, commission=0.001)
    >>> float(result.values.iloc[0]), result.stats["costs"] > 0
    (50000.0, True)
    """
    prices = as_prices(prices)
    settings = broker_for(prices, params)
    finished, engine = run_in_cerebro(prices, strategy, settings, strategy_params(params))
    return BacktestResult.of(name_of(strategy), finished, engine, prices)


def held_prices(prices: pd.DataFrame, universe: Any) -> pd.DataFrame:
    """The prices of the assets that may be held, on their own dates."""
    if universe is None:
        return prices
    check_universe("universe", universe)
    assets = Universe(universe, prices.columns)
    members = assets.candidates
    if callable(universe) and prices.isna().any(axis=None):
        members = assets.members_on(prices.index[-1].toordinal())
    return prices.loc[:, members].dropna(how="all") if members.any() else prices


def broker_for(prices: pd.DataFrame, keywords: Mapping[str, Any]) -> BrokerSettings:
    """The broker's settings among the keywords, with `fill` settled for these prices."""
    for role in ("benchmark", "cash_asset"):
        prices = without_benchmark(prices, keywords.get(role))
    is_mixed = "universe" in keywords and len({bar_length(prices[[n]]) for n in prices}) > 1
    held = held_prices(prices, keywords["universe"]) if is_mixed else prices
    return BrokerSettings(keywords).for_bars(bar_length(held))


def run_in_cerebro(
    prices: pd.DataFrame, strategy: Strategy, settings: BrokerSettings, params: dict[str, Any]
) -> tuple[Any, Engine]:
    """The strategy and its engine after the run, in which it must have come to a decision."""
    check_params([strategy], params)
    cerebro = TableCerebro()
    cerebro.broker = BacktestBroker(**vars(settings))
    add_prices(cerebro, prices)
    if prices.attrs.get("compounded"):
        # These prices are an index, so whole shares have no meaning.
        params = {"fractional": True} | params
    cerebro.addstrategy(class_of(strategy), **params)
    cerebro.addanalyzer(Performance)  # it keeps the ledger
    (finished,) = cerebro.run()
    engine = engine_of(finished)
    assert engine is not None
    if engine.event_log.started is None:
        raise DataError(f"Nothing was traded. {engine.why_idle()}")
    return finished, engine


@takes(BROKER)
def compare(
    prices: pd.DataFrame, strategies: Iterable[Strategy] = COMPARED, **params: object
) -> Comparison:
    """Run several strategies over the same dates.

    Parameters
    ----------
    prices
        Adjusted closes, a column per asset, as `read_prices` returns them.
    strategies
        Names or classes, as for `backtest`.
    $params
    **params
        The strategies' params. Each takes those that it has.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        As `backtest` does, and for a param that none of the strategies has.

    Examples
    --------
    >>> from mcesr_bt import sample_prices
    >>> compare(sample_prices().loc["2012":], ["msr", "equal"], rf=0.02).table.index.tolist()
    ['msr', 'equal']
    """
    chosen = [strategies] if isinstance(strategies, (str, type)) else list(strategies)
    if not chosen:
        raise InputError("strategies is empty. Name at least one.")
    settings, params = vars(BrokerSettings(params)), strategy_params(params)
    check_params(chosen, params)
    prices = as_prices(prices)

    def run(strategy: Strategy, table: pd.DataFrame, **late_start: object) -> BacktestResult:
        with unlogged():
            return backtest(table, strategy, **settings | params_for(strategy, params) | late_start)

    results = {strategy: run(strategy, prices) for strategy in chosen}
    # One of them may have had to wait longer, or have a longer lookback of its own.
    start = max(result.start for result in results.values())
    results |= {s: run(s, prices, start=start) for s, r in results.items() if r.start < start}
    shortest = min(results.values(), key=lambda result: result.stats["end"])
    if any(result.stats["end"] > shortest.stats["end"] for result in results.values()):
        # The holdings of one have lost their prices, which ends its record.
        table = prices.loc[: str(shortest.stats["end"])]
        results = {strategy: run(strategy, table, start=start) for strategy in chosen}
        frozen = [event for event in shortest.events if event["kind"] == "frozen"][-1:]
        next(r for r in results.values() if r.strategy == shortest.strategy).events.extend(frozen)
    warn_of({class_of(strategy).__name__: result.events for strategy, result in results.items()})
    return Comparison({result.strategy: result for result in results.values()})
