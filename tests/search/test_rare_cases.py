"""Sweeps that cannot be reviewed, or only in part, and how they are shown."""

import dataclasses

import backtrader as bt
import numpy as np
import pandas as pd
import pytest

from mcesr_bt import InputError, McesrError, optimization_table, review_sweep, sweep
from mcesr_bt.analyzers import Performance
from mcesr_bt.report import plot_sweep, write_report
from mcesr_bt.report.pages import sweep as sweep_page
from mcesr_bt.strategies import EqualWeightStrategy
from tests.markets import cerebro_with, random_prices, rule, table

PRICES = random_prices(3, 60)
QUICK = {"frequency": "daily", "jobs": 1}


def test_a_short_sweep_says_what_it_cannot_judge(caplog, tmp_path, monkeypatch):
    rates = pd.Series(0.02, PRICES.index, name="bills")
    grid = {"lookback": {5, 55}, "rf": [0.0], "cash_buffer": [0.01]}
    ranked = sweep(PRICES, ["msr", "equal"], grid, rates=rates, **QUICK)
    assert "Drop the longest lookback" in caplog.text
    review = review_sweep(ranked)
    assert (review.deflated_sharpe, review.walk_forward) == (None, None)
    assert "too few returns to judge by" in repr(review)

    monkeypatch.setattr(sweep_page, "TOP", 3)
    page = write_report(review, tmp_path / "s.html").read_text(encoding="utf-8")
    for words in ("All 4 runs", "the dates are too few", "the given rates"):
        assert words in page


def test_a_heat_map_marks_the_params_that_a_strategy_lacks():
    axes = plot_sweep(sweep(PRICES, ["msr", "equal"], {"rf": [0.0, 0.01]}, lookback=5, **QUICK))
    assert "n/a" in [label.get_text() for label in axes.get_xticklabels() + axes.get_yticklabels()]


def test_a_verdict_tells_the_two_checks_apart():
    review = review_sweep(sweep(PRICES, "gmv", {"lookback": [5, 6]}, **QUICK))
    passed = dataclasses.replace(review, deflated_sharpe=0.99, deflated_lead=0.99)
    assert "passes the deflated Sharpe test. The walk-forward test" in passed.verdict
    assert not passed.endorsed


def test_a_ruined_winner_is_called_that():
    prices = table(A=[10, 11] * 4, B=[10, 11, 10, 10, 12, 20, 20, 20])
    ranked = sweep(prices, rule({"A": 3, "B": -2}), allow_short=True, fill="close", jobs=1)
    assert "it was ruined" in review_sweep(ranked).verdict


def test_what_cannot_be_reviewed():
    with pytest.raises(InputError, match="One run shows no spread"):
        review_sweep(sweep(PRICES, "gmv", lookback=5, **QUICK), trials=9)
    gappy = PRICES.assign(D=PRICES["A"] * 2)
    gappy.iloc[30, :2] = np.nan
    universes = {"universe": [["A", "B"], ["C", "D"]]}
    with pytest.raises(InputError, match="scored on different dates"):
        review_sweep(sweep(gappy, "equal", universes, lookback=5, **QUICK))


def test_a_review_needs_equal_weight(monkeypatch):
    def fails(self, returns):
        raise RuntimeError("out of memory")

    monkeypatch.setattr(EqualWeightStrategy, "target_weights", fails)
    with pytest.raises(McesrError, match=r"equal weight.*failed: RuntimeError: out of memory"):
        review_sweep(sweep(PRICES, "gmv", lookback=5, **QUICK))


def test_a_benchmark_of_whole_numbers_is_saved_by_its_digest(tmp_path, runs):
    index = pd.Series(np.arange(100, 160), PRICES.index)
    for _ in range(2):
        sweep(PRICES, "gmv", lookback=5, benchmark=index, save=tmp_path / "s.db", **QUICK)
    assert len(runs) == 2  # the candidate and equal weight, once


def test_a_scheduler_that_is_none():
    with pytest.raises(InputError, match="an address or a Dask client, not 8786"):
        sweep(PRICES, "gmv", lookback=5, frequency="daily", scheduler=8786)
    with pytest.raises(InputError, match="No Dask scheduler answers at nonsense://"):
        sweep(PRICES, "gmv", lookback=5, frequency="daily", scheduler="nonsense://127.0.0.1")


def test_two_figures_of_one_name_are_both_kept():
    class Growth(bt.Analyzer):
        def get_analysis(self):
            return {"rate": 7.0}

    cerebro = cerebro_with(PRICES)
    cerebro.optstrategy(EqualWeightStrategy, lookback=[5], frequency="daily")
    cerebro.addanalyzer(Performance)
    cerebro.addanalyzer(Growth)
    runs = cerebro.run(maxcpus=1)
    (row,) = optimization_table(runs).to_dict("records")
    assert row["growth_rate"] == runs[0][0].analyzers.performance.get_analysis()["growth_rate"]
    assert row["growth_rate_again"] == 7.0
