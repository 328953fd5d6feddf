import datetime as dt
import os
import subprocess
import sys

import backtrader as bt
import pandas as pd
import pytest

from mcesr_bt import DataError, InputError
from mcesr_bt.live import add_live_prices
from mcesr_bt.live.prices import feed, source, stream
from mcesr_bt.live.prices.files import GrowingFiles
from tests.live.accounts import ROOT
from tests.markets import table

NAN = float("nan")


class Time:
    """Passes only in sleep."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(stream, "time", passing := Time())
    return passing


@pytest.fixture
def today(monkeypatch):
    def set_to(date):
        monkeypatch.setattr(source, "utc_today", dt.date.fromisoformat(date).toordinal)

    set_to("2021-01-07")
    return set_to


def watch(prices, until=None, **options):
    """At each call of the strategy: the date, the closes of that date, and whether it is live."""
    seen = []

    class Watching(bt.Strategy):
        def next(self):
            now = self.datetime[0]
            bars = {d._name: d.close[0] for d in self.datas if len(d) and d.datetime[0] == now}
            is_live = {d._laststatus for d in self.datas} == {self.data.LIVE}
            seen.append((str(self.datetime.date(0)), bars, is_live))
            if seen[-1][0] == until:
                self.cerebro.runstop()

        prenext = next

    cerebro = bt.Cerebro(stdstats=False)
    add_live_prices(cerebro, prices, once=until is None, **options)
    cerebro.addstrategy(Watching)
    cerebro.run()
    return seen


def test_a_dates_bars_come_together_and_only_the_newest_finished_one_is_live(today):
    prices = table(A=[NAN, 2, 3, 4], B=[5, NAN, 7, 8])
    assert watch(lambda: prices) == [
        ("2021-01-04", {"B": 5}, False),
        ("2021-01-05", {"A": 2}, False),
        ("2021-01-06", {"A": 3, "B": 7}, True),
    ]
    assert watch(lambda: prices, as_of="2021-01-07")[-1] == ("2021-01-07", {"A": 4, "B": 8}, True)


@pytest.mark.parametrize(
    ("freq", "now", "newest"),
    [
        ("W-MON", "2021-01-22", "2021-01-11"),
        ("W-MON", "2021-01-25", "2021-01-18"),
        ("MS", "2021-04-30", "2021-03-01"),
    ],
)
def test_a_week_or_month_is_unfinished_until_it_is_over(today, freq, now, newest):
    today(now)
    date, _, is_live = watch(lambda: table(freq=freq, A=[1, 2, 3, 4], B=[1, 2, 3, 4]))[-1]
    assert (date, is_live) == (newest, True)


@pytest.mark.parametrize(
    ("now", "options", "is_live"),
    [("2021-01-10", {}, True), ("2021-01-11", {}, False), ("2021-01-11", {"max_age": 6}, True)],
)
def test_stale_prices_are_never_live(today, caplog, now, options, is_live):
    today(now)
    assert watch(lambda: table(A=[1, 2], B=[1, 2]), **options)[-1][2] is is_live
    assert ("Stale prices, so no trade" in caplog.text) is not is_live


@pytest.mark.parametrize(("arrival", "bars"), [(20, {"A": 3, "B": 3}), (99, {"A": 3})])
def test_a_late_asset_is_waited_for(today, clock, caplog, arrival, bars):
    def prices():
        return table(A=[1, 2, 3], B=[1, 2, 3 if clock.now > arrival else NAN])

    assert watch(prices, wait=30)[-1] == ("2021-01-06", bars, True)
    assert 30 <= clock.now < 31
    assert ("No price came for B" in caplog.text) is ("B" not in bars)


def test_an_idle_feed_sleeps_and_outlives_a_bad_reading(today, clock, caplog):
    readings = []

    def prices():
        readings.append(clock.now)
        if len(readings) in (2, 3):
            raise DataError("cut short")
        return table(A=[1, 2, 3], B=[1, 2, 3]).iloc[: 1 if len(readings) < 5 else 3]

    assert [is_live for _, _, is_live in watch(prices, "2021-01-06")] == [True, False, True]
    assert readings == pytest.approx([0, 60, 120, 180, 240], abs=1.5)
    assert caplog.text.count("cut short") == 1


def write(path, text):
    path.write_text(text)
    os.utime(path, (0, 0))


@pytest.mark.parametrize("tail", ["2021-01-06,10.3,2", "2021-01-06,10", "2021-0"])
def test_a_half_written_line_is_left_out_until_it_ends(tmp_path, caplog, tail):
    start, file = "date,A,B\n2021-01-04,10.1,20.1\n2021-01-05,10.2,20.2\n", tmp_path / "p.csv"
    write(file, start + tail)
    files = GrowingFiles(tmp_path)
    assert files()["B"].tolist() == [20.1, 20.2]
    assert "no line end" in caplog.text
    write(file, start + "2021-01-06,10.3,20.3\n")
    assert files()["B"].tolist() == [20.1, 20.2, 20.3]


def test_a_file_that_changes_while_it_is_read_is_read_again(tmp_path):
    write(file := tmp_path / "p.csv", "short\n")

    def read(_):
        text = file.read_text()
        write(file, "the whole\n")
        return text

    assert GrowingFiles(file, read)() == "the whole\n"


def test_tickers_are_downloaded(today, monkeypatch):
    monkeypatch.setattr(
        feed, "download_prices", lambda names: table(**dict.fromkeys(names, (1, 2)))
    )
    assert watch(None, tickers=["X", "Y"])[-1] == ("2021-01-05", {"X": 2, "Y": 2}, True)


@pytest.mark.parametrize(
    ("prices", "options", "words"),
    [
        (None, {}, "either a source"),
        (pd.DataFrame(), {}, "cannot grow"),
        (lambda: table(freq="h", A=[1, 2, 3]), {}, "a row per day"),
        (lambda: table(A=[1, 2]), {"as_of": "2999-01-01"}, "future"),
        (lambda: table(A=[1, 2]), {"as_of": "2001-01-01"}, "begin on 2021-01-04"),
        (lambda: table(A=[1, 2]), {"as_of": "2021-01"}, "a day"),
    ],
)
def test_mistakes(prices, options, words):
    with pytest.raises(InputError, match=words):
        add_live_prices(bt.Cerebro(), prices, **options)


def test_the_package_does_not_import_alpacas():
    code = "import sys, mcesr_bt.live; assert 'alpaca' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_a_file_is_parsed_again_only_when_it_has_changed(tmp_path):
    write(file := tmp_path / "p.csv", "one\n")
    readings = []
    files = GrowingFiles(file, readings.append)
    files(), files()
    assert len(readings) == 1


def test_a_file_that_is_missing_or_never_rests_is_an_error(tmp_path):
    file = tmp_path / "p.csv"
    files = GrowingFiles(file, lambda _: write(file, file.read_text() + "more\n"))
    with pytest.raises(DataError, match=r"p\.csv: .*Check the path"):
        files()
    write(file, "one\n")
    with pytest.raises(DataError, match=r"p\.csv keeps changing"):
        files()


def test_columns_that_go_or_come_in_a_long_run(today, clock, caplog):
    prices = table(A=[1, 2, 3], B=[4, 5, 6], C=[7, 8, 9])
    readings = iter([prices[["A", "B"]].iloc[:2], prices[["A"]]])
    seen = watch(lambda: next(readings, prices), "2021-01-06", poll=1)
    assert seen[-1] == ("2021-01-06", {"A": 3, "B": 6}, True)
    assert "no longer have B" in caplog.text and "C will join after a restart" in caplog.text


def test_a_last_row_with_no_prices_is_no_bar(today):
    prices = table(A=[1, 2, NAN], B=[3, 4, NAN])
    assert watch(lambda: prices)[-1] == ("2021-01-05", {"A": 2, "B": 4}, True)


def test_a_cerebro_that_runs_again_reads_again(today):
    prices = table(A=[1, 2, 3], B=[4, 5, 6])
    readings = iter([prices.iloc[:2], prices])
    cerebro = bt.Cerebro(stdstats=False)
    add_live_prices(cerebro, lambda: next(readings), once=True)
    assert [list(cerebro.run()[0].data.close.array) for _ in range(2)] == [[1, 2], [1, 2, 3]]
