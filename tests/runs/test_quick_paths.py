"""`backtest` leaves out work that backtrader does. Stock backtrader must give the same."""

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from mcesr_bt import BacktestBroker, add_prices, backtest
from mcesr_bt.runs.catalogue import STRATEGIES
from mcesr_bt.strategies import GMVStrategy
from tests.markets import cerebro_with, ragged_prices, random_prices

WINDOW = {"lookback": 20, "frequency": "daily", "rebalance": "weekly"}
COSTS = [
    {"commission": 0.002},
    {"slippage": 0.001, "min_commission": 30, "fill": "close"},
    {"contribution": -40_000, "cash_rate": 0.03, "delisting_return": -0.3},
]


@pytest.mark.parametrize("name", ["equal", "mcesr"])
@pytest.mark.parametrize("seed", range(3))
def test_a_built_in_strategy_gives_what_its_empty_subclass_gives(name, seed):
    class Subclass(STRATEGIES[name]):
        pass

    prices = ragged_prices(seed, bars=160)
    own, other = (backtest(prices, s, **WINDOW, **COSTS[seed]) for s in (name, Subclass))
    assert own.values.tolist() == other.values.tolist()
    pd.testing.assert_frame_equal(own.trades, other.trades, check_exact=True)
    assert (own.events, own.stats) == (other.events, other.stats)


def test_decisions_within_a_day_keep_their_times():
    prices = random_prices(3, 24 * 9, freq="h")
    result = backtest(prices, "equal", lookback=3, frequency="daily", rebalance=5)
    assert list(result.rebalances) == list(prices.index[24 * 4 :: 5])


def trader(seed, seen):
    """A strategy that places all kinds of orders of its own, and writes down all that it sees."""

    class Trader(GMVStrategy):
        def __init__(self):
            self.rng = np.random.default_rng(seed)
            self.average = bt.ind.SMA(self.datas[0].high, period=3)
            self.add_timer(bt.timer.SESSION_START, weekdays=[1], weekcarry=True)

        def notify_timer(self, timer, when):
            seen.append(when)

        def notify_order(self, order):
            made, done = order.created, order.executed
            seen.append((order.data._name, order.status, order.size, order.exectype, order.dteos))
            seen.append((made.dt, made.price, done.dt, done.size, done.price, done.comm, done.pnl))

        def notify_trade(self, trade):
            seen.append((trade.size, trade.barlen, trade.pnlcomm))

        def next(self):
            super().next()
            feed = self.datas[self.rng.integers(len(self.datas))]
            close = feed.close[0]
            seen.append((len(feed), feed.datetime.date(0), close, feed.low[-1], self.average[0]))
            seen.append((round(self.broker.getvalue(), 4), round(self.broker.getcash(), 4)))
            match self.rng.integers(8):
                case 0:
                    self.sell(feed, size=7)
                case 1:
                    self.buy(feed, 3, close * 0.98, exectype=bt.Order.Limit, valid=3)
                case 2:
                    self.buy_bracket(feed, 2, close, stopprice=close * 0.97, limitprice=close + 1)
                case 3:
                    stop = self.sell(feed, 5, close * 0.9, exectype=bt.Order.Stop)
                    self.sell(feed, 5, oco=stop)
                case 4:
                    first = self.sell(feed, 4)
                    self.sell(feed, 4, close * 1.1, exectype=bt.Order.Limit, oco=first)

        def stop(self):
            seen.append(len(self.broker.orders))

    return Trader


@pytest.mark.parametrize("seed", range(3))
def test_a_subclass_sees_what_it_sees_on_stock_feeds_and_the_stock_broker(seed):
    prices, stock, ours, own_cerebro = ragged_prices(seed, bars=200), [], [], []
    cerebro = cerebro_with(prices)
    cerebro.broker.setcommission(0.001)
    cerebro.addstrategy(trader(seed, stock), **WINDOW)
    cerebro.run()

    backtest(prices, trader(seed, ours), commission=0.001, **WINDOW)
    cerebro = bt.Cerebro(stdstats=False, runonce=False)
    cerebro.broker = BacktestBroker(commission=0.001)
    add_prices(cerebro, prices)
    cerebro.addstrategy(trader(seed, own_cerebro), **WINDOW)
    cerebro.run()
    assert len(stock) > 500
    assert ours == stock
    assert own_cerebro == stock


def test_a_subclass_can_stop_a_backtest():
    class Stops(GMVStrategy):
        def next(self):
            super().next()
            if len(self) == 50:
                self.env.runstop()

    prices = random_prices(bars=80)
    assert backtest(prices, Stops, **WINDOW).values.index[-1] == prices.index[49]


def halve_the_close(strategy):
    strategy.data.close[0] /= 2


def step_back_and_forth(strategy):
    strategy.data.rewind()
    strategy.data.advance()


def trade_at_the_open(strategy):
    strategy.cerebro.p.cheat_on_open = True


def change_an_order(strategy):
    strategy.sell(size=5).p.tradeid = 3


@pytest.mark.parametrize(
    "change",
    [
        lambda strategy: strategy.broker.setcommission(interest=0.5, interest_long=True),
        lambda strategy: strategy.broker.setcommission(margin=10, name=strategy.data._name),
        lambda strategy: setattr(strategy.broker.comminfo[None].p, "leverage", 2),
        halve_the_close,
        step_back_and_forth,
        trade_at_the_open,
        change_an_order,
    ],
)
def test_a_change_in_the_middle_of_a_run_does_what_it_does_in_stock_backtrader(change):
    def changing(seen):
        class Changes(STRATEGIES["equal"]):
            def next_open(self):
                seen.append("open")

            def notify_order(self, order):
                seen.append(order.tradeid)

            def next(self):
                if len(self) == 35:
                    change(self)
                super().next()
                held = self.position
                seen.append((round(self.broker.getvalue(), 4), self.data.close[0]))
                seen.append((held and (held.datetime, held.adjbase)) or None)

        return Changes

    prices, stock, ours = random_prices(bars=50), [], []
    prices.iloc[40:42, 1] = np.nan
    window = WINDOW | {"rebalance": "monthly"}
    cerebro = cerebro_with(prices)
    cerebro.broker.setcommission()  # All brokers share the default scheme.
    cerebro.addstrategy(changing(stock), **window)
    cerebro.run()
    backtest(prices, changing(ours), **window)
    assert ours == stock
