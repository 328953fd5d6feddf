"""yfinance is replaced by a stand-in that has its documented habits. Nothing goes online."""

import os
import sys
import types

import numpy as np
import pandas as pd
import pytest

from mcesr_bt.data import download, download_prices
from mcesr_bt.errors import DataError, McesrError


class Yahoo:
    def __init__(self):
        days = pd.bdate_range("2021-03-01", "2021-03-31")
        self.closes = pd.DataFrame({"GLD": np.arange(23) + 1.1, "SPY": np.arange(23) + 101.1}, days)
        self.now = pd.Timestamp("2021-03-17 15:00")
        self.calls = 0

    def download(self, tickers, start, end, auto_adjust, progress):
        assert auto_adjust
        self.calls += 1
        days = self.closes.index
        # Today's unfinished bar comes along even when `end` is before it.
        rows = ((days >= start) & (days < end)) | (days == self.now.normalize())
        closes = self.closes[rows].reindex(columns=sorted(tickers))
        if closes.isna().all(axis=None):
            return pd.DataFrame()
        return pd.concat({"Open": closes / 2, "Close": closes}, axis=1, names=["Price", "Ticker"])


@pytest.fixture
def yahoo(monkeypatch, tmp_path):
    yahoo, store = Yahoo(), download.write_cache

    def store_now(path, prices):
        store(path, prices)
        if path and path.exists():
            os.utime(path, (yahoo.now.timestamp(),) * 2)

    monkeypatch.setitem(sys.modules, "yfinance", yahoo)
    monkeypatch.setattr(download, "time", types.SimpleNamespace(time=lambda: yahoo.now.timestamp()))
    monkeypatch.setattr(download, "write_cache", store_now)
    monkeypatch.setenv("MCESR_BT_CACHE", str(tmp_path))
    return yahoo


def test_order_is_kept_and_today_is_dropped(yahoo):
    prices = download_prices(["spy", "GLD"])
    assert list(prices) == ["SPY", "GLD"]
    assert prices.index[-1] == pd.Timestamp("2021-03-16")
    assert list(prices.iloc[-1]) == [112.1, 12.1]


def test_both_ends_are_included(yahoo):
    prices = download_prices("GLD", start="2021-03-02", end="2021-03-04")
    assert list(prices["GLD"]) == [2.1, 3.1, 4.1]
    with pytest.raises(DataError, match="has finished"):
        download_prices("GLD", start="2021-03-17")


def test_a_zone_moves_no_bar(yahoo, monkeypatch):
    plain = yahoo.download
    monkeypatch.setattr(yahoo, "download", lambda *a, **k: plain(*a, **k).tz_localize("Asia/Tokyo"))
    assert download_prices("GLD")["GLD"]["2021-03-01"] == 1.1


@pytest.mark.parametrize("tickers", ["SPY,NOPE", "NOPE"])
def test_a_failed_ticker_is_named_and_not_cached(yahoo, tmp_path, tickers):
    with pytest.raises(DataError, match=r"no prices for NOPE\."):
        download_prices(tickers)
    assert not list(tmp_path.iterdir())


def test_an_exception_names_the_tickers(yahoo, monkeypatch):
    monkeypatch.setattr(yahoo, "download", lambda *a, **k: 1 / 0)
    with pytest.raises(DataError, match="download of SPY failed"):
        download_prices("SPY")


def test_a_ticker_that_lags_is_told(yahoo, caplog):
    yahoo.closes.loc["2021-03-16", "GLD"] = 0
    assert np.isnan(download_prices("SPY GLD")["GLD"].iloc[-1])
    assert "No price on the last day, 2021-03-16, for GLD" in caplog.text


def test_the_cache_gives_the_same_table(yahoo):
    first = download_prices(["SPY", "GLD"])
    yahoo.now += pd.Timedelta(minutes=59)
    pd.testing.assert_frame_equal(download_prices(["GLD", "SPY"])[["SPY", "GLD"]], first)
    assert yahoo.calls == 1
    download_prices(["SPY", "GLD"], cache=False)
    assert yahoo.calls == 2


@pytest.mark.parametrize(
    ("before", "after", "last"),
    [("17 15:00", "17 16:01", 16), ("17 23:55", "18 00:05", 17), ("17 15:00", "17 14:00", 16)],
)
def test_an_old_table_is_replaced_whole(yahoo, before, after, last):
    yahoo.now = pd.Timestamp(f"2021-03-{before}")
    download_prices("SPY")
    yahoo.closes /= 2
    yahoo.now = pd.Timestamp(f"2021-03-{after}")
    assert list(download_prices("SPY")["SPY"]) == list(yahoo.closes["SPY"][: f"2021-03-{last}"])


def test_a_damaged_entry_is_fetched_again(yahoo, tmp_path):
    first = download_prices("SPY")
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes().replace(np.float64(101.1).tobytes(), bytes(8)))
    os.utime(entry, (yahoo.now.timestamp(),) * 2)
    pd.testing.assert_frame_equal(download_prices("SPY"), first)


def test_a_cache_that_cannot_be_written_only_warns(yahoo, save, caplog):
    assert len(download_prices("SPY", cache=save("a file, not a folder"))) == 12
    assert "not cached" in caplog.text


def test_the_missing_extra_is_named(yahoo, monkeypatch):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    with pytest.raises(McesrError, match=r"\[yahoo\]"):
        download_prices("SPY")


def test_a_list_with_no_ticker_asks_for_nothing(yahoo):
    with pytest.raises(DataError, match="at least one ticker"):
        download_prices(" , ")
    assert not yahoo.calls
