import datetime as dt

import pandas as pd
import pytest

from mcesr_bt import PriceFeed
from tests.markets import Run, cerebro_with, random_prices, rule

PRICES = random_prices(2, 560).drop(pd.to_datetime(["2019-04-01", "2020-01-01", "2019-02-11"]))
TRADABLE = PRICES.index[2:]


def dates(**params):
    return list(Run(cerebro_with(PRICES, feed=PriceFeed), rule(None), **params).decisions)


@pytest.mark.parametrize(
    ("rebalance", "period"),
    [("daily", "D"), ("weekly", "W"), ("monthly", "M"), ("quarterly", "Q"), ("yearly", "Y")],
)
def test_the_first_full_window_and_then_each_periods_first_bar(rebalance, period):
    assert dates(rebalance=rebalance) == list(
        TRADABLE[~TRADABLE.to_period(period).duplicated()].date
    )


def test_every_so_many_bars():
    assert dates(rebalance=21) == list(TRADABLE[::21].date)


@pytest.mark.parametrize(
    "start",
    ["2019-06-15", dt.date(2019, 6, 15), dt.datetime(2019, 6, 17, 9), pd.Timestamp("2019-06-16")],
)
def test_once_on_the_first_bar_from_start(start):
    assert dates(rebalance="once", start=start) == [dt.date(2019, 6, 17)]


@pytest.mark.parametrize(
    ("params", "words"),
    [({"lookback": 600}, "shorter lookback"), ({"start": "2030-01-01"}, "earlier start")],
)
def test_a_run_that_never_trades_says_why(params, words, caplog):
    assert dates(**params) == []
    assert words in caplog.text
