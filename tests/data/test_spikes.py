import backtrader as bt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from mcesr_bt import InputError, read_prices
from mcesr_bt.cli import main
from mcesr_bt.data.spikes import without_spikes
from mcesr_bt.live import add_live_prices


def prices(factors=(), at=30, risk=0.01, freq="B"):
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, risk, 60).cumsum())
    closes[at : at + len(factors)] *= factors
    return pd.DataFrame({"A": closes}, pd.date_range("2020-01-01", periods=60, freq=freq))


def blanked(table):
    return np.flatnonzero(without_spikes(table)["A"].isna() & table["A"].notna()).tolist()


@pytest.mark.parametrize(
    ("factors", "rows"),
    [
        ([100], [30]),
        ([0.7], [30]),
        ([0.2] * 5, [30, 31, 32, 33, 34]),
        ([0.5, np.nan, 0.5], [30, 32]),
        ([0.5, 1, 0.5, 1, 1, 0.5], [30, 32, 35]),
        ([0.5] * 6 + [1, 1] + [0.5] * 6, []),  # good prices between long faults
        ([0.5] * 30, []),  # a split
        ([0.7, 0.8, 0.9], []),  # a crash and its recovery
        ([0.5] + [0.75] * 29, []),  # a crash that half comes back
        ([0.85], []),
    ],
)
def test_only_a_jump_that_jumps_back_is_blanked(factors, rows):
    assert blanked(prices(factors)) == rows


def test_a_move_is_judged_by_what_is_usual():
    assert blanked(prices([0.7], risk=0.08)) == blanked(prices([0.7], freq="MS")) == []
    cents = prices().assign(A=[0.03, 0.03, 0.04, 0.03] * 15)
    assert blanked(cents) == blanked(prices().head(1)) == []


def test_the_first_and_the_newest_bars_are_never_judged():
    assert [blanked(prices([9], at)) for at in (0, 54, 55, 59)] == [[], [54], [], []]


@pytest.fixture
def file(tmp_path):
    table = prices().assign(A=10.0, B=20.0)
    table.loc["2020-02-12", "A"] = 1000
    table.to_csv(tmp_path / "p.csv", index_label="Date")
    return str(tmp_path / "p.csv")


def test_the_flag_lists_each_spike_and_live_refuses_it(file, tmp_path):
    result = CliRunner().invoke(main, ["prices", file, "--drop-spikes"])
    assert "2020-02-12,,20.0" in result.stdout
    assert "spike in A: 1000 on 2020-02-12, between 10 and 10." in result.stderr
    account = tmp_path / "a.db"
    result = CliRunner().invoke(main, ["live", file, "--drop-spikes", "--account", str(account)])
    assert result.exit_code == 2 and "later ones" in result.stderr and not account.exists()


def test_the_keyword_sees_nothing_after_the_end_and_live_refuses_it(file):
    table = read_prices(file, drop_spikes=True)
    assert table["A"].max() == 10 and table.attrs["source"] == "p.csv, less 1 price in spikes"
    assert read_prices(file, drop_spikes=True, end="2020-02-14")["A"].max() == 1000
    with pytest.raises(InputError, match="later ones"):
        add_live_prices(bt.Cerebro(), lambda: table)
