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
    return pd.DataFrame({"AAA": 100.0, "BBB": 50.0}, pd.bdate_range("2024-04-04", "2024-04-12"))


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
        return run(broker, broker.prices(["AAA", "BBB"]), Plain)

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


def test_an_order_canceled_at_once_is_never_sent(stand_in, trade):
    got = trade(lambda self: self.cancel(self.buy(size=10)))
    assert got.orders[0]["status"] == "canceled" and not stand_in.book.orders


def test_an_order_canceled_at_alpaca_keeps_what_has_filled(stand_in, trade):
    def hear(self, order):
        if order.status == order.Partial and not canceled:
            canceled.append(self.cancel(order))

    canceled = []
    stand_in.book.script("AAA", 0.4)
    got = trade(buy_ten, hear, patience=5)
    assert (got.positions, got.cash) == ({"AAA": 4}, 99_600)
    assert got.orders[0]["status"] == stand_in.book.orders[0].status == "canceled"


def test_a_fraction_worth_under_a_dollar_is_done_without_an_order(stand_in, trade):
    heard = []
    got = trade(lambda self: self.buy(size=0.005), lambda _, order: heard.append(order))
    assert [(order.status, order.executed.size) for order in heard] == [(bt.Order.Completed, 0)]
    assert not got.orders and not stand_in.book.orders


def test_a_flip_in_one_order_is_refused(stand_in, trade):
    stand_in.book.hold("AAA", 10)
    got = trade(lambda self: self.sell(size=11))
    assert endings(got) == [("refused", "a flip takes two orders: one to close, and one to open")]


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


@pytest.mark.parametrize(
    ("size", "overnight", "reason"),
    [
        (-10, lambda s: s.book.hold("AAA", 4), "the position is not what it was sized on"),
        (-10, lambda s: s.book.hold("AAA", 0), "the position is not what it was sized on"),
        (-10, lambda s: s.market.quotes.update(AAA=25), "AAA is held back"),
        (10, lambda s: setattr(s.book, "cash", 99.0), "too little cash"),
    ],
    ids=["part sold by hand", "all sold by hand", "perhaps a split", "cash taken out"],
)
def test_the_evenings_order_is_checked_again_before_it_is_sent(
    stand_in, trade, size, overnight, reason
):
    stand_in.book.hold("AAA", 10)
    stand_in.move_to(EVENING)
    trade(lambda self: self.order_target_size(target=10 + size))
    stand_in.move_to(NEXT_DAY)
    overnight(stand_in)
    assert endings(trade()) == [("refused", reason)]
    assert not stand_in.book.orders


def test_the_evenings_order_waits_for_the_first_prices(stand_in, trade):
    stand_in.move_to(EVENING)
    trade(buy_ten)
    stand_in.move_to("2024-04-11 09:35")
    stand_in.market.closes.loc["2024-04-11", "BBB"] = None
    assert trade().open_orders and not stand_in.book.orders
    stand_in.move_to("2024-04-11 09:50")
    assert trade().positions == {"AAA": 10}


def test_the_evenings_order_is_sent_only_once_new_settings_are_stored(stand_in, trade, tmp_path):
    def check(request):
        if str(request) == "POST /v2/orders":
            assert read_account(tmp_path / "account.db").settings["capital"] == 5000

    stand_in.move_to("2024-04-10 08:00")
    trade(buy_ten)
    stand_in.move_to("2024-04-10 11:00")
    stand_in.before.append(check)
    got = trade(capital=5000)
    assert (got.positions, got.cash) == ({"AAA": 10}, 4000)


def test_no_order_is_taken_for_a_holding_in_doubt(stand_in, trade):
    trade(buy_ten)
    stand_in.move_to(NEXT_DAY)
    stand_in.market.quotes["AAA"] = 25
    assert endings(trade(buy_ten))[1] == ("refused", "AAA is held back")
    assert len(stand_in.book.orders) == 1


def test_a_fill_that_is_found_later_keeps_the_day_of_its_order(stand_in, trade):
    stand_in.book.script("AAA", *[0] * 20, 0.4)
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


@pytest.mark.parametrize(("ratio", "way", "flow"), [(2, "taken out", -500), (0.5, "paid in", 1000)])
def test_a_split_that_alpaca_misses_is_not_traded_back_and_is_no_gain(
    stand_in, trade, ratio, way, flow
):
    trade(buy_ten)
    stand_in.market.split("AAA", "2024-04-11", ratio)
    stand_in.move_to(NEXT_DAY)
    got = trade()
    assert got.positions == {"AAA": 10}
    assert (got.value, got.growth.iloc[-1]) == pytest.approx((100_000 + flow, 1))
    assert messages(got, "paid-in")[0].endswith(f"The difference counts as {way}.")
