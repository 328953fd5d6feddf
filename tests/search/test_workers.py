import os
import threading

import pandas as pd
import pytest
from threadpoolctl import threadpool_info

from mcesr_bt import InputError, McesrError, sweep
from mcesr_bt.strategies import GMVStrategy
from tests.markets import random_prices

PRICES = random_prices(3, 120)

UNGUARDED = """
import backtrader as bt, pandas as pd
from sklearn.covariance import OAS
import helper, mcesr_bt
from mcesr_bt.strategies import GMVStrategy
from tests.markets import random_prices

print("script ran")
helper.SHRINK = 0.9  # not what is on the disk

class Trend(bt.Indicator):
    lines = ("trend",)
    params = {"period": 30}
    def __init__(self):
        self.l.trend = self.data.close - self.data.close(-self.p.period)

class Mine(GMVStrategy):
    params = {"lookback": 17, "frequency": "daily", "share": 0.6}
    def __init__(self):
        self.trends = [Trend(feed) for feed in self.datas]
    def target_weights(self, returns):
        print("noise")
        share = self.p.share if self.trends[0][0] > 0 else 0.2
        return super().target_weights(returns).weights * share

grid = {"covariance": [OAS(), helper.shrunk, lambda returns: returns.cov()]}
one, two = (mcesr_bt.sweep(random_prices(3, 120), Mine, grid, jobs=jobs) for jobs in (1, 2))
assert one["error"].isna().all() and one["sharpe"].nunique() == 3, list(one["error"])
pd.testing.assert_frame_equal(one, two, check_exact=True)
"""
HELPER = """
import numpy as np
SHRINK = 0.0
def shrunk(returns):
    cov = np.cov(returns, rowvar=False)
    return (1 - SHRINK) * cov + SHRINK * np.diag(np.diag(cov))
"""


def test_a_script_with_no_guard_gets_the_same_from_workers_with_its_own_code(script, tmp_path):
    (tmp_path / "helper.py").write_text(HELPER)
    done = script(UNGUARDED)
    assert (done.stdout + done.stderr).count("script ran") == 1


class Mortal(GMVStrategy):
    """Kills its own process: always, or once, at lookback 12."""

    params = {"lookback": 10, "frequency": "daily", "always": False, "grave": None}

    def start(self):
        assert all(pool["num_threads"] == 1 for pool in threadpool_info())
        if self.p.grave and self.p.lookback == 12 and (self.p.always or not self.p.grave.exists()):
            self.p.grave.touch()
            os._exit(9)


def test_a_dead_worker_costs_only_the_run_that_keeps_killing_it(tmp_path):
    grid = {"lookback": [12, 10], "always": [False, True]}
    table = sweep(PRICES, Mortal, grid, grave=tmp_path / "grave", jobs=2)
    failed = table[table["error"].notna()]
    assert list(zip(failed["lookback"], failed["always"], strict=True)) == [(12, True)]
    assert "worker died 2 times (exit status 9)" in failed["error"].iloc[0]


def test_what_cannot_be_sent_is_refused():
    with pytest.raises(InputError, match="jobs=1"):
        sweep(PRICES, Mortal, grave=threading.Lock(), jobs=2)


def test_a_dask_cluster_gives_the_same_though_a_worker_dies_midway(tmp_path, monkeypatch):
    dask = pytest.importorskip("distributed")
    grid, grave, sent = {"lookback": [10, 11, 12, 13, 14]}, tmp_path / "grave", []
    submit = dask.Client.submit

    def recorded(client, function, *args, **keywords):
        sent.extend(arg for arg in args if isinstance(arg, bytes))
        assert not any(isinstance(arg, pd.DataFrame) for arg in args)
        return submit(client, function, *args, **keywords)

    monkeypatch.setattr(dask.Client, "submit", recorded)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with dask.LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster:
        table = sweep(PRICES, Mortal, grid, grave=grave, scheduler=cluster.scheduler_address)
        assert grave.exists()
        assert sum(PRICES.to_numpy()[7, 1].tobytes() in message for message in sent) == 1
        pd.testing.assert_frame_equal(table, sweep(PRICES, Mortal, grid, jobs=1), check_exact=True)

        with dask.Client(cluster) as client:
            assert sweep(PRICES, Mortal, scheduler=client)["error"].isna().all()
            monkeypatch.setattr("mcesr_bt.runs.search.cluster.CODE", "other code")
            with pytest.raises(McesrError, match="another version"):
                sweep(PRICES, Mortal, scheduler=client)
        with pytest.raises(InputError, match="closed"):
            sweep(PRICES, Mortal, scheduler=client)
