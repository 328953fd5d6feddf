import math

import numpy as np
import pytest

from mcesr_bt import (
    InputError,
    NoTangencyError,
    asymptote,
    average_cross_efficiency,
    cross_efficiency,
    frontier,
    gmv,
    max_sharpe,
    mcesr,
)
from tests.portfolio.reference import LIMITS, Definition, abc, least_variance, market


@pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)
@pytest.mark.parametrize("seed", range(2))
def test_the_frontier_has_the_least_risk_for_each_mean(seed, limits):
    mean, cov = market(seed)
    curve = frontier(mean, cov, points=12, **limits).to_numpy()
    least = gmv(mean, cov, **limits)
    assert curve[0] == pytest.approx([least.expected_return, least.volatility])
    for target, risk in curve[1:-1]:
        weights = least_variance(cov, [np.ones(7), mean], [1, target], **limits)
        assert risk == pytest.approx(math.sqrt(weights @ cov @ weights), rel=1e-7)


def test_where_the_frontier_ends():
    mean, cov = market(0)
    best = mean.idxmax()
    top = [mean[best], math.sqrt(cov.loc[best, best])]
    assert frontier(mean, cov).iloc[-1].tolist() == pytest.approx(top)
    assert frontier(mean, cov, max_return=9.0).iloc[-1].tolist() == pytest.approx(top)
    endless = frontier(mean, cov, allow_short=True).volatility
    assert endless.iloc[-1] == pytest.approx(3 * endless[0])


def test_the_hyperbola_and_its_asymptote():
    mean, cov = market(0)
    a, b, c = abc(mean, cov)
    assert asymptote(mean, cov) == pytest.approx((c / b, math.sqrt(a - c * c / b)), rel=1e-12)
    means, risks = frontier(mean, cov, max_return=50.0, allow_short=True).to_numpy().T
    assert means[-1] == 50
    assert risks**2 == pytest.approx((b * means**2 - 2 * c * means + a) / (a * b - c * c))


def test_the_asymptote_survives_means_that_are_all_but_equal():
    assert asymptote([1.0, 1.0 + 2e-9], np.eye(2))[1] == pytest.approx(2**0.5 * 1e-9, rel=1e-6)


def test_cross_efficiency_by_hand():
    # At a rate of 1 the excess means are 3 and 4, so the best Sharpe ratio is 5.
    mean, cov = {"A": 4.0, "B": 5.0}, np.eye(2)
    assert cross_efficiency({"A": 1.0}, mean, cov, 1.0) == pytest.approx(3 / 5)
    assert cross_efficiency([0.0, 1.0], mean, cov, 1.0) == pytest.approx(4 / 5)
    assert cross_efficiency(max_sharpe(mean, cov, 1.0), mean, cov, 1.0) == pytest.approx(1.0)
    assert cross_efficiency([1.0, 0.0], mean, cov, 4.5) == pytest.approx(-1.0)
    with pytest.raises(NoTangencyError):
        cross_efficiency([1.0, 0.0], mean, cov, 5.0)


def test_rounded_weights_are_scaled_to_one():
    assert cross_efficiency([0.99, 0.0], [4.0, 5.0], np.eye(2), 1.0) == pytest.approx(3 / 5)


@pytest.mark.parametrize("name", ["long-only", "shorts", "everything"])
def test_the_average_score_of_any_weights(name):
    mean, cov = market(2)
    weights, limits = mean / mean.sum(), LIMITS[name]
    score = average_cross_efficiency(weights[::-1], mean, cov, 0.1, 0.7, **limits)
    assert score == pytest.approx(Definition(mean, cov, 0.1, 0.7, **limits).score(weights))
    best = mcesr(mean, cov, **limits)
    assert average_cross_efficiency(best, mean, cov, **limits) == pytest.approx(
        best.cross_efficiency
    )


def test_a_score_that_diverges_is_refused():
    # The first asset is the whole frontier, so the interval ends where h is zero.
    mean, cov = [2.0, 1.0], [[1.0, 1.5], [1.5, 4.0]]
    assert average_cross_efficiency([1.0, 0.0], mean, cov) == pytest.approx(1.0)
    with pytest.raises(NoTangencyError):
        average_cross_efficiency([0.5, 0.5], mean, cov)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"Z": 1.0}, "name Z"),
        ([1.0], "2 finite numbers"),
        ([1.0, math.nan], "2 finite numbers"),
        ([60, 40], "add up to 100"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(InputError, match=message):
        cross_efficiency(weights, {"A": 4.0, "B": 5.0}, np.eye(2), 1.0)
