"""The four strategies hold the four portfolios, and get through hard windows aloud."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import LedoitWolf

from mcesr_bt import (
    DataError,
    NoTangencyError,
    SolverError,
    backtest,
    estimate,
    gmv,
    max_sharpe,
    mcesr,
    tangent,
)
from mcesr_bt.strategies import MSRStrategy
from tests.markets import random_prices

PRICES = random_prices(5, 70, seed=3, freq="W-FRI", drift=0.006, risk=0.02)
LOOKBACK = 52
LIMITS = [
    {},
    {"allow_short": True, "max_gross": 1.6},
    {"max_weight": 0.3, "min_weight": 0.05, "groups": {"pair": (["A", "B"], 0.0, 0.35)}},
]


def run(strategy, prices=PRICES, **params):
    return backtest(prices, strategy, **{"lookback": LOOKBACK, **params})


def moments(date, prices=PRICES, lookback=LOOKBACK):
    returns = prices.loc[: str(date)].pct_change().iloc[-lookback:]
    return returns.mean(), returns.cov()


def assert_holds(result, portfolio_on):
    assert len(result.rebalances) >= 4
    for date, decision in result.rebalances.items():
        portfolio = portfolio_on(date)
        assert decision["weights"] == pytest.approx(portfolio.weights.to_dict(), abs=1e-8)
        assert decision["rate"] == (portfolio.rate and pytest.approx(52 * portfolio.rate))
        assert decision["volatility"] == pytest.approx(52**0.5 * portfolio.volatility)


def statuses(result):
    return {decision["status"] for decision in result.rebalances.values()}


@pytest.mark.parametrize("limits", LIMITS, ids=["long", "short", "bounded"])
@pytest.mark.parametrize(
    ("name", "params", "solve"),
    [
        ("gmv", {}, gmv),
        ("tp", {}, tangent),
        ("msr", {"rf": 0.052}, lambda m, c, **k: max_sharpe(m, c, 0.001, **k)),
        ("mcesr", {}, mcesr),
        (
            "mcesr",
            {"rf_min": 0.026, "rf_max": 0.104},
            lambda m, c, **k: mcesr(m, c, 5e-4, 2e-3, **k),
        ),
    ],
)
def test_the_targets_are_the_windows_portfolio_at_annual_rates(name, params, solve, limits):
    result = run(name, **params, **limits)
    assert statuses(result) == {"ok"}
    assert_holds(result, lambda date: solve(*moments(date), **limits))


def test_a_function_or_a_scikit_learn_estimator_as_the_covariance():
    shrunk = run("gmv", covariance="ledoit-wolf").weights
    np.testing.assert_allclose(run("gmv", covariance=LedoitWolf()).weights, shrunk, atol=1e-9)
    assert (run("gmv", covariance=lambda r: np.eye(r.shape[1])).weights == 0.2).all(axis=None)


@pytest.mark.parametrize("limits", [{}, {"allow_short": True}])
def test_an_interval_that_reaches_too_far_is_cut_at_the_gmv_mean(limits, caplog):
    result = run("mcesr", rf_max=0.99, **limits)
    assert statuses(result) == {"interval-cut"}
    assert_holds(result, lambda date: mcesr(*moments(date), **limits))
    assert result.event_counts["interval-cut"] == len(result.rebalances)
    assert caplog.text.count("is cut at") == 1


@pytest.mark.parametrize(("name", "params"), [("tp", {}), ("mcesr", {}), ("msr", {"rf": 0.02})])
def test_with_no_tangent_portfolio_gmv_stands_in(name, params):
    falling = random_prices(5, 70, freq="W-FRI", drift=-0.02)
    result = run(name, falling, **params)
    assert statuses(result) == {"fallback-gmv"}
    assert_holds(result, lambda date: gmv(*moments(date, falling)))


RATE_SPIKE = pd.Series([0.0, 0.99], pd.to_datetime(["2018-01-01", "2020-03-01"]))


def test_the_other_fallbacks():
    held = run("msr", rates=RATE_SPIKE, fallback="hold")
    assert statuses(held) == {"ok", "fallback-hold"}
    assert held.trades["date"].max() < pd.Timestamp("2020-03-01")
    worth = pd.Series(held.positions) * PRICES.loc[held.weights.index[-1]]
    last = list(held.rebalances.values())[-1]["weights"]
    assert last == pytest.approx((worth.dropna() / (worth.sum() + held.cash)).to_dict())

    sold = run("msr", rates=RATE_SPIKE, fallback="cash")
    assert (statuses(sold), sold.positions) == ({"ok", "fallback-cash"}, {})

    with pytest.raises(
        NoTangencyError, match=r"MSRStrategy, 2020-03-06: .* 99.00% a year"
    ) as raised:
        run("msr", rates=RATE_SPIKE, fallback="raise")
    assert raised.value.limit == pytest.approx(52 * moments("2020-03-06")[0].max())


@pytest.mark.parametrize(
    ("prices", "lookback"), [(PRICES, 4), (PRICES.assign(twin=2 * PRICES["A"]), LOOKBACK)]
)
def test_a_singular_covariance_is_shrunk(prices, lookback):
    def shrunk(date):
        returns = prices.loc[: str(date)].pct_change().iloc[-lookback:]
        return gmv(estimate(returns)[0], LedoitWolf().fit(returns.to_numpy()).covariance_)

    result = run("gmv", prices, lookback=lookback)
    assert statuses(result) == {"shrunk"}
    assert_holds(result, shrunk)


@pytest.mark.parametrize("cash", [1.0, np.round(100 * 1.001 ** np.arange(len(PRICES)), 6)])
def test_a_constant_price_or_rate_of_growth_is_left_out(cash):
    result = run("gmv", PRICES.assign(cash=cash))
    assert statuses(result) == {"constant-left-out"}
    np.testing.assert_allclose(result.weights, run("gmv").weights.assign(cash=0), atol=1e-12)


def test_a_window_that_cannot_be_solved_ends_no_run_unless_asked_to():
    class Stumped(MSRStrategy):
        def _solve(self, estimates, limits):
            raise SolverError("No answer.")

    assert statuses(run(Stumped)) == {"unsolved"}
    with pytest.raises(SolverError, match="Stumped, 2020-01-03: No answer"):
        run(Stumped, fallback="raise")


@pytest.mark.parametrize("name", ["mcesr", "equal"])
@pytest.mark.parametrize("rebalance", ["monthly", "once"])
def test_limits_that_an_early_universe_cannot_meet_mean_waiting(name, rebalance):
    prices = PRICES.copy()
    prices.iloc[:10, 2:] = np.nan
    result = run(name, prices, max_weight=0.3, rebalance=rebalance)
    first = next(iter(result.rebalances.values()))
    assert (first["status"], first["weights"]) == ("waiting", {})
    assert "max_weight=0.3" in first["events"][0]["message"]
    assert result.start == prices.index[62].date() == result.trades["date"].min().date()
    assert result.rebalances[result.start]["status"] == "ok"


def test_equal_weight_takes_the_nearest_that_the_limits_allow():
    assert (run("equal").weights == 0.2).all(axis=None)
    result = run("equal", groups={"pair": (["A", "B"], 0, 0.1)})
    assert statuses(result) == {"limited"}
    assert result.weights.iloc[0].tolist() == pytest.approx([0.05, 0.05, 0.3, 0.3, 0.3])


RATES = pd.Series(
    {
        "2018-06-01": 0.09,
        "2019-02-20": 0.01,
        "2019-08-01": 0.03,
        "2020-03-06": 0.05,
        "2020-06-01": 0.5,
    }
)


def test_msr_takes_the_latest_rate_known_on_the_day():
    rates = {
        date: decision["rate"] for date, decision in run("msr", rates=RATES).rebalances.items()
    }
    assert list(rates.values()) == pytest.approx([0.03, 0.03, 0.05, 0.05, 0.05])
    assert list(rates)[2] == dt.date(2020, 3, 6)


def test_mcesr_takes_the_range_of_the_rates_in_the_window():
    def portfolio(date):
        high = 0.09 if date < dt.date(2020, 2, 20) else 0.05
        return mcesr(*moments(date), 0.01 / 52, high / 52)

    assert_holds(run("mcesr", rates=RATES), portfolio)


def test_rates_that_begin_late_are_refused_and_old_ones_are_pointed_out():
    with pytest.raises(
        DataError, match="begins on 2020-03-06, but a rate is needed for 2020-01-03"
    ):
        run("msr", rates=RATES.iloc[3:])
    assert run("msr", rates=RATES.iloc[:1]).event_counts["stale-rate"] == 1


def test_below_rf_min_the_gmv_mean_shrinks_the_interval_to_that_rate():
    prices = random_prices(3, 61, drift=-0.004)
    prices["A"] *= np.exp(np.linspace(0, 0.45, 61) + np.resize([0, 0.05], 61))
    result = backtest(prices, "mcesr", lookback=60, frequency="daily")
    mean, cov = result.last_window.estimates
    assert gmv(mean, cov).expected_return < 0 < mean.max()
    decision = result.rebalances[result.start]
    assert (decision["status"], decision["rate"]) == ("ok", 0.0)
    assert decision["weights"] == pytest.approx(tangent(mean, cov).weights.to_dict())
    falling = backtest(prices[["B", "C"]], "mcesr", lookback=60, frequency="daily")
    assert falling.rebalances[falling.start]["status"] == "fallback-gmv"
