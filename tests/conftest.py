import gc
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.live.stand_in import StandIn


def pytest_collection_finish():
    """The libraries that the tests compare with are large, and would be searched for garbage."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real market data. It is not part of the project."""
    folder = os.environ.get("MCESR_BT_DATA")
    if not folder:
        pytest.skip("MCESR_BT_DATA is unset: it names the folder of real market data")
    return Path(folder)


@pytest.fixture(autouse=True)
def no_real_account(monkeypatch):
    """Hide the developer's own keys and addresses from every test."""
    for name in list(os.environ):
        if name.startswith(("APCA_", "MCESR_BT_ALPACA_")):
            monkeypatch.delenv(name)


@pytest.fixture
def closes():
    """Spring 2024, less Good Friday. On 10 April AAA is at 100, BBB at 50 and CCC at 20."""
    days = pd.bdate_range("2024-03-01", "2024-04-30").drop(pd.Timestamp("2024-03-29"))
    drift = 1 + (np.arange(len(days)) - days.get_loc("2024-04-10")) / 100
    return pd.DataFrame({"AAA": 100 * drift, "BBB": 50 * drift, "CCC": 20 * drift}, index=days)


@pytest.fixture
def stand_in(closes, no_real_account, monkeypatch):
    """An open market on Wednesday 10 April and $100,000 in cash. The environment points at it."""
    with StandIn(closes, "2024-04-10 11:00") as server:
        for name, value in server.env.items():
            monkeypatch.setenv(name, value)
        yield server
