"""A whole backtest beside its peers, and how it scales."""

from __future__ import annotations

import gc
import logging
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import backtrader
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import mcesr_bt

WINDOW = 252
SETTINGS: dict[str, Any] = {"lookback": WINDOW, "frequency": "daily", "rebalance": "monthly"}


def market(assets: int, days: int) -> pd.DataFrame:
    """Seeded daily prices with one common factor, which rise enough for every peer to solve."""
    rng = np.random.default_rng(0)
    common = rng.normal(0, 0.008, (days, 1)) * rng.uniform(0.5, 1.5, assets)
    returns = 6e-4 + common + rng.normal(size=(days, assets)) * rng.uniform(0.01, 0.02, assets)
    dates = pd.bdate_range("2000-01-03", periods=days)
    return pd.DataFrame(50 * (1 + returns).cumprod(axis=0), dates).add_prefix("S")


class ByHand(backtrader.Strategy):
    """The loop that people write: PyPortfolioOpt, then order_target_percent."""

    month = 0

    def next(self) -> None:
        from pypfopt import EfficientFrontier

        if len(self) <= WINDOW or self.datetime.date().month == self.month:
            return
        self.month = self.datetime.date().month
        closes = pd.DataFrame({feed._name: feed.close.get(size=WINDOW + 1) for feed in self.datas})
        returns = closes.pct_change().dropna()
        frontier = EfficientFrontier(252 * returns.mean(), 252 * returns.cov())
        weights = frontier.max_sharpe(risk_free_rate=0)
        for feed in self.datas:
            self.order_target_percent(feed, round(weights[feed._name], 5))


def by_hand(prices: pd.DataFrame) -> None:
    cerebro = backtrader.Cerebro()
    cerebro.broker.setcash(1e6)
    for name, closes in prices.items():
        frame = pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), closes)).assign(
            volume=0
        )
        cerebro.adddata(backtrader.feeds.PandasData(dataname=frame), name=name)
    cerebro.addstrategy(ByHand)
    cerebro.run()


def with_bt(prices: pd.DataFrame) -> None:
    import bt

    steps = [
        bt.algos.RunAfterDays(WINDOW),
        bt.algos.RunMonthly(),
        bt.algos.SelectAll(),
        bt.algos.WeighMeanVar(
            lookback=pd.DateOffset(days=7 * WINDOW // 5), covar_method="standard"
        ),
        bt.algos.Rebalance(),
    ]
    bt.Backtest(bt.Strategy("mean-variance", steps), prices, progress_bar=False).run()


def with_skfolio(prices: pd.DataFrame) -> None:
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    model = MeanRisk(objective_function=ObjectiveFunction.MAXIMIZE_RATIO)
    folds = WalkForward(train_size=WINDOW, test_size=21)
    cross_val_predict(model, prices.pct_change().dropna(), cv=folds)


def ours(prices: pd.DataFrame) -> None:
    mcesr_bt.backtest(prices, "mcesr", **SETTINGS)


def seconds(work: Callable[[pd.DataFrame], Any], prices: pd.DataFrame) -> float:
    gc.collect()  # or each would pay for clearing up after the one before
    began = time.process_time()
    work(prices)
    return time.process_time() - began


def at_scale(assets: int, days: int) -> tuple[float, float, float]:
    """Seconds in all and outside the optimization, and peak gigabytes, in a process of its own."""
    from mcesr_bt.strategies import MCESRStrategy

    solving = [0.0]

    class Timed(MCESRStrategy):
        def target_weights(self, returns: pd.DataFrame) -> Any:
            began = time.process_time()
            weights = super().target_weights(returns)
            solving[-1] += time.process_time() - began
            return weights

    def work(prices: pd.DataFrame) -> None:
        solving.append(0.0)
        mcesr_bt.backtest(prices, Timed, covariance="ledoit-wolf", **SETTINGS)

    logging.disable(logging.WARNING)
    prices = market(assets, days)
    with threadpool_limits(1):
        total, solver = min((seconds(work, prices), solving[-1]) for _ in range(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return total, total - solver, peak / (1e9 if sys.platform == "darwin" else 1e6)


def scaling() -> list[tuple[str, str, float, str]]:
    def measure(assets: int, days: int) -> tuple[float, float, float]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(at_scale, assets, WINDOW + days).result()

    # Each has the same warm-up, and then trades for 20 or 2 years.
    whole, narrow, short = measure(500, 5040), measure(50, 5040), measure(500, 504)
    work = "backtest(): 500 assets, 20 years of days"
    return [
        (work, "peak memory, in GB", whole[2], "under 2"),
        (work, "time, over that for a tenth of the days", whole[0] / short[0], "about 10"),
        (
            work,
            "time outside the solver, over a tenth of the assets",
            whole[1] / narrow[1],
            "about 10",
        ),
    ]


def run() -> list[tuple[str, str, float, str]]:
    prices = market(20, 2520)
    peers = {
        "PandasData, PyPortfolioOpt and order_target_percent": (by_hand, "6; aim for 10"),
        "bt's WeighMeanVar": (with_bt, "2"),
        "skfolio's WalkForward": (with_skfolio, "2"),
    }
    works = [ours, *(work for work, _ in peers.values())]
    # In turns, so that a busy spell slows all alike. The first round pays for the imports.
    best = np.min([[seconds(work, prices) for work in works] for _ in range(7)], axis=0)
    title = "backtest(): 20 stocks, 2,520 days"
    rows = [
        (title, name, float(taken / best[0]), f"at least {target}")
        for (name, (_, target)), taken in zip(peers.items(), best[1:], strict=True)
    ]
    return rows + scaling()
