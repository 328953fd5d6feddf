import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from mcesr_bt import InputError, NoTangencyError, average_cross_efficiency, max_sharpe, mcesr

NAMES, HIGH = list("ABCDE"), 0.002
LIMITS = [
    {},
    {"max_weight": 0.35},
    {"allow_short": True, "max_gross": 1.5},
    {"previous_weights": [0.2] * 5, "max_turnover": 0.1},
]


def problem(seed):
    rng = np.random.default_rng(seed)
    cov = np.cov(rng.normal(0, 0.04, (5, 40)) + rng.normal(0, 0.02, 40))
    means = pd.DataFrame(rng.uniform(0.002, 0.02, (5, 3)), NAMES, ["x", "y", "z"])
    return means, pd.DataFrame(cov, NAMES, NAMES)


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("seed", range(2))
def test_against_quadrature_and_a_general_optimizer(seed, limits):
    means, cov = problem(seed)
    nodes, sizes = np.polynomial.legendre.leggauss(8)
    rates, table, matrix = (nodes + 1) / 2 * HIGH, means.to_numpy(), cov.to_numpy()
    tangents = [[max_sharpe(means[s], cov, rate, **limits) for rate in rates] for s in means]
    best = np.array(
        [[(p.expected_return - p.rate) / p.volatility for p in row] for row in tangents]
    )

    def score(w):
        sharpes = ((w @ table)[:, None] - rates) / np.sqrt(w @ matrix @ w)
        return (sharpes / best @ sizes / 2).mean()

    # The variables are what is bought and sold from a start, so that every limit is linear.
    start = np.array(limits.get("previous_weights", np.zeros(5)))
    least = -1 if limits.get("allow_short") else 0
    most = limits.get("max_gross", 2 * limits.get("max_turnover", 1))

    def weights(x):
        return start + x[:5] - x[5:]

    rules = [
        {"type": "eq", "fun": lambda x: weights(x).sum() - 1},
        {"type": "ineq", "fun": lambda x: weights(x) - least},
        {"type": "ineq", "fun": lambda x: limits.get("max_weight", 9) - weights(x)},
        {"type": "ineq", "fun": lambda x: most - x.sum()},
    ]
    first = np.append(0.2 - start, np.zeros(5))
    found = minimize(
        lambda x: -score(weights(x)), first, bounds=[(0, 2)] * 10, constraints=rules, tol=1e-14
    )
    ours = mcesr(means, cov, 0, HIGH, **limits)
    assert ours.weights.tolist() == pytest.approx(weights(found.x), abs=1e-4)
    assert ours.cross_efficiency == pytest.approx(-found.fun, abs=1e-6)
    pulls = 1 / best @ sizes
    assert ours.scenario_shares.tolist() == pytest.approx(pulls / pulls.sum(), abs=1e-6)
    equal = np.full(5, 0.2)
    assert average_cross_efficiency(equal, means, cov, 0, HIGH, **limits) == pytest.approx(
        score(equal), abs=1e-6
    )


def test_one_scenario_is_the_papers_portfolio():
    means, cov = problem(0)
    one, plain = mcesr(means[["x"]], cov, 0, HIGH), mcesr(means["x"], cov, 0, HIGH)
    assert one.weights.tolist() == pytest.approx(plain.weights.tolist(), abs=1e-12)
    assert (one.rate, one.cross_efficiency) == pytest.approx((plain.rate, plain.cross_efficiency))


@pytest.mark.parametrize("margin", [-0.01, 0, 1e-9, 1e-5])
def test_a_scenario_with_no_tangent_or_almost_none_counts_for_next_to_nothing(margin):
    means, cov = problem(1)
    slump = pd.Series([HIGH + margin, -0.01, -0.02, -0.01, -0.005], NAMES)
    sound, mixed = mcesr(means, cov, HIGH, HIGH), mcesr(means.assign(slump=slump), cov, HIGH, HIGH)
    assert mixed.scenario_shares["slump"] < 0.01
    assert mixed.weights.tolist() == pytest.approx(sound.weights.tolist(), abs=0.02)


def test_what_is_refused():
    means, cov = problem(0)
    with pytest.raises(NoTangencyError):
        mcesr(-means, cov, 0, HIGH)
    with pytest.raises(InputError, match="a row per asset"):
        mcesr(means.T, cov)
    with pytest.raises(InputError, match="method='exact'"):
        mcesr(means, cov, method="grid")


def test_an_array_of_scenarios_takes_its_names_from_cov():
    means, cov = problem(0)
    usual = mcesr(means, cov, 0.0, HIGH).weights
    pd.testing.assert_series_equal(mcesr(means.to_numpy(), cov, 0.0, HIGH).weights, usual)
    assert mcesr(means.to_numpy(), cov.to_numpy(), 0.0, HIGH).weights.tolist() == pytest.approx(
        usual.tolist()
    )
