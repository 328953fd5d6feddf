"""What happens to an Alpaca account between runs. Prices are flat, so nothing is a gain."""

from decimal import Decimal

import backtrader as bt
import pandas as pd
import pytest

from mcesr_bt import DataError, InputError
from mcesr_bt.live import AlpacaBroker, read_account
from tests.live.accounts import cli, dump, messages, run

NEXT_DAY = "2024-04-11 11:00"


@pytest.fixture
def closes():
    days = pd.bdate_range("2024-04-01", "2024-04-30")
    return pd.DataFrame({"AAA": 100.0, "BBB": 50.0, "CCC": 20.0, "DDD": 10.0}, index=days)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "account.db"


@pytest.fixture
def trade(stand_in, path):
    """Its first run buys 99 AAA and 198 BBB with all of the capital."""

    def once(symbols=("AAA", "BBB"), capital=19_800, **options):
        broker = AlpacaBroker(path, capital=capital, **options)
        weights = dict.fromkeys(symbols, 0.5)
        return run(broker, broker.prices(symbols), weights=weights, cash_buffer=0.0)

    return once


def by_hand(book, symbol, shares):
    book.held[symbol] += Decimal(str(shares))
    book.cash -= shares * book.market.price(symbol)


def assert_no_gain(got, cash, paid_in):
    assert (got.cash, got.paid_in.iloc[-1]) == pytest.approx((cash, paid_in), abs=1e-6)
    assert (got.value, got.growth.iloc[-1]) == pytest.approx((19_800 + paid_in, 1))


@pytest.mark.parametrize(
    ("ratio", "shares", "cash", "paid_in"),
    [(0.1, -0.9, 900, 0), (4, 20, 0, 500), (1.03, 0, 0, 0), (1, 300, 0, 30_000)],
    ids=["cash in lieu", "split and purchase", "stock dividend", "purchase"],
)
def test_a_split_is_told_from_a_trade(stand_in, trade, ratio, shares, cash, paid_in):
    trade()
    stand_in.market.split("AAA", "2024-04-11", ratio)
    stand_in.move_to(NEXT_DAY)
    by_hand(stand_in.book, "AAA", shares)
    assert_no_gain(trade(), cash, paid_in)


def test_shares_sold_by_hand_earn_nothing_more(stand_in, trade):
    trade()
    by_hand(stand_in.book, "AAA", -99)
    stand_in.market.closes.loc["2024-04-11":, "AAA"] = 130
    stand_in.move_to(NEXT_DAY)
    assert_no_gain(trade(), 0, -9900)


@pytest.mark.parametrize(
    ("ratio", "shares", "in_bars"),
    [(1.05, 103.95, False), (1.5, 148, False), (4, 99, True)],
)
def test_half_of_a_split_is_refused_until_it_is_settled(
    stand_in, trade, path, ratio, shares, in_bars
):
    trade()
    book, market = stand_in.book, stand_in.market
    stand_in.move_to(NEXT_DAY)
    if in_bars:
        market.split("AAA", "2024-04-11", ratio)
    else:
        market.quotes["AAA"] = 100 / ratio
    if shares != 99:
        book.held["AAA"], book.entry_prices["AAA"] = Decimal(str(shares)), 100 / ratio
    before = read_account(path)
    with pytest.raises(DataError, match="--settle AAA"):
        trade()
    assert read_account(path).values.equals(before.values)
    assert_no_gain(trade(settle={"AAA": None}), 0, shares * 100 / ratio - 9900)


def test_a_split_that_reaches_the_price_first_is_never_a_gain(stand_in, trade):
    trade()
    stand_in.market.quotes["AAA"] = 1000
    for now, paid_in in (("2024-04-10 12:00", 89_100), (NEXT_DAY, 0)):
        if not paid_in:
            stand_in.market.split("AAA", "2024-04-11", 0.1)
        stand_in.move_to(now)
        with pytest.raises(DataError, match="part of a split"):
            trade()
        assert_no_gain(trade(settle={"AAA": None}), 0, paid_in)


def test_no_more_can_be_taken_out_than_there_is(stand_in, trade, path):
    trade()
    stand_in.market.closes.loc["2024-04-11":] *= 0.7
    stand_in.move_to(NEXT_DAY)
    before = dump(path)
    with pytest.raises(InputError, match=r"14,800\.00 out of .* 13,860\.00.* above 5,941\.00"):
        trade(capital=5000)
    with pytest.raises(InputError, match="AAA has left"):
        trade(("CCC", "DDD"))
    assert dump(path) == before
    got = trade(capital=5942)
    assert (got.value, got.growth.iloc[-1]) == pytest.approx((2, 0.7))


def test_a_swapped_ticker_is_reported_and_comes_back_as_paid_in(trade):
    trade()
    got = trade(("AAA", "CCC"))
    assert "9,900.00 is taken out" in messages(got, "paid-in")[0]
    assert_no_gain(got, 0, -9900)
    assert_no_gain(trade(), 0, 0)


def test_a_refused_capital_is_not_remembered(stand_in, path):
    live = ("live", "--account", path, "--once")
    first = ("--broker", "alpaca", "--tickers", "AAA", "BBB", "--strategy", "equal")
    first += ("--lookback", 3, "--frequency", "daily")
    stand_in.move_to("2024-04-10 18:00")
    cli(*live, *first, "--capital", 200_000, status=2)
    assert read_account(path).settings == {}
    stand_in.move_to(NEXT_DAY)
    cli(*live, *first, "--capital", 20_000)
    assert "Give less" in cli(*live, "--capital", 200_000, status=2).stderr
    assert "Value 20,000.00" in cli(*live).stdout


def test_each_evening_run_says_that_it_needs_market_hours(stand_in, trade, tmp_path, caplog):
    class Buyer(bt.Strategy):
        def next(self):
            self.buy(size=1)

    for day in (10, 11):
        stand_in.move_to(f"2024-04-{day} 18:00")
        trade()
        broker = AlpacaBroker(tmp_path / "plain.db")
        run(broker, broker.prices(["AAA"]), Buyer)
        assert f"need a run in market hours on 2024-04-{day + 1}" in caplog.text
    assert caplog.text.count("What is due needs a run in market hours") == 2
    assert "goes on" not in caplog.text and not stand_in.book.orders
