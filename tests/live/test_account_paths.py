import contextlib
import sqlite3
import sys
from pathlib import PureWindowsPath

import pytest

from mcesr_bt.live.account.store import AccountStore, sqlite_uri


@pytest.mark.skipif(sys.platform == "win32", reason="it would look for the server")
@pytest.mark.parametrize("path", [r"\\server\share\a b.db", r"\\?\UNC\server\s\a.db", r"C:\a.db"])
def test_sqlite_is_given_a_windows_path_as_it_is(tmp_path, monkeypatch, path):
    """Here a backslash is an ordinary letter, so the file's name shows what SQLite opened."""
    monkeypatch.chdir(tmp_path)
    uri = sqlite_uri(PureWindowsPath(path), "rwc")
    with contextlib.closing(sqlite3.connect(uri, uri=True)) as file:
        file.execute("CREATE TABLE t (x)")
    assert [file.name for file in tmp_path.iterdir()] == [path]


def test_an_account_may_have_the_marks_of_a_uri_in_its_name(tmp_path):
    path = tmp_path / "счёт #1 %41.db"
    AccountStore.locked(path).close()
    assert path.stat().st_size
