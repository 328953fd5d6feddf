import datetime as dt

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from mcesr_bt import DataError, InputError, backtest, read_prices, sweep
from mcesr_bt.data.membership import read_membership
from mcesr_bt.strategies import EqualWeightStrategy
from tests.live.accounts import cli
from tests.markets import Run, cerebro_with, random_prices, rule

STOCKS = random_prices(4, 220)
NAMES = list(STOCKS)
DAILY = {"lookback": 20, "frequency": "daily"}
FORMS = {
    "list": NAMES,
    "function": lambda date: NAMES,
    "table": pd.DataFrame({"asset": NAMES, "start": "2000-01-01", "end": None}),
}
OUTSIDERS = {
    "seven days, from earlier": random_prices(1, 500, 5, "D", "2018-10-01", risk=0.2),
    "monthly": random_prices(1, 20, 5, "MS", "2018-06-01"),
    "late, and ends early": random_prices(1, 50, 5, "B", "2019-04-01"),
}


def spells(*rows):
    return pd.DataFrame(rows, columns=["asset", "start", "end"])


@pytest.mark.parametrize("outsider", OUTSIDERS.values(), ids=list(OUTSIDERS))
@pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
@pytest.mark.parametrize("weekly", [False, True])
def test_a_feed_outside_changes_nothing(form, outsider, weekly):
    stocks = STOCKS.resample("W-WED").last() if weekly else STOCKS
    both = stocks.join(outsider["A"].rename("INDEX"), how="outer")
    params = DAILY | {"commission": 0.002, "min_weight": 0.22, "covariance": "ledoit-wolf"}
    alone, beside = backtest(stocks, **params), backtest(both, universe=form, **params)
    assert beside.rebalances == alone.rebalances
    assert (beside.stats, beside.events) == (alone.stats, alone.events)
    pd.testing.assert_frame_equal(beside.trades, alone.trades)


@pytest.mark.parametrize("as_function", [False, True])
def test_members_join_and_leave_at_the_next_rebalance(as_function):
    table = spells(
        ("A", None, None),
        ("B", None, "2019-05-01"),
        ("C", "2019-03-15", None),
        ("D", "2019-01-01", "2019-06-10"),
        ("D", "2019-08-01", None),
    )

    def members(date):
        day = str(date)
        has = {
            "B": day < "2019-05",
            "C": day >= "2019-03-15",
            "D": not "2019-06-10" <= day < "2019-08",
        }
        return ["A", *(name for name in has if has[name])]

    result = backtest(STOCKS, "equal", universe=members if as_function else table, **DAILY)
    held = ["".join(decision["weights"]) for decision in result.rebalances.values()]
    assert held[:9] == ["ABD", "ABD", "ABD", "ABCD", "ACD", "ACD", "AC", "ACD", "ACD"]
    assert result.rebalances[dt.date(2019, 5, 1)]["left_out"] == {"B": "it has left the universe"}
    assert (
        result.holdings.loc["2019-05-01", "B"] > 0 == result.holdings.loc["2019-05-02":, "B"].max()
    )


def test_a_leaver_is_sold_even_if_the_rule_holds_or_too_few_are_left():
    table = spells(("A", None, None), ("B", None, "2019-03-10"))
    assert list(backtest(STOCKS, "gmv", universe=table, **DAILY).positions) == ["A"]
    holds = rule({"A": 0.4, "B": 0.4}, None)
    table.loc[2] = "C", None, None
    assert list(backtest(STOCKS, holds, universe=table, rebalance="monthly").positions) == ["A"]


def test_the_users_own_holding_outside_it_is_left_alone_and_not_spent():
    class Hedged(EqualWeightStrategy):
        def nextstart(self):
            self.buy(self.datas[3], size=5000)

    run = Run(cerebro_with(STOCKS), Hedged, universe=NAMES[:3], **DAILY)
    assert run.positions["D"] == 5000
    assert not run.of_kind("short-of-cash")


@pytest.mark.parametrize(
    ("universe", "words"),
    [
        ("A", "wrap it in a list"),
        (["A", "Bb"], "Did you mean 'B'"),
        (["A"], "fewer than two"),
        (lambda date: "A", "Return a list"),
        (pd.DataFrame({"asset": ["A"]}), "no column start"),
        (spells(("A", "01/02/2019", None)), "year first"),
        (spells(("A", "2019-02-01", "2019-01-01")), "ends before it starts"),
    ],
)
def test_a_bad_universe_is_refused(universe, words):
    with pytest.raises((InputError, DataError), match=words):
        backtest(STOCKS, universe=universe, **DAILY)


def test_a_rule_may_not_hold_what_is_outside():
    with pytest.raises(InputError, match="D, which is outside the universe"):
        backtest(STOCKS, rule({"A": 0.5, "D": 0.5}), universe=NAMES[:3])


def test_a_sweep_and_its_benchmark_keep_to_it():
    both = STOCKS.assign(INDEX=STOCKS.mean(axis=1) * np.linspace(1, 3, len(STOCKS)))
    grid = {"grid": {"lookback": [10, 20]}, "frequency": "daily", "jobs": 1}
    beside, alone = sweep(both, universe=NAMES, **grid), sweep(STOCKS, **grid)
    pd.testing.assert_frame_equal(beside, alone)
    assert (
        beside.attrs["sweep"].search.benchmark.summary
        == alone.attrs["sweep"].search.benchmark.summary
    )


def test_the_dow_as_published(real_data, caplog):
    prices = read_prices(real_data / "dj_const_daily.csv", start="2012")
    members = read_membership(real_data / "dow30_membership.csv")
    weights = backtest(prices, "equal", universe=members, lookback=26).weights
    joined = {name: str(weights[name].gt(0).idxmax().date()) for name in ("NKE", "AAPL")}
    assert joined == {"NKE": "2013-10-01", "AAPL": "2015-04-01"}
    assert "HPQ" in caplog.text and "the result is too good" in caplog.text


def test_a_paper_account_remembers_the_file_and_sells_a_leaver(tmp_path):
    STOCKS.to_csv(prices := tmp_path / "p.csv", index_label="Date")
    (file := tmp_path / "members.csv").write_text("Ticker;From;To\nA;;\nB;;\nC;;2019-03-01\n")
    account = ["live", "--account", tmp_path / "a.db"]
    flags = ["--universe", file, "--lookback", 20, "--frequency", "daily", "--strategy", "equal"]
    cli(*account, prices, *flags, "--as-of", "2019-02-27")
    assert "sell" not in cli(*account, "--as-of", "2019-02-28").output
    assert "A 50.0%, B 50.0%" in (output := cli(*account, "--as-of", "2019-03-01").output)
    assert " C at about" in output


def test_an_index_for_the_benchmark_observer_is_not_bought():
    cerebro = cerebro_with(STOCKS)
    cerebro.addobserver(bt.observers.Benchmark, data=cerebro.datas[3])
    assert set(Run(cerebro, EqualWeightStrategy, universe=NAMES[:3], **DAILY).positions) == {*"ABC"}
