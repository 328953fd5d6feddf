"""The stand-in keeps Alpaca's rules: a lax one would let a broken client pass."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from mcesr_bt.live.alpaca import Gateway, OrderRefusedError
from tests.live.stand_in import Reply, Request, StandIn, routes, specs
from tests.live.stand_in.messages import Refusal

TICKET = {"symbol": "AAA", "qty": "1", "side": "buy", "type": "market", "time_in_force": "day"}


@pytest.mark.parametrize(
    ("settings", "symbol", "qty", "status", "reason"),
    [
        ({}, "AAA", -11, 403, "insufficient qty"),
        ({}, "BBB", 0.01, 422, r"\$1"),
        ({}, "BBB", -1.5, 422, "fraction cannot"),
        ({}, "BBB", -1950, 403, "buying power"),
        ({}, "ZZZ", 1, 422, "unknown"),
        ({"cash": 999}, "BBB", -1, 403, "may not short"),
        ({"shorting_enabled": False}, "BBB", -1, 403, "may not short"),
        ({"blocked": True}, "BBB", 1, 403, "blocked"),
        ({"untradable": {"BBB"}}, "BBB", 1, 422, "not tradable"),
        ({"unshortable": {"BBB"}}, "BBB", -1, 422, "sold short"),
        ({"whole_shares_only": {"BBB"}}, "BBB", 1.5, 403, "not fractionable"),
    ],
)
def test_refusals(stand_in, gateway, settings, symbol, qty, status, reason):
    stand_in.book.hold("AAA", 10)
    vars(stand_in.book).update(settings)
    with pytest.raises(OrderRefusedError, match=reason) as caught:
        gateway.submit("a", symbol, qty)
    assert (caught.value.status, stand_in.book.orders) == (status, [])


def test_a_sell_frees_cash_and_its_symbol_only_once_filled(stand_in, gateway):
    stand_in.book.hold("AAA", 10)
    stand_in.book.cash, stand_in.book.polls = 0, 2
    gateway.submit("sell", "AAA", -10)
    for symbol, qty, reason in [
        ("BBB", 20, "buying power"),
        ("AAA", 1, "wash"),
        ("AAA", -1, "qty"),
    ]:
        with pytest.raises(OrderRefusedError, match=reason):
            gateway.submit("next", symbol, qty)
    assert [gateway.order("sell").status for _ in range(3)] == ["new", "new", "filled"]
    gateway.submit("next", "BBB", 20)
    assert gateway.account().buying_power == 0


def test_a_closed_market_queues_orders_for_the_open(stand_in, gateway):
    stand_in.move_to("2024-04-10 17:00")
    gateway.submit("a", "AAA", 10)
    assert [gateway.order("a").status for _ in range(2)] == ["accepted"] * 2
    stand_in.open_market()
    assert gateway.order("a").price == 101


def test_scripted_fates(stand_in, gateway):
    stand_in.book.script("AAA", 0.3, 1)
    stand_in.book.script("BBB", "rejected")
    stand_in.book.script("CCC", 0.5)
    for symbol in ("AAA", "BBB", "CCC"):
        assert gateway.submit(symbol, symbol, 10).status == "accepted"
    stand_in.market.quotes["AAA"] = 110
    assert gateway.order("AAA").filled == 3
    assert gateway.order("AAA").price == 107
    assert gateway.order("BBB").status == "rejected"
    stand_in.move_to("2024-04-12 12:00")
    assert gateway.order("CCC").status == "expired"
    assert stand_in.book.positions == {"AAA": 10, "CCC": 5}


@pytest.mark.parametrize(("gets", "qty", "equity"), [(False, 10, 100_252.5), (True, 40, 101_010)])
def test_a_split_reaches_a_position_only_on_request(stand_in, gateway, gets, qty, equity):
    stand_in.book.gets_splits = gets
    stand_in.book.hold("AAA", 10)
    stand_in.market.split("AAA", "2024-04-11", 4)
    stand_in.move_to("2024-04-11 12:00")
    assert (gateway.positions()["AAA"].qty, gateway.account().equity) == (qty, equity)


def test_listings_are_capped(stand_in):
    book = stand_in.book
    stand_in.move_to("2024-04-10 17:00")
    book.orders = [book.accept(TICKET)] * 501
    for query, count in [({}, 50), ({"limit": "999"}, 500), ({"status": "closed"}, 0)]:
        assert len(routes.answer(book, Request("GET", "/v2/orders", query))) == count


def test_bars_default_to_raw_delayed_sip_with_the_unfinished_day(stand_in):
    stand_in.market.split("AAA", "2024-04-10", 2)
    query = {"symbols": "BBB,AAA", "timeframe": "1Day", "start": "2024-04-09", "limit": "3"}
    page = stand_in.market.bars(query)
    closes = {symbol: [bar["c"] for bar in bars] for symbol, bars in page["bars"].items()}
    assert closes == {"AAA": [99, 25], "BBB": [49.5]} and page["next_page_token"]
    with pytest.raises(Refusal) as caught:
        stand_in.market.bars(query | {"end": "2024-04-10T10:50:00-04:00"})
    assert caught.value.reply.status == 403


def test_a_client_killed_before_the_reply_finds_its_order_again(stand_in, gateway):
    code = "from mcesr_bt.live.alpaca import Gateway; Gateway().submit('a', 'AAA', 10)"
    seen = []
    stand_in.before.append(lambda _: seen.append(len(stand_in.book.orders)))
    stand_in.after.append(lambda _: (client.kill(), client.wait()))
    root = Path(__file__).parents[2]
    client = subprocess.Popen([sys.executable, "-c", code], env=os.environ, cwd=root)
    assert client.wait() != 0
    stand_in.after.clear()
    assert gateway.submit("a", "AAA", 10).filled == 10
    assert (seen, stand_in.book.positions) == ([0, 1, 1], {"AAA": 10})


needs_specs = pytest.mark.skipif(specs.load() is None, reason="Alpaca's specs are not present")


@needs_specs
@pytest.mark.parametrize(
    ("sent", "reply", "complaint"),
    [
        (Request("POST", "/v2/orders", body=TICKET | {"qty": 1.0}), None, "not of type 'string'"),
        (Request("POST", "/v2/orders", body=TICKET | {"client_id": "a"}), None, "client_id"),
        (Request("GET", "/v2/order"), None, "no such operation"),
        (Request("GET", "/v2/orders", {"state": "open"}), None, "unknown parameter"),
        (Request("GET", "/v2/orders:by_client_order_id"), None, "missing parameter"),
        (Request("GET", "/v2/calendar", {"start": "2024-04-10 11:00"}), None, "date-time"),
        (Request("DELETE", "/v2/orders/a"), None, "uuid"),
        (Request("GET", "/v2/positions"), Reply(200, [{"symbol": "AAA"}]), "required"),
        (Request("GET", "/v2/positions"), Reply(201, []), "unknown status"),
    ],
)
def test_the_spec_check_complains(sent, reply, complaint):
    assert complaint in specs.load().violations(sent, reply)[0]


@needs_specs
def test_a_violation_fails_the_test(stand_in, closes):
    with pytest.raises(AssertionError, match="uuid"), StandIn(closes, "2024-04-10") as server:
        server.book.id = "not-an-id"
        Gateway(server.url, server.url).account()
