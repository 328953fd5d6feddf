"""Addresses, keys and the connection. The address guard is tested without any request."""

import logging
import sys

import pytest

from mcesr_bt.errors import InputError, McesrError
from mcesr_bt.live.alpaca import BrokerError, Gateway, Pacing, UnavailableError
from mcesr_bt.live.alpaca.access import DATA_URL, PAPER_URL, Keys, addresses
from tests.live.stand_in import KEY_ID, SECRET, Reply, StandIn


@pytest.mark.parametrize(
    ("given", "used"),
    [
        ("https://paper-api.alpaca.markets/v2/", PAPER_URL),
        (" HTTPS://Paper-API.alpaca.markets:443\n", PAPER_URL),
        ("http://127.0.0.1:8000/", "http://127.0.0.1:8000"),
        ("http://localhost:8000", "http://localhost:8000"),
        ("http://[::1]:8000", "http://[::1]:8000"),
    ],
)
def test_paper_and_loopback_are_allowed(given, used):
    assert addresses(given)[0] == used


@pytest.mark.parametrize(
    "url",
    [
        "https://api.alpaca.markets",
        "http://paper-api.alpaca.markets",
        "https://paper-api.alpaca.markets:8443",
        "https://paper-api.alpaca.markets.example.com",
        "https://paper-api.alpaca.markets@api.alpaca.markets",
        "https://api.alpaca.markets\\@127.0.0.1",
        "https://api.alpaca.markets#@localhost",
        "https://api.alpaca.markets/paper-api.alpaca.markets",
        "http://127.0.0.1.example.com",
        "http://localhost.example.com",
        "http://127.0.0.1:port",
        "http://127.0.0.1/elsewhere",
        "http://192.0.2.1",
        "http://[::1",
        "ftp://127.0.0.1",
        "paper-api.alpaca.markets",
    ],
)
def test_other_addresses_are_refused(url):
    for arguments in [(url, None), (None, url)]:
        with pytest.raises(InputError, match="paper trading only"):
            addresses(*arguments)


def test_each_host_has_one_job():
    for arguments in [(DATA_URL, None), (None, PAPER_URL)]:
        with pytest.raises(InputError):
            addresses(*arguments)


def test_arguments_beat_the_environment_which_is_guarded_too(monkeypatch):
    assert addresses() == (PAPER_URL, DATA_URL)
    monkeypatch.setenv("APCA_API_BASE_URL", "https://api.alpaca.markets")
    with pytest.raises(InputError, match="APCA_API_BASE_URL"):
        Gateway()
    assert addresses("http://localhost:1") == ("http://localhost:1", "http://localhost:1")
    monkeypatch.setenv("APCA_API_DATA_URL", "http://localhost:2")
    assert addresses("http://localhost:1")[1] == "http://localhost:2"


def test_redirects_and_proxies_get_nothing(stand_in, connect, closes, monkeypatch):
    with StandIn(closes, "2024-04-10") as other:
        for name in ("http_proxy", "all_proxy"):
            monkeypatch.setenv(name, other.url)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        gateway = connect()
        assert gateway.account().id == stand_in.book.id
        stand_in.inject(Reply(307, [], {"Location": f"{other.url}/v2/positions"}))
        with pytest.raises(BrokerError, match="Redirects are not followed"):
            gateway.positions()
        assert other.requests == []


def assert_no_keys(error):
    text = f"{error} {error!r} {vars(error)}".lower()
    assert KEY_ID[:8].lower() not in text and SECRET[:8].lower() not in text
    assert error.__cause__ is None
    if error.__context__ is not None:
        assert isinstance(error.__context__, McesrError)
        assert_no_keys(error.__context__)


@pytest.mark.parametrize(
    "echo",
    [
        Reply(401, {"message": f"bad keys {KEY_ID}:{SECRET}"}),
        Reply(422, {"message": "x" * 290 + SECRET.upper()}),
        Reply(500, f"<html>{SECRET}</html>".encode()),
        Reply(200, {"id": KEY_ID, "cash": SECRET, "side": SECRET}),
        Reply(302, None, {"Location": f"/{SECRET}"}),
        Reply(500, None, {f"Not a header {SECRET}": KEY_ID}),
        "drop",
    ],
)
def test_keys_stay_out_of_errors_and_logs(stand_in, connect, caplog, echo):
    caplog.set_level(logging.DEBUG)
    gateway = connect(attempts=2)
    stand_in.inject(echo, times=99)
    for call in (gateway.account, lambda: gateway.submit("a", "AAA", 1)):
        with pytest.raises(BrokerError) as caught:
            call()
        assert_no_keys(caught.value)
    text = f"{caplog.text} {vars(gateway)} {vars(gateway._trading)} {Keys.from_env()}"
    assert caplog.text and KEY_ID not in text and SECRET not in text


def test_space_around_a_key_is_dropped(connect, monkeypatch):
    monkeypatch.setenv("APCA_API_SECRET_KEY", f" {SECRET}\r\n")
    assert connect().account().cash == 100_000


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("APCA_API_KEY_ID", " "),
        ("APCA_API_SECRET_KEY", f"{SECRET}\nmore"),
        ("APCA_API_SECRET_KEY", f"{SECRET}\N{HORIZONTAL ELLIPSIS}"),
        ("APCA_API_BASE_URL", f"http://{KEY_ID}:{SECRET}@127.0.0.1"),
        ("APCA_API_DATA_URL", f"http://127.0.0.1:{SECRET}"),
        ("MCESR_BT_ALPACA_ATTEMPTS", "1.5"),
    ],
)
def test_a_bad_setting_is_named_without_the_keys(stand_in, monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=name) as caught:
        Gateway()
    assert SECRET not in f"{caught.value} {caught.value.__context__}"


def test_wrong_keys_are_not_retried(stand_in, connect, monkeypatch):
    monkeypatch.setenv("APCA_API_SECRET_KEY", "wrong")
    with pytest.raises(BrokerError, match="Check that APCA_API_KEY_ID"):
        connect().account()
    assert len(stand_in.requests) == 1


def test_the_missing_extra_is_named(connect, monkeypatch):
    monkeypatch.setitem(sys.modules, "alpaca.common.rest", None)
    with pytest.raises(McesrError, match=r"\[alpaca\]"):
        connect()


def test_passing_faults_are_retried_with_backoff(stand_in, gateway, pauses):
    cut_short = Reply(200, b'{"id": ', {"Content-Length": 500})
    for fault in (429, 504, "html", "drop", Reply(502, b"<html>"), cut_short):
        stand_in.inject(fault)
    assert gateway.account().cash == 100_000
    assert pauses == [1, 2, 4, 8, 16, 32]


def test_retries_end(stand_in, connect, pauses):
    stand_in.inject(504, times=99)
    with pytest.raises(UnavailableError, match=r"status 504.*after try 3"):
        connect(attempts=3, backoff=40).clock()
    assert len(stand_in.requests) == 3
    assert pauses == [40, 60]


def test_a_hang_times_out(stand_in, monkeypatch):
    monkeypatch.setenv("MCESR_BT_ALPACA_TIMEOUT", "0.05")
    monkeypatch.setenv("MCESR_BT_ALPACA_ATTEMPTS", "1")
    stand_in.inject("hang", times=2)
    gateway = Gateway()
    for call in (gateway.clock, lambda: gateway.latest_prices(["AAA"])):
        with pytest.raises(UnavailableError, match="Timeout"):
            call()


@pytest.mark.parametrize("setting", [{"timeout": 0}, {"timeout": None}, {"attempts": 0}])
def test_the_timeout_and_first_try_cannot_be_turned_off(setting):
    with pytest.raises(InputError):
        Pacing(**setting)


def test_requests_stay_under_the_rate_limit(stand_in, connect, pauses):
    stand_in.per_minute, stand_in.monotonic = 200, lambda: sum(pauses)
    gateway = connect(attempts=1)
    for _ in range(201):
        gateway.positions()
    assert pauses == [60]
    stand_in.per_minute = 5
    with pytest.raises(UnavailableError, match="429"):
        gateway.positions()
