"""Whole backtests, beside the first release and beside their peers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import backtrader
import pandas as pd

import mcesr_bt
from benchmarks.markets import SETTINGS, WINDOW, market
from benchmarks.turns import RELEASE, Row, beside_release, clock, in_turns

FASTER = f"times faster than {RELEASE}"
EMPTY = "times as long as a Cerebro that does nothing"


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


def by_hand() -> None:
    cerebro = backtrader.Cerebro()
    cerebro.broker.setcash(1e6)
    for name, closes in market().items():
        frame = pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), closes)).assign(
            volume=0
        )
        cerebro.adddata(backtrader.feeds.PandasData(dataname=frame), name=name)
    cerebro.addstrategy(ByHand)
    cerebro.run()


def with_bt() -> None:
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
    bt.Backtest(bt.Strategy("mean-variance", steps), market(), progress_bar=False).run()


def with_skfolio() -> None:
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    model = MeanRisk(objective_function=ObjectiveFunction.MAXIMIZE_RATIO)
    folds = WalkForward(train_size=WINDOW, test_size=21)
    cross_val_predict(model, market().pct_change().dropna(), cv=folds)


def ours(strategy: str, *size: int) -> None:
    mcesr_bt.backtest(market(*size), strategy, **SETTINGS)


def in_cerebro(strategy: str | None, *size: int) -> None:
    """A script's own Cerebro, with the stock broker. With no strategy, it only steps the feeds."""
    cerebro = backtrader.Cerebro(stdstats=False)
    cerebro.broker.setcash(1e6)
    mcesr_bt.add_prices(cerebro, market(*size))
    if strategy is not None:
        cerebro.addstrategy(getattr(mcesr_bt.strategies, strategy), **SETTINGS)
    cerebro.run()


def the_demo() -> None:
    mcesr_bt.compare(mcesr_bt.sample_prices(), commission=0.0015, rf=0.05, rf_max=0.05)


def run() -> Iterator[Row]:
    peers = {
        "PandasData, PyPortfolioOpt and order_target_percent": (by_hand, "at least 14"),
        "bt's WeighMeanVar": (with_bt, "at least 2"),
        "skfolio's WalkForward": (with_skfolio, "at least 2"),
    }
    works = partial(ours, "mcesr"), partial(in_cerebro, None), *(w for w, _ in peers.values())
    old, new, empty, *theirs = beside_release(*works, rounds=7)
    work = "backtest() of MCESR: 20 stocks, 2,520 days"
    yield work, FASTER, old / new, "at least 1.5"
    yield work, EMPTY, new / empty, "none"
    for (name, (_, target)), taken in zip(peers.items(), theirs, strict=True):
        yield work, f"times faster than {name}", taken / new, target

    for size in ((300, 1260), (500, 1260)):
        works = partial(ours, "equal", *size), partial(in_cerebro, None, *size)
        old, new, empty = beside_release(*works, rounds=3)
        work = f"backtest() of equal weight: {size[0]} stocks, 1,260 days"
        yield work, FASTER, old / new, "at least 2"
        yield work, EMPTY, new / empty, "none"

    for strategy, size in (("MCESRStrategy", (20, 2520)), ("EqualWeightStrategy", (300, 1260))):
        old, new = beside_release(partial(in_cerebro, strategy, *size), rounds=4)
        yield f"{strategy} in a script's own Cerebro: {size[0]} stocks", FASTER, old / new, "none"

    old, new = beside_release(the_demo)
    yield "compare() of the demo's five strategies", FASTER, old / new, "none"
    wide = partial(mcesr_bt.compare, market(200), covariance="ledoit-wolf", allow_short=True)
    wide = partial(wide, max_gross=1.6, **SETTINGS)
    one, two = in_turns(*(partial(clock, partial(wide, jobs=n)) for n in (1, 2)), rounds=2)
    yield (
        "compare() of five, 130/30 on 200 stocks, 2 cores",
        "times faster than 1",
        one / two,
        "none",
    )
