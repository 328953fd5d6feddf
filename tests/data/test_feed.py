import datetime as dt

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from mcesr_bt import DataError, PriceFeed, add_prices
from mcesr_bt.strategies import MCESRStrategy
from tests.markets import Run, bars, cerebro_with, ragged_prices, random_prices

FRAME = bars(random_prices(1, 40)["A"], random_prices(1, 40, seed=1)["A"])
FRAMES = {
    "plain": (FRAME, {}),
    "capitals": (FRAME.rename(columns=str.title), {}),
    "closes only": (FRAME[["close"]], {}),
    "whole numbers": (FRAME.astype(int), {}),
    "mapped": (
        FRAME.rename(columns={"close": "last"}),
        {"close": "last", "open": 1, "volume": None},
    ),
    "date column": (FRAME.rename_axis("day").reset_index(), {"datetime": "day"}),
    "dates cut": (FRAME, {"fromdate": dt.date(2019, 1, 9), "todate": dt.date(2019, 2, 5)}),
    "zoned": (FRAME.tz_localize("Asia/Tokyo"), {}),
    "tzinput": (FRAME, {"tzinput": "America/New_York"}),
    "intraday": (FRAME.set_axis(pd.date_range("2019-01-02 09:31", periods=40, freq="7s")), {}),
    "filtered": (FRAME, {"filters": [bt.filters.HeikinAshi]}),
}
MODES = [{}, {"runonce": False}, {"preload": False}, {"lookahead": 2}, {"oldsync": True}]


class Reads(bt.Strategy):
    def __init__(self):
        self.mean, self.rows = bt.ind.SMA(period=3), []

    def next(self):
        self.rows.append([len(self.data), self.mean[0], *(line[0] for line in self.data.lines)])


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("kind", FRAMES)
def test_the_bars_are_those_of_pandasdata(kind, mode):
    def rows(feed):
        frame, params = FRAMES[kind]
        cerebro = bt.Cerebro(stdstats=False, **mode)
        cerebro.adddata(feed(dataname=frame, **params))
        cerebro.addstrategy(Reads)
        cerebro.run()
        return cerebro.run()[0].rows  # a second run starts afresh

    expected = rows(bt.feeds.PandasData)
    assert len(expected) >= 18
    np.testing.assert_array_equal(rows(PriceFeed), expected)


@pytest.mark.parametrize("mode", [{}, {"runonce": False}], ids=str)
def test_a_run_is_the_same_as_on_pandasdata(mode):
    prices = ragged_prices(2, bars=150)
    ours, theirs = (
        Run(cerebro_with(prices, prices * 1.004, feed=feed, **mode), MCESRStrategy, lookback=8)
        for feed in (PriceFeed, bt.feeds.PandasData)
    )
    assert len(ours.fills) > 10
    assert (ours.fills, ours.decisions) == (theirs.fills, theirs.decisions)
    assert ours.analyzers.watcher.value == theirs.analyzers.watcher.value


@pytest.mark.parametrize(("freq", "timeframe"), [("B", "Days"), ("W", "Weeks"), ("MS", "Months")])
def test_add_prices_makes_a_feed_per_column_with_no_bar_for_a_missing_price(freq, timeframe):
    prices = random_prices(2, 12, freq=freq)
    prices.iloc[[0, 5], 1], prices.iloc[7, 1] = np.nan, 0
    cerebro = bt.Cerebro()
    _, feed = add_prices(cerebro, prices[::-1])
    cerebro.run()
    closes = prices["B"][prices["B"] > 0]
    assert (feed._name, feed._timeframe) == ("B", getattr(bt.TimeFrame, timeframe))
    assert list(feed.open.array) == list(feed.close.array) == closes.tolist()
    assert [bt.num2date(stamp) for stamp in feed.datetime.array] == closes.index.tolist()


def test_a_column_with_no_prices_takes_no_part_in_a_default_cerebro():
    cerebro = bt.Cerebro()
    add_prices(cerebro, random_prices(3, 60).assign(A=np.nan))
    run = Run(cerebro, MCESRStrategy, lookback=4)
    assert run.of_kind("never-joined")[0]["message"].startswith("A had")


PRICES = random_prices(2, 30)


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (PRICES["A"], "is a Series"),
        (PRICES.reset_index(drop=True), "not indexed by dates"),
        (PRICES.set_axis(PRICES.index.strftime("%d/%m/%Y")), "not indexed by dates"),
        (PRICES.iloc[[0, 1, 1]], "2019-01-02 00:00:00 twice"),
        (PRICES[["A", "A"]], "names repeat: A"),
        (PRICES.assign(C="x"), "numbers only"),
        (PRICES.assign(day=PRICES.index), "no numbers in day"),
        (PRICES.pct_change(), "looks like returns"),
        (PRICES.iloc[:0], "has no prices"),
        (FRAME, "one asset's open, high, low and close"),
        (pd.concat({"Close": PRICES}, axis=1), "two levels"),
    ],
)
def test_tables_that_are_not_prices_are_refused(prices, words):
    with pytest.raises(DataError, match=words):
        add_prices(bt.Cerebro(), prices)


def test_a_missing_cell_among_objects_is_nan():
    frame = FRAME.iloc[:3].assign(volume=[1, pd.NA, None])
    cerebro = bt.Cerebro(stdstats=False)
    feed = cerebro.adddata(PriceFeed(dataname=frame))
    cerebro.run()
    np.testing.assert_array_equal(feed.volume.array, [1, np.nan, np.nan])
