"""The four portfolios against closed forms, brute force and cases worked by hand."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

from mcesr_bt import InputError, NoTangencyError, asymptote, gmv, max_sharpe, mcesr, tangent
from tests.portfolio.reference import (
    LIMITS,
    Definition,
    abc,
    is_allowed,
    least_variance,
    market,
    sharpe,
    tangent_by_qp,
    tangent_by_trial,
)

every_limit = pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
seeds = pytest.mark.parametrize("seed", range(3))
SHORTS = {"allow_short": True}


@every_limit
@seeds
def test_mcesr_is_the_best_allowed_portfolio_by_the_definition(seed, limits):
    mean, cov = market(seed)
    high = 0.9 * gmv(mean, cov, **limits).expected_return
    found = mcesr(mean, cov, -0.2, high, **limits)
    truth = Definition(mean, cov, -0.2, high, **limits)

    assert found.rate == pytest.approx(truth.rate, abs=1e-5)
    assert found.cross_efficiency == pytest.approx(truth.score(found.weights), abs=1e-5)
    assert is_allowed(found.weights, **limits)
    assert np.allclose(found.weights, tangent_by_qp(mean, cov, found.rate, **limits), atol=1e-6)

    # Mixes of allowed portfolios are allowed. These lie on the frontier and all around it.
    rng = np.random.default_rng(seed)
    others = [least_variance(market(other)[1], [np.ones(7)], [1], **limits) for other in (8, 9)]
    mixes = rng.dirichlet([0.1] * 3, 100) @ np.array([found.weights, *others])
    assert max(map(truth.score, [*truth.tangents, *mixes])) <= truth.score(found.weights) + 1e-9


@seeds
def test_searching_the_definition_finds_the_same_rate(seed):
    """Nothing here assumes that the best rate is I2 / I1, or uses an optimizer's weights."""
    mean, cov = market(seed, assets=4)
    truth = Definition(mean, cov, 0.0, 0.8, tangent_by_trial, nodes=60)
    search = minimize_scalar(
        lambda rate: -truth.score(tangent_by_trial(mean, cov, rate)),
        bounds=(0.0, 0.8),
        options={"xatol": 1e-8},
    )
    assert mcesr(mean, cov, 0.0, 0.8).rate == pytest.approx(search.x, abs=1e-5)


@every_limit
def test_gmv_tangent_and_max_sharpe_match_a_separate_program(limits):
    mean, cov = market(3)
    for found, rate, weights in (
        (gmv(mean, cov, **limits), None, least_variance(cov, [np.ones(7)], [1], **limits)),
        (tangent(mean, cov, **limits), 0.0, tangent_by_qp(mean, cov, 0.0, **limits)),
        (max_sharpe(mean, cov, 0.5, **limits), 0.5, tangent_by_qp(mean, cov, 0.5, **limits)),
    ):
        assert np.allclose(found.weights, weights, atol=1e-6)
        assert found.expected_return == pytest.approx(weights @ mean)
        assert found.volatility == pytest.approx(math.sqrt(weights @ cov @ weights))
        assert (found.rate, found.cross_efficiency) == (rate, None)
        assert (found.weights[weights.abs() < 1e-7] == 0).all()


def test_more_assets_than_the_first_guess_holds():
    mean, cov = market(0, assets=60, periods=400)
    cov = cov * (0.02 + 0.98 * np.eye(60))
    found = mcesr(mean, cov, 0.0, 1.2)
    assert (found.weights > 0).sum() > 30
    assert found.rate == pytest.approx(Definition(mean, cov, 0.0, 1.2).rate, abs=1e-5)


@pytest.mark.parametrize("name", ["long-only", "shorts", "max_weight", "max_gross"])
def test_the_grid_converges(name):
    mean, cov = market(1)
    exact = mcesr(mean, cov, 0.0, 0.7, **LIMITS[name])
    for steps in (4, 16, 64):
        grid = mcesr(mean, cov, 0.0, 0.7, method="grid", grid_steps=steps, **LIMITS[name])
        assert abs(grid.rate - exact.rate) < 0.7 / steps
        assert abs(grid.cross_efficiency - exact.cross_efficiency) < 0.1 / steps


def test_the_grid_is_the_papers_procedure():
    mean, cov = market(2, assets=5)
    rates = np.linspace(0.1, 1.0, 8)
    candidates = [tangent_by_trial(mean, cov, rate) for rate in rates]
    ratios = np.array([sharpe(weights, mean, cov, rates) for weights in candidates])
    scores = (ratios / ratios.diagonal()).mean(axis=1)
    found = mcesr(mean, cov, 0.1, 1.0, method="grid", grid_steps=7)
    assert found.rate == rates[scores.argmax()]
    assert found.cross_efficiency == pytest.approx(scores.max(), rel=1e-12)
    assert np.allclose(found.weights, candidates[scores.argmax()], rtol=1e-10, atol=0)


@seeds
def test_proposition_2(seed):
    mean, cov = market(seed)
    a, b, c = abc(mean, cov)
    apex, floor, rates = c / b, b**-0.5, np.array([0.1, 0.8 * c / b])
    best = np.sqrt(a - 2 * c * rates + b * rates**2)
    gaps = best - (apex - rates) / floor
    rate = apex + floor * (best[1] - best[0]) / math.log(gaps[1] / gaps[0])
    holdings = np.linalg.solve(cov, mean - rate)

    found = mcesr(mean, cov, *rates, **SHORTS)
    assert found.rate == pytest.approx(rate, rel=1e-10)
    assert np.allclose(found.weights, holdings / holdings.sum(), rtol=1e-9)


@seeds
def test_proposition_3_and_both_corollaries(seed):
    mean, cov = market(seed)
    least, tp = gmv(mean, cov, **SHORTS), tangent(mean, cov, **SHORTS)
    apex, m_ah = asymptote(mean, cov)
    m_tp, m_gmv = (p.expected_return / p.volatility for p in (tp, least))
    assert m_tp**2 == pytest.approx(m_ah**2 + m_gmv**2, rel=1e-12)

    rate = mcesr(mean, cov, **SHORTS).rate
    first = apex * (1 - (m_ah - m_tp) / m_gmv / math.log((m_tp - m_gmv) / m_ah))
    assert rate == pytest.approx(first, rel=1e-10)
    ratio = tp.expected_return / least.expected_return
    root, rest = math.sqrt(ratio), math.sqrt(ratio - 1)
    second = apex * (1 - (root - rest) / math.log(rest / (root - 1)))
    assert rate == pytest.approx(second, rel=1e-10)


@every_limit
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1e4])
def test_units_and_order_do_not_matter(unit, limits):
    mean, cov = market(4)
    order = list("DGACFEB")
    usual = mcesr(mean, cov, 0.1, **limits)
    other = mcesr(mean[order] * unit, cov.iloc[::-1] * unit**2, 0.1 * unit, **limits)
    assert list(other.weights.index) == order
    assert np.allclose(other.weights, usual.weights[order], rtol=1e-9, atol=0)
    assert other.rate / unit == pytest.approx(usual.rate, rel=1e-10)
    assert other.cross_efficiency == pytest.approx(usual.cross_efficiency, rel=1e-10)


@every_limit
@pytest.mark.parametrize(("method", "width"), [("exact", 0), ("grid", 0), ("exact", 1e-14)])
def test_an_interval_of_zero_width_gives_max_sharpe(method, width, limits):
    mean, cov = market(5)
    found = mcesr(mean, cov, 0.4, 0.4 + width, method=method, **limits)
    assert np.allclose(found.weights, max_sharpe(mean, cov, 0.4, **limits).weights, atol=1e-12)
    assert (found.rate, found.cross_efficiency) == pytest.approx((0.4, 1.0), rel=1e-12)


@every_limit
def test_no_rf_max_means_the_gmv_portfolios_mean(limits):
    mean, cov = market(1)
    apex = least_variance(cov, [np.ones(7)], [1], **limits) @ mean
    assert mcesr(mean, cov, **limits).rate == pytest.approx(
        mcesr(mean, cov, 0.0, apex - 1e-7, **limits).rate, abs=1e-6
    )


def test_no_rf_max_stops_at_the_last_tangent_if_that_comes_first():
    # The floor lifts GMV's mean to 2.7. It stops binding further out, and the rates end at 2.
    mean, cov = pd.Series([1.0, 2.0, 3.0]), pd.DataFrame(np.eye(3))
    limits = {"allow_short": True, "min_weight": {2: 0.8}}
    assert gmv(mean, cov, **limits).expected_return == pytest.approx(2.7)
    truth = Definition(mean, cov, 0.0, 2.0, nodes=100, **limits)
    assert mcesr(mean, cov, **limits).rate == pytest.approx(truth.rate, abs=1e-5)


@pytest.mark.parametrize(
    ("limits", "limit"),
    [
        ({}, 3.0),
        (SHORTS, 2.0),
        ({"allow_short": True, "min_weight": {2: 0.8}}, 2.0),
        ({"allow_short": True, "max_weight": {2: 0.0}}, 1.5),
        ({"max_weight": 0.5}, 2.5),
        ({"min_weight": 0.1}, 2.7),
        ({"allow_short": True, "max_gross": 2}, 4.0),
        ({"allow_short": True, "max_weight": 1.0}, 4.0),
        ({"groups": {"best": ([1, 2], None, 0.5)}}, 2.0),
    ],
)
def test_no_tangent_at_or_past_the_limit(limits, limit):
    mean, cov = [1.0, 2.0, 3.0], np.eye(3)
    for rate, solve in (
        (limit, lambda: max_sharpe(mean, cov, limit, **limits)),
        (5.0, lambda: max_sharpe(mean, cov, 5.0, **limits)),
        (5.0, lambda: mcesr(mean, cov, 0.0, 5.0, **limits)),
        (5.0, lambda: mcesr(mean, cov, 0.0, 5.0, method="grid", **limits)),
    ):
        with pytest.raises(NoTangencyError, match=f"rate {rate:g}: .* below {limit:g}") as caught:
            solve()
        error = pickle.loads(pickle.dumps(caught.value))
        assert (error.rate, error.limit) == pytest.approx((rate, limit))
    # Just short of it, the answer is on the upper branch.
    assert max_sharpe(mean, cov, limit - 1e-6, **limits).expected_return >= limit - 1e-12


def test_the_integrals_diverge_at_the_highest_mean():
    with pytest.raises(NoTangencyError, match="highest attainable mean"):
        mcesr([1.0, 2.0], np.eye(2), 0.0, 2.0)


@pytest.mark.parametrize("limits", [{}, SHORTS])
def test_negative_means_have_no_tangent_at_zero(limits):
    with pytest.raises(NoTangencyError):
        tangent([-1.0, -2.0], np.eye(2), **limits)


def test_an_interval_that_starts_past_the_gmv_mean_is_empty():
    with pytest.raises(NoTangencyError, match="empty") as caught:
        mcesr([-3.0, 1.0], np.eye(2))
    assert (caught.value.rate, caught.value.limit) == pytest.approx((0.0, -1.0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rf_min": 0.2, "rf_max": 0.1}, "Swap them"),
        ({"rf_min": math.nan}, "rf_min must be a finite number"),
        ({"rf_max": math.inf}, "rf_max must be a finite number"),
        ({"method": "gird"}, "Did you mean 'grid'"),
        ({"method": "grid", "grid_steps": 0}, "at least 1"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        mcesr(*market(0), **arguments)
