import contextlib
import datetime as dt
import shutil
import sqlite3
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import ShrunkCovariance

from mcesr_bt import InputError, sweep
from mcesr_bt.runs import review_sweep
from mcesr_bt.runs.search.fingerprint import fingerprint
from mcesr_bt.runs.search.saved import SavedRuns
from tests.markets import random_prices

PRICES = random_prices(3, 140)


def saved_sweep(path, prices=PRICES, **changes):
    settings = {"frequency": "daily", "rates": pd.Series(0.01, PRICES.index)} | changes
    return sweep(prices, "msr", {"lookback": [10, 20]}, jobs=1, save=path, **settings)


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as file, file:
        file.execute(statement)


def test_runs_are_reused_only_for_the_same_prices_settings_and_code(tmp_path, runs, monkeypatch):
    path = tmp_path / "sweep.db"
    first, again = saved_sweep(path), saved_sweep(path)
    assert len(runs) == 3
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert review_sweep(first).walk_forward.choices.equals(review_sweep(again).walk_forward.choices)

    nudged = PRICES.copy()
    nudged.iloc[70, 1] += 1e-9
    for changes, count in [
        ({"prices": nudged}, 3),
        ({"prices": PRICES.rename(columns={"A": "Z"})}, 3),
        ({"commission": 0.001}, 3),
        ({"fill": "close"}, 3),
        ({"start": "2019-03-01"}, 3),
        ({"rates": pd.Series(0.02, PRICES.index)}, 2),  # equal weight takes none
    ]:
        runs.clear()
        saved_sweep(path, **changes)
        assert len(runs) == count, changes
    runs.clear()
    monkeypatch.setattr("mcesr_bt.runs.search.fingerprint.CODE", "the next release")
    saved_sweep(path)
    assert len(runs) == 3


def test_a_damaged_run_is_run_again(tmp_path, runs):
    first = saved_sweep(tmp_path / "s.db")
    execute(tmp_path / "s.db", "UPDATE runs SET worth = substr(worth, 1, 99) WHERE rowid = 1")
    assert saved_sweep(tmp_path / "s.db").equals(first) and len(runs) == 4


def test_what_reads_a_file_is_never_reused(tmp_path, runs, caplog):
    np.savetxt(tmp_path / "cov", np.eye(3))
    name = str(tmp_path / "cov")
    for _ in range(2):
        saved_sweep(tmp_path / "s.db", covariance=lambda returns: np.loadtxt(name))
    assert len(runs) == 5 and "2 runs are not saved" in caplog.text


CELL = """
from mcesr_bt.strategies import GMVStrategy
LIMIT = 0.5
def cap(weights, floor=0.0):
    return weights.clip(floor, LIMIT)
class Mine(GMVStrategy):
    params = {"share": 0.9}
    def target_weights(self, returns):
        return cap(super().target_weights(returns).weights) * self.p.share
"""


def defined_by(cell):
    names = {"__name__": "__main__"}
    exec(cell, names)
    return fingerprint(names["Mine"])


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.5", "0.6"), ("0.0", "0.1"), ("0.9", "0.8"), ("* self", "/ self"), ("GMV", "TP")],
)
def test_any_edit_to_a_users_class_changes_its_fingerprint(old, new):
    assert defined_by(CELL) == defined_by(CELL)
    assert len({defined_by(CELL), defined_by(CELL.replace(old, new)), None}) == 3


def test_fingerprints_of_estimators_closures_and_the_unknowable():
    def scaled(by):
        return lambda returns: by * returns.cov()

    for make in (scaled, lambda share: ShrunkCovariance(shrinkage=share)):
        assert fingerprint(make(0.1)) == fingerprint(make(0.1)) != fingerprint(make(0.2))
    assert fingerprint(scaled(threading.Lock())) is None


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")
def test_a_sweep_resumes_after_kill_9(script):
    source = """
import os, sys, mcesr_bt
from mcesr_bt.runs.search import saved
from tests.markets import random_prices

class Mine(mcesr_bt.strategies.GMVStrategy):
    params = {"frequency": "daily"}
    def start(self):
        print(self.p.lookback, flush=True)

class Fatal(saved.sqlite3.Connection):
    inserts = 0
    def execute(self, statement, *values):
        done = super().execute(statement, *values)
        Fatal.inserts += statement.startswith("INSERT")
        if Fatal.inserts == 3 and sys.argv[1] == "die":
            os.kill(os.getpid(), 9)  # in the middle of a write
        return done

saved.sqlite3.connect = Fatal
mcesr_bt.sweep(random_prices(3, 90), Mine, {"lookback": [5, 6, 7, 8]}, jobs=1, save="s.db")
"""
    assert script(source, "die", status=-9).stdout.split() == ["5", "6", "7"]
    assert script(source, "live").stdout.split() == ["7", "8"]


def test_newer_and_foreign_files_are_refused_and_left_alone(tmp_path):
    SavedRuns(tmp_path / "newer")
    execute(tmp_path / "newer", "PRAGMA user_version = 2")
    execute(tmp_path / "account", "CREATE TABLE orders (id)")
    (tmp_path / "text").write_text("date,A\n2020-01-01,1\n")
    (tmp_path / "byte").write_text("x")
    refusals = {"newer": "newer", "account": "another program", "text": "not a", "byte": "not a"}
    for name, words in refusals.items():
        before = (tmp_path / name).read_bytes()
        with pytest.raises(InputError, match=rf"{name} .*{words}"):
            saved_sweep(tmp_path / name)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(InputError, match="folder that exists"):
        saved_sweep(tmp_path / "missing" / "s.db")


def test_a_file_of_format_1_opens(tmp_path):
    """The file is frozen. Never write it again: change the reader instead."""
    path = shutil.copy(Path(__file__).with_name("format_1.db"), tmp_path)
    assert saved_sweep(path)["error"].isna().all()
    score = SavedRuns(path).get("frozen")
    assert score.start == dt.date(2021, 1, 29)
    assert score.curve.values.tolist() == [1000.0, 1010.5, -3.25]
    assert score.holdings.tolist() == [[1.5, -0.5]]
    assert score.summary["ruined"] == dt.date(2021, 2, 2) and score.summary["change_25w"] is None
    assert score.events == {"ruin": (1, "2021-02-02: The value reached zero.")}
