"""Orders that a strategy places itself, and what comes between placing and filling them."""

import backtrader as bt
import pandas as pd
import pytest

from mcesr_bt import InputError
from mcesr_bt.live import AlpacaBroker, read_account
from tests.live.accounts import fills, messages, run

EVENING, NEXT_DAY = "2024-04-10 18:00", "2024-04-11 11:00"


@pytest.fixture
def closes():
    days = pd.bdate_range("2024-04-08", "2024-04-12")
    return pd.DataFrame({"AAA": 100.0, "BBB": 50.0, "CCC": 20.0}, days)


@pytest.fixture
def trade(stand_in, tmp_path):
    """A run of a plain strategy. `act` gets it on the live bar, and `hear` with each order."""

    def once(act=lambda self: None, hear=lambda self, order: None, **options):
        class Plain(bt.Strategy):
            notify_order = hear

            def next(self):
                if self.data._laststatus == self.data.LIVE:
                    act(self)

        broker = AlpacaBroker(tmp_path / "account.db", **options)
        return run(broker, broker.prices(["AAA", "BBB", "CCC"]), Plain)

    return once


def buy_ten(strategy):
    strategy.buy(size=10)


def endings(statement):
    return [(order["status"], order["reason"]) for order in statement.orders]


def test_a_target_is_reached_from_the_worth_of_one_holding(stand_in, trade):
    stand_in.book.hold("AAA", 10)
    stand_in.book.hold("BBB", 7)
    stand_in.market.quotes["AAA"] = 125.0
    got = trade(lambda self: self.order_target_value(target=1750, price=125))
    assert got.positions == {"AAA": 14, "BBB": 7}


def test_an_order_canceled_at_alpaca_keeps_what_has_filled(stand_in, trade):
    def hear(self, order):
        if order.status == order.Partial and not canceled:
            canceled.append(self.cancel(order))

    canceled = []
    stand_in.book.script("AAA", 0.4)
    got = trade(buy_ten, hear, patience=5)
    assert (got.positions, got.cash) == ({"AAA": 4}, 99_600)
    assert got.orders[0]["status"] == stand_in.book.orders[0].status == "canceled"


def test_orders_that_end_before_they_are_sent(stand_in, trade):
    def act(self):
        self.cancel(self.buy(size=10))
        self.sell(size=11)
        assert self.buy(size=0.005).status == bt.Order.Completed  # under $1 is no failure

    stand_in.book.hold("AAA", 10)
    canceled, flip = endings(trade(act))
    assert canceled[0] == "canceled" and not stand_in.book.orders
    assert flip == ("refused", "a flip takes two orders: one to close, and one to open")


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda self: self.buy(exectype=bt.Order.Close), "none on the close"),
        (lambda self: self.buy(exectype=bt.Order.Limit, price=90), "only market orders"),
        (lambda self: self.broker.add_cash(5), "cannot take add_cash"),
    ],
)
def test_what_alpaca_cannot_do_stops_the_run(stand_in, trade, act, words):
    with pytest.raises(InputError, match=words):
        trade(act)
    assert not stand_in.book.orders


def test_the_evenings_orders_are_checked_again_before_they_are_sent(stand_in, trade):
    def act(self):
        self.sell(self.datas[0], 10)
        self.sell(self.datas[1], 10)
        self.buy(self.datas[2], 10)

    stand_in.book.hold("AAA", 10)
    stand_in.book.hold("BBB", 10)
    stand_in.move_to(EVENING)
    trade(act)
    stand_in.move_to(NEXT_DAY)
    stand_in.market.quotes["AAA"] = 25  # perhaps a split
    stand_in.book.hold("BBB", 4)
    stand_in.book.cash = 19.0
    trade()
    stand_in.move_to("2024-04-11 18:00")
    assert endings(trade(buy_ten)) == [
        ("refused", "AAA is held back"),
        ("refused", "the position is not what it was sized on"),
        ("refused", "too little cash"),
        ("refused", "AAA is held back"),  # and so is a new order
    ]
    assert not stand_in.book.orders


def test_an_early_order_waits_for_prices_and_for_new_settings(stand_in, trade, tmp_path):
    def check(request):
        if str(request) == "POST /v2/orders":
            assert read_account(tmp_path / "account.db").settings["capital"] == 5000

    stand_in.before.append(check)
    stand_in.move_to("2024-04-10 08:00")
    trade(buy_ten)
    stand_in.move_to("2024-04-10 09:35")
    stand_in.market.closes.loc["2024-04-10", "BBB"] = None
    assert trade().open_orders and not stand_in.book.orders
    stand_in.move_to("2024-04-10 09:50")
    got = trade(capital=5000)
    assert (got.positions, got.cash) == ({"AAA": 10}, 4000)


def test_a_fill_that_is_found_later_keeps_the_day_of_its_order(stand_in, trade):
    stand_in.book.script("AAA", *[0] * 20, 0.4)  # by the close
    assert not trade(buy_ten, patience=0).fills
    stand_in.move_to(NEXT_DAY)
    assert fills(trade()) == [("2024-04-10", "AAA", 4, 100)]


def test_nothing_new_is_placed_or_set_while_an_order_is_open(stand_in, trade, caplog):
    stand_in.book.script("AAA", "done_for_day")
    trade(buy_ten, patience=0)
    stand_in.move_to(EVENING)
    got = trade(buy_ten, capital=5000)
    assert (len(got.orders), got.settings["capital"]) == (1, None)
    assert "new settings could not be checked yet" in caplog.text


def test_a_split_that_alpaca_misses_is_not_traded_back_and_is_no_gain(stand_in, trade):
    trade(buy_ten)
    stand_in.market.split("AAA", "2024-04-11", 2)
    stand_in.move_to(NEXT_DAY)
    got = trade()
    assert got.positions == {"AAA": 10}
    assert (got.value, got.growth.iloc[-1]) == pytest.approx((99_500, 1))
    assert messages(got, "paid-in")[0].endswith("The difference counts as taken out.")
