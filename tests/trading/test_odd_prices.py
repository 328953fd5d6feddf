"""Dead prices, holes, wild ticks, and holdings that are frozen."""

import datetime as dt

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from mcesr_bt import backtest, compare, gmv, read_prices, review_sweep, sweep
from mcesr_bt.strategies import GMVStrategy
from tests.live.accounts import cli
from tests.markets import Run, bars, random_prices, rule

PRICES = random_prices(4, 400)
DAILY = {"lookback": 100, "frequency": "daily"}


def stopped(since, until=None):
    prices = PRICES.copy()
    prices.loc[since:until, "A"] = prices.loc[since, "A"]
    return prices


@pytest.mark.parametrize("resample", ["B", "W-FRI"])
def test_a_dead_price_is_a_missing_one(resample):
    dead, ended = stopped("2019-03-01"), stopped("2019-03-01")
    ended.loc["2019-03-02":, "A"] = np.nan
    one, other = (backtest(p.resample(resample).last(), "gmv", lookback=20) for p in (dead, ended))
    pd.testing.assert_frame_equal(one.weights, other.weights)
    assert one.rebalances[one.start]["left_out"] == {"A": "no price since 2019-03-01"}


def test_a_holding_that_dies_is_reported_and_comes_back_when_it_moves():
    result = backtest(stopped("2019-07-01", "2019-09-15"), "equal", lookback=20, frequency="daily")
    assert result.event_counts["dead-price"] == 1
    assert result.weights.loc["2019-08":"2019-11", "A"].tolist() == [0, 0, 0, 0.25]


@pytest.mark.parametrize(("volume", "is_held"), [("zero", False), ("varies", True)])
def test_volume_says_whether_a_still_price_is_traded(volume, is_held):
    cerebro, since = bt.Cerebro(stdstats=False), "2019-07-15" if volume == "zero" else "2019-06-03"
    cerebro.broker.setcash(1e6)
    for name, closes in stopped(since).items():
        frame = bars(closes).assign(volume=np.arange(len(closes)) + 1e6)
        if name == "A" and volume == "zero":
            frame.loc["2019-07-16":, "volume"] = 0
        cerebro.adddata(bt.feeds.PandasData(dataname=frame), name=name)
    assert (
        "A" in Run(cerebro, GMVStrategy, **DAILY).decisions[dt.date(2019, 8, 1)]["weights"]
    ) == is_held


@pytest.mark.parametrize("resample", ["B", "W-FRI", "ME"])
def test_a_quiet_bill_fund_is_not_dead(real_data, resample):
    prices = read_prices(real_data / "etf_cash_daily.csv", start="2009", end="2016")
    result = backtest(prices.resample(resample).last().dropna(), "equal", lookback=12)
    assert not result.events and (result.weights["BIL"] == 0.5).all()


@pytest.mark.parametrize("size", [1e-5, 1e-9, 1e7])
def test_one_wild_tick_leaves_the_others_as_they_are(size):
    prices = PRICES.copy()
    prices.loc["2019-04-01", "A"] *= size
    result = backtest(prices.loc[:"2019-05-31"], "gmv", **DAILY)
    window = result.last_window.returns.drop(columns="A")
    expected = gmv(window.mean(), window.cov()).weights
    assert result.rebalances[result.start]["status"] == "ok"
    assert result.weights.iloc[0].drop("A").tolist() == pytest.approx(expected.tolist(), abs=0.01)


@pytest.mark.parametrize(("missing", "is_back"), [(10, True), (11, False)])
def test_an_asset_is_back_after_a_hole_if_nine_tenths_are_its_own(missing, is_back):
    prices = PRICES.copy()
    prices.iloc[150 : 150 + missing, 0] = np.nan
    result = backtest(prices, "equal", rebalance="weekly", **DAILY)
    later = result.weights.loc["2019-08-19":, "A"]
    assert (later > 0).all() == is_back and later.iloc[-1] > 0
    gaps = {"A": "too many gaps in its window"}
    assert result.rebalances[dt.date(2019, 9, 2)]["left_out"] == ({} if is_back else gaps)
    assert result.event_counts.get("gaps", 0) == (not is_back)


def one_runs_on():
    prices = random_prices(12, 400)
    prices.iloc[250:, 1:] = np.nan
    return prices, prices.index[249].date()


def test_the_record_ends_where_the_holdings_freeze(caplog):
    prices, end = one_runs_on()
    result = backtest(prices, "equal", **DAILY)
    expected = backtest(prices.loc[: str(end)], "equal", **DAILY)
    assert (result.stats, result.stats["end"]) == (expected.stats, end)
    assert f"no price after {end}. The record ends there" in caplog.text


def test_frozen_months_in_the_middle_are_not_scored():
    prices = PRICES.copy()
    prices.loc["2019-03-02":"2019-09-01", "A"] = np.nan
    result = backtest(prices, rule({"A": 0.99}))
    assert result.values["2019-03-02":"2019-09-01"].empty
    assert result.stats["end"] == prices.index[-1].date()


def test_rivals_end_with_the_first_to_freeze():
    prices, end = one_runs_on()
    survivor = rule({"A": 0.99})
    results = compare(prices, ["equal", survivor], **DAILY)
    assert [result.stats["end"] for result in results.values()] == [end, end]
    assert results["equal"].event_counts["frozen"] == 1
    review = review_sweep(sweep(prices, ["equal", survivor], jobs=1, **DAILY))
    assert review.values.index[-1].date() == end


def test_weights_says_when_it_sizes_on_an_old_price(tmp_path):
    prices = PRICES.copy()
    prices.iloc[-3:, 0] = np.nan
    prices.to_csv(tmp_path / "p.csv", index_label="Date")
    output = cli("weights", tmp_path / "p.csv", "--strategy", "equal", "--lookback", 20).stdout
    assert f"old price, so check it before you trade: A ({prices.index[-4].date()})" in output
