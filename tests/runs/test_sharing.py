"""Runs that share work, or cores, give what each gives alone."""

import os

import pytest

from mcesr_bt import InputError, NoTangencyError, backtest, compare, sweep
from mcesr_bt.runs import comparison
from mcesr_bt.strategies import GMVStrategy, optimized
from mcesr_bt.trading import memo
from tests.markets import ragged_prices, random_prices

WINDOW = {"lookback": 20, "frequency": "daily"}
PRICES = ragged_prices(1, bars=200)


def assert_as_alone(results, prices, **params):
    for name, result in results.items():
        own = {key: value for key, value in params.items() if key in result.settings}
        alone = backtest(prices, name, **own)
        assert result.values.tolist() == alone.values.tolist()
        assert result.rebalances == alone.rebalances


@pytest.fixture
def estimates(monkeypatch):
    """The last date of each window whose estimates are worked out."""
    seen, usable_estimates = [], optimized.usable_estimates

    def recorded(returns, **choices):
        seen.append(returns.index[-1])
        return usable_estimates(returns, **choices)

    monkeypatch.setattr(optimized, "usable_estimates", recorded)
    return seen


def test_four_strategies_estimate_each_window_once(estimates):
    results = compare(PRICES, rf=0.03, **WINDOW)
    assert len(estimates) == len(set(estimates)) == len(results["gmv"].rebalances)
    assert_as_alone(results, PRICES, rf=0.03, **WINDOW)


def test_an_equilibrium_mean_is_not_shared_between_rates():
    params = {"mean": "equilibrium", "rf": 0.05, "rf_max": 0.02, **WINDOW}
    assert_as_alone(compare(PRICES, ["tp", "msr", "mcesr"], **params), PRICES, **params)


def test_a_sweep_shares_only_what_is_equal(estimates):
    grid = {"mean": ["sample", "ewma"], "half_life": [3, 9], "max_weight": [0.6, 1.0]}
    table = sweep(PRICES, "tp", grid, jobs=1, **WINDOW)
    assert len(estimates) == 4 * table["rebalances"].iloc[0]
    for _, row in table.iterrows():
        alone = backtest(PRICES, "tp", **row[list(grid)], **WINDOW)
        assert row["growth_rate"] == alone.stats["growth_rate"]


def test_a_full_memo_starts_afresh(estimates, monkeypatch):
    monkeypatch.setattr(memo, "MOST_BYTES", 20_000)
    results = compare(PRICES, ["gmv", "tp"], **WINDOW)
    assert len(estimates) == 2 * len(set(estimates))
    assert_as_alone(results, PRICES, **WINDOW)


def test_a_rule_that_changes_its_returns_affects_no_other():
    class Vandal(GMVStrategy):
        def target_weights(self, returns):
            returns.iloc[:, 0] *= 3
            return super().target_weights(returns)

    results = compare(PRICES, ["gmv", Vandal, "tp"], **WINDOW)
    assert not results["gmv"].values.equals(results["Vandal"].values)
    assert_as_alone({"tp": results["tp"]}, PRICES, **WINDOW)


@pytest.fixture
def run_here(monkeypatch):
    """Every run counts as slow. Gives the strategies that ran in this process."""
    seen, run_backtest = [], comparison.run_backtest

    def recorded(prices, strategy, *more):
        seen.append(strategy)
        return run_backtest(prices, strategy, *more)

    monkeypatch.setattr(comparison, "run_backtest", recorded)
    monkeypatch.setattr(comparison, "SLOW_RUN", 0.0)
    return seen


def test_slow_runs_are_shared_between_cores(run_here):
    results = compare(PRICES, jobs=2, commission=0.001, **WINDOW)
    assert run_here == ["gmv", "tp", "msr"]
    assert list(results) == ["gmv", "tp", "msr", "mcesr", "equal"]
    assert_as_alone(results, PRICES, commission=0.001, **WINDOW)


def test_an_error_in_another_process_is_raised_as_it_is(run_here):
    with pytest.raises(NoTangencyError, match="MSRStrategy"):
        falling = random_prices(bars=60, drift=-0.01)
        compare(falling, ["gmv", "equal", "msr"], jobs=2, fallback="raise", **WINDOW)


def test_a_users_estimator_stays_in_this_process_and_is_always_asked(run_here):
    processes = []

    def covariance(returns):
        processes.append(os.getpid())
        return returns.cov()

    results = compare(PRICES, ["gmv", "tp", "msr"], jobs=2, covariance=covariance, **WINDOW)
    assert len(processes) == 3 * len(results["gmv"].rebalances)


def test_one_job_starts_no_process(run_here):
    assert list(compare(PRICES, jobs=1, **WINDOW)) == run_here
    with pytest.raises(InputError, match="jobs"):
        compare(PRICES, jobs=0)
