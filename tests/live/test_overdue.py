"""A scheduler runs in market hours, and hears of a rebalance that is missed."""

import datetime as dt
import os
import re
import shutil
import subprocess
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from mcesr_bt.live import AlpacaBroker, LocalBroker
from tests.live.accounts import ROOT, Fixed, cli, run, run_day


def test_runs_that_always_find_the_market_closed_fail_after_three_weekdays(stand_in, tmp_path):
    live = ("live", "--account", tmp_path / "a.db", "--once", "--broker", "alpaca")
    live += ("--tickers", "AAA", "BBB", "--from", 2024, "--strategy", "equal")
    live += ("--lookback", 3, "--frequency", "daily")
    for now, status in (("10 18:00", 0), ("12 18:00", 0), ("15 18:00", 4), ("16 11:00", 0)):
        stand_in.move_to(f"2024-04-{now}")
        assert ("due since 2024-04-10" in cli(*live, status=status).stderr) == bool(status)


@pytest.mark.parametrize("rebalance", ["once", "daily"])
def test_orders_that_are_always_refused_are_a_missed_rebalance(stand_in, tmp_path, rebalance):
    stand_in.book.inactive = {"AAA"}
    for day in (10, 15):
        stand_in.move_to(f"2024-04-{day} 11:00")
        broker = AlpacaBroker(tmp_path / "a.db")
        weights = {"AAA": 0.5, "BBB": 0.5}
        run(broker, broker.prices(weights), weights=weights, rebalance=rebalance)
        assert ("not made, in AAA" in (broker.missed or "")) == (day == 15)


def test_a_local_account_misses_a_rebalance_too(tmp_path):
    class Skipping(Fixed):
        def next(self):
            pass

    prices = pd.DataFrame({"A": 10.0, "B": 20.0}, pd.bdate_range("2024-04-01", periods=9))
    for strategy, day, is_missed in ((Skipping, 4, False), (Skipping, 7, True), (Fixed, 8, False)):
        broker = LocalBroker(tmp_path / "a.db")
        run_day(broker, prices, day, strategy, weights={"A": 0.5, "B": 0.5})
        assert bool(broker.missed) == is_missed


ZONES = ["America/Los_Angeles", "America/New_York", "Europe/Madrid", "Asia/Kathmandu"]


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
@pytest.mark.parametrize("zone", [*ZONES, "Pacific/Auckland"])
def test_the_manuals_cron_line_runs_once_in_each_session(zone):
    line = re.search(r"^0 \* \* \* \* (.*)", (ROOT / "docs/live.md").read_text("utf-8"), re.M)[1]
    assert not re.search(r"(?<!\\)%", line)  # cron would end the command there
    spec = re.search(r"date -u \+(\S+)\)", line)[1].replace("\\", "")
    test = re.sub(r"\$\(date.*?\)(.*?\)).*;;", r"${tick%=*}\1 echo ${tick#*=} ;;", line)
    # Midnight on a Sunday there, in winter, in summer, and as New York's clocks change.
    weeks = [dt.datetime(2024, *day, tzinfo=ZoneInfo(zone)) for day in ((1, 7), (3, 10), (7, 7))]
    ticks = [
        w.astimezone(dt.timezone.utc) + dt.timedelta(hours=h) for w in weeks for h in range(168)
    ]
    words = " ".join(f"{tick:{spec}}={number}" for number, tick in enumerate(ticks))
    script = f"for tick in {words}; do {test}; done"
    ran = subprocess.check_output(["sh", "-c", script], env=os.environ | {"TZ": zone}, text=True)
    times = [ticks[int(number)].astimezone(ZoneInfo("America/New_York")) for number in ran.split()]
    assert [time.isoweekday() for time in times] == [1, 2, 3, 4, 5] * 3
    assert all(dt.time(9, 50) < time.time() < dt.time(13) for time in times)
