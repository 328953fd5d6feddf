"""A run that takes in old bars at once must be the run that takes them one by one."""

import functools
import re
from contextlib import closing

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from mcesr_bt import DataError, backtest, orders, read_prices
from mcesr_bt.analyzers import Performance
from mcesr_bt.live import AlpacaBroker, LocalBroker, add_live_prices
from mcesr_bt.live.prices import stream
from mcesr_bt.runs import today
from mcesr_bt.strategies import RebalancingStrategy
from mcesr_bt.trading.engine import Engine, engine_of
from tests.live.accounts import dump
from tests.markets import random_prices


class Calm(RebalancingStrategy):
    """Its weights move with every return of the window, and with the periods in a year."""

    params = {"lookback": 6, "frequency": "weekly", "rebalance": "monthly"}

    def target_weights(self, returns):
        weights = 1 / (returns.std() * self.periods_per_year**0.5 + 0.1)
        return weights / weights.sum()


def rough_prices(seed, bars=150):
    """Listings, ends, holes, closures, weekend rows, jumps, and prices that rest or die."""
    rng = np.random.default_rng(seed)
    prices = random_prices(5, bars, seed, ["B", "B", "D", "W-FRI", "B", "MS"][seed % 6], "2005")
    values = prices.to_numpy().round(rng.choice([0, 4]))

    def spell(most):
        first = rng.integers(bars)
        return slice(first, first + rng.integers(1, most))

    for column in values.T:
        column[spell(bars)] *= rng.choice([1, 0.5, 3])
        if rng.random() < 0.15:
            column[:] = 100 + np.arange(bars) / 1000  # as a bill fund's
        for _ in range(rng.integers(3)):
            rows = spell(60)
            column[rows] = column[rows][0]
        column[rng.random(bars) < rng.choice([0, 0.05])] = np.nan
    for column in values.T[2:]:
        cut = rng.integers(bars)
        gaps = [slice(cut), slice(cut, None), spell(30), slice(0), np.arange(bars) % 5 > 0]
        column[gaps[rng.integers(5)]] = np.nan
    values[spell(15)] = np.nan
    return pd.DataFrame(values, prices.index, prices.columns).dropna(how="all")


def drawn_params(seed, days):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    ends = [None, None, days[70], None, days[-20]]
    spells = pd.DataFrame({"asset": [*"ABCDE"], "start": [None] * 3 + [days[50]] * 2, "end": ends})
    return {
        "frequency": one_of("daily", "weekly"),
        "rebalance": one_of("monthly", "week-end", "month-end", "once", 7, [*days[[40, -12, -2]]]),
        "start": one_of(None, None, days[45]),
        "max_drift": one_of(None, None, 0.01),
        "universe": one_of(None, None, [*"ABD"], spells, lambda d: [*"ABC", "DE"[d.month % 2]]),
    }


def trade(broker, prices, strategy=Calm, set_up=None, feed=None, stdstats=False, **params):
    cerebro = bt.Cerebro(stdstats=stdstats)
    cerebro.broker = broker
    add_live_prices(cerebro, lambda: prices, **feed or {"as_of": prices.index[-1]})
    cerebro.addstrategy(strategy, **params)
    if set_up:
        set_up(cerebro)
    with closing(broker):
        return cerebro.run()[0]


def state_of(strategy):
    """All that is left in the lines, the market and the window."""
    engine = engine_of(strategy)
    market, window = engine.market, engine.window
    owners = [strategy, *strategy.datas, *strategy.getobservers()]
    return {
        "lines": [(len(line), np.array(line.array)) for owner in owners for line in owner.lines],
        "history": (market.history.days.tolist(), market.history.closes.copy(), market.anomalies),
        "assets": (market.prices, market.first_days, market.last_days, market.silence()),
        "lengths": (market.lengths.shortest, market.lengths.longest, window.step, window.frequency),
        "engine": (window.first_day, engine.snapshot(), engine.event_log.events),
    }


def account(path):
    return [re.sub(r"'id','\"\w+\"'", "", line) for line in dump(path)]


@pytest.fixture
def skimmed(monkeypatch):
    """How many rows each skim took."""
    counts, skim = [], Engine.skim

    def counting(*args):
        counts.append(skim(*args))
        return counts[-1]

    monkeypatch.setattr(Engine, "skim", counting)
    return counts


@pytest.fixture
def both_ways(monkeypatch, caplog):
    """Does the work with skimming and without, and requires the same result and the same log."""

    def compare(work):
        results = []
        for way in ("quick", "slow"):
            caplog.clear()
            with monkeypatch.context() as patch:
                for module in (stream, today) if way == "slow" else ():
                    patch.setattr(module, "can_skim", lambda *_, **__: False)
                results.append((work(way), caplog.messages))
        np.testing.assert_equal(*results)

    return compare


def life(path, prices, rows, costs, **params):
    """Runs on these rows. The source adjusts for a split before the last."""
    states = []
    for row in rows:
        known = prices.iloc[:row].copy()
        known.iloc[:, 0] /= 2 if row == rows[-1] else 1
        feed = {"as_of": known.index[-1], "replay": row == rows[1]}
        states.append(state_of(trade(LocalBroker(path, **costs), known, feed=feed, **params)))
    return states, account(path)


@pytest.mark.parametrize("seed", range(1, 6))
def test_an_account_is_the_same_on_rough_prices(seed, tmp_path, both_ways, skimmed):
    prices = rough_prices(seed)
    params = drawn_params(seed, prices.index) | {"stdstats": seed == 1}
    costs = {"cash_rate": 0.02, "delisting_return": -0.3} if seed % 2 else {}
    both_ways(lambda way: life(tmp_path / way, prices, [-25, -22, -1], costs, **params))
    assert sum(skimmed) > 0


@pytest.mark.parametrize("seed", range(12))
def test_todays_orders_are_the_same_on_rough_prices(seed, both_ways, skimmed):
    prices = rough_prices(seed)
    params = drawn_params(seed, prices.index)
    del params["start"]

    def work(_):
        try:
            found = orders(prices, {"A": 100}, 1e5, Calm, **params)
        except DataError as error:
            return str(error)
        return found.orders.to_dict(), found.waiting.to_dict(), found.decision, found.notes

    both_ways(work)
    assert sum(skimmed) > 0


@pytest.mark.parametrize("monthly_rows", [0, 8])
def test_a_closure_is_no_silence(monthly_rows, tmp_path, both_ways, skimmed):
    """Twenty days are a closure only once the bars have turned out to be daily."""
    early = random_prices(3, monthly_rows, freq="MS", start="2018")
    prices = pd.concat(
        [early, random_prices(3, 60).drop(pd.bdate_range("2019-03-01", "2019-03-20"))]
    )
    prices.loc["2019-02-27":, "C"] = np.nan

    def work(way):
        strategy = trade(LocalBroker(tmp_path / way, dry_run=True), prices, start=prices.index[-1])
        assert engine_of(strategy).market.silence().tolist() == [0, 0, 7]
        return state_of(strategy)

    both_ways(work)
    assert sum(skimmed) > 35


def test_a_universe_is_asked_on_the_same_days(tmp_path, both_ways, skimmed):
    def work(way):
        asked = []

        def universe(date):
            asked.append(date)
            return ["A", "BC"[date.month % 2]]

        return life(
            tmp_path / way, random_prices(3, 70), [-20, -19, -1], {}, universe=universe
        ), asked

    both_ways(work)
    assert sum(skimmed) > 100


def test_an_account_is_the_same_on_real_prices(real_data, tmp_path, both_ways, skimmed):
    prices = read_prices(real_data / "eurstx_const_daily.csv").iloc[500:700, ::10]
    both_ways(lambda way: life(tmp_path / way, prices, [-30, -28, -1], {}))
    assert sum(skimmed) > 400


def test_an_account_that_skims_equals_its_backtest(tmp_path, skimmed):
    prices = random_prices(3, 400)
    prices.iloc[:200, 2] = np.nan
    for day in prices.index[-5:]:
        trade(broker := LocalBroker(tmp_path / "a.db"), prices.loc[:day], rebalance=3)
    result = backtest(prices, Calm, rebalance=3, start=prices.index[-5])
    assert (broker.statement.positions, broker.statement.cash) == (result.positions, result.cash)
    assert len(broker.statement.decisions) == 2
    assert sum(skimmed) > 5 * 380


def test_a_replay_opens_on_the_same_bar(tmp_path, both_ways, skimmed):
    prices = random_prices(3, 40)
    feed = {"as_of": prices.index[-1], "replay": True}

    def work(way):
        return state_of(trade(LocalBroker(tmp_path / way), prices, feed=feed)), account(
            tmp_path / way
        )

    both_ways(work)
    assert sum(skimmed) > 25


def test_alpaca_gets_the_same_orders(stand_in, tmp_path, both_ways, skimmed):
    def work(way):
        broker = AlpacaBroker(tmp_path / way, dry_run=True)
        prices = broker.prices(["AAA", "BBB"])()
        state = state_of(trade(broker, prices, feed={"once": True}, frequency="daily"))
        sent = [(order["asset"], order["size"]) for order in broker.statement.orders]
        assert len(sent) == 2
        return state, sent

    both_ways(work)
    assert sum(skimmed) > 20


class Averaging(Calm):
    def __init__(self):
        self.average = bt.indicators.EMA(period=3)


class Stepping(Calm):
    @functools.wraps(Calm.next)
    def next(self):
        super().next()


class Valuing(Calm):
    def notify_cashvalue(self, cash, value):
        pass


class Timing(Calm):
    def start(self):
        self.add_timer(bt.timer.SESSION_START)


class OwnBroker(LocalBroker):
    pass


@pytest.mark.parametrize(
    "case",
    [
        {"strategy": Averaging},
        {"strategy": Stepping},
        {"strategy": Valuing},
        {"strategy": Timing},
        {"strategy": bt.Strategy},
        {"broker": OwnBroker},
        {"broker": functools.partial(LocalBroker, holdings={"A": 5})},
        {"set_up": lambda c: c.addanalyzer(Performance)},
        {"set_up": lambda c: c.addobserver(bt.observers.DrawDown)},
        {"set_up": lambda c: c.addindicator(bt.indicators.SMA, period=2)},
        {"set_up": lambda c: c.addwriter(bt.WriterStringIO, csv=True)},
        {"set_up": lambda c: c.resampledata(c.datas[0], timeframe=bt.TimeFrame.Weeks)},
        {"set_up": lambda c: c.datas[0].addfilter(lambda feed: False)},
    ],
)
def test_whatever_may_look_at_old_bars_gets_each(case, tmp_path, skimmed):
    broker = case.get("broker", LocalBroker)(tmp_path / "a.db", dry_run=True)
    trade(broker, random_prices(2, 12), case.get("strategy", Calm), case.get("set_up"))
    assert not skimmed


def test_a_rule_can_read_the_bars_that_were_skimmed(tmp_path, skimmed):
    class Reading(Calm):
        def target_weights(self, returns):
            self.seen = len(self), self.datetime.date(-50), list(self.data.close.get(size=90))
            return super().target_weights(returns)

    prices = random_prices(2, 90)
    seen = trade(LocalBroker(tmp_path / "a.db"), prices, Reading).seen
    assert seen == (90, prices.index[-51].date(), prices["A"].tolist())
    assert sum(skimmed) > 80


def test_the_statement_is_the_account_as_its_own_run_left_it(tmp_path):
    prices, path = random_prices(2, 50), tmp_path / "a.db"
    path.touch()  # as a first run leaves it that is killed at once
    trade(first := LocalBroker(path), prices.iloc[:-3])
    trade(second := LocalBroker(path), prices)
    assert (len(first.statement.values), len(second.statement.values)) == (1, 4)
    brief, whole = second.brief_statement(), second.statement
    assert (repr(brief), brief.opened) == (repr(whole), whole.opened)
