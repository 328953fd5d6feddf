"""Problems, and answers to them that share no code with the package."""

import itertools

import numpy as np
import pandas as pd
from cvxopt import matrix, solvers

GROUPS = {"first": (["A", "B", "C"], 0.35, 0.45), "overlap": (["C", "D"], None, 0.2)}
LIMITS = {
    "long-only": {},
    "shorts": {"allow_short": True},
    "min_weight": {"min_weight": 0.05},
    "max_weight": {"max_weight": 0.25},
    "by name": {"min_weight": {"A": 0.2}, "max_weight": {"B": 0.0, "C": 0.1}},
    "groups": {"groups": GROUPS},
    "max_gross": {"allow_short": True, "max_gross": 1.3},
    "shorts, min_weight": {"allow_short": True, "min_weight": -0.05},
    "shorts, max_weight": {"allow_short": True, "max_weight": 0.3},
    "shorts, groups": {"allow_short": True, "groups": GROUPS},
    "everything": {
        "allow_short": True,
        "min_weight": -0.1,
        "max_weight": 0.35,
        "max_gross": 1.3,
        "groups": GROUPS,
    },
}


def market(seed, assets=7, periods=60):
    """Monthly estimates in percent, with every mean between 0.6 and 1.6."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(periods, 1)) * rng.uniform(1, 4, assets)
    returns = common + rng.normal(size=(periods, assets)) * rng.uniform(2, 5, assets)
    names = [chr(ord("A") + number) for number in range(assets)]
    mean = pd.Series(rng.uniform(0.6, 1.6, assets), names)
    return mean, pd.DataFrame(np.cov(returns.T), names, names)


def abc(mean, cov):
    """The paper's three constants."""
    inverse, mean = np.linalg.inv(cov), np.asarray(mean)
    return mean @ inverse @ mean, inverse.sum(), inverse.sum(axis=0) @ mean


def sharpe(weights, mean, cov, rate):
    weights = np.asarray(weights)
    return (weights @ np.asarray(mean) - rate) / np.sqrt(weights @ np.asarray(cov) @ weights)


def linear_limits(names, allow_short=False, min_weight=None, max_weight=None, groups=None, **_):
    """Rows and bounds with rows @ weights <= bounds."""
    sums = list((groups or {}).values())
    for name in names:
        least, most = (b.get(name) if isinstance(b, dict) else b for b in (min_weight, max_weight))
        sums.append(([name], least if allow_short else least or 0.0, most))
    rows, bounds = [np.zeros(len(names))], [1.0]
    for members, least, most in sums:
        for sign, bound in ((-1.0, least), (1.0, most)):
            if bound is not None:
                rows.append(sign * names.isin(members))
                bounds.append(sign * bound)
    return np.array(rows), np.array(bounds)


def is_allowed(weights, tolerance=1e-12, **limits):
    rows, bounds = linear_limits(weights.index, **limits)
    gross = weights.abs().sum() - limits.get("max_gross", np.inf)
    return max(abs(weights.sum() - 1), gross, *(rows @ weights - bounds)) <= tolerance


def least_variance(cov, equations, values, **limits):
    """The weights of the allowed x of any size with equations @ x = values and least variance."""
    count = len(cov)
    rows, bounds = linear_limits(cov.index, **limits)
    rows, quadratic = rows - bounds[:, None], cov.to_numpy()
    equations = np.array(equations, dtype=float)
    if "max_gross" in limits:  # further variables, each at least the size of one holding
        eye, one = np.eye(count), np.ones(count)
        gross = [-limits["max_gross"] * one, one]
        rows = np.block([[rows, 0 * rows], [eye, -eye], [-eye, -eye], gross])
        quadratic = np.pad(quadratic, (0, count))
        equations = np.pad(equations, ((0, 0), (0, count)))
    problem = (quadratic, np.zeros(len(quadratic)), rows, np.zeros(len(rows)), equations, values)
    found = solvers.qp(
        *(matrix(np.array(part, dtype=float)) for part in problem),
        kktsolver="ldl",
        options={"show_progress": False, "abstol": 0.0, "reltol": 1e-11},
    )
    assert found["status"] == "optimal"
    holdings = np.ravel(found["x"])[:count]
    return pd.Series(holdings / holdings.sum(), cov.index)


def tangent_by_qp(mean, cov, rate, **limits):
    return least_variance(cov, [mean - rate], [1.0], **limits)


def tangent_by_trial(mean, cov, rate):
    """The long-only tangent portfolio, from the closed form on every subset of the assets."""
    mean, cov, allowed = np.asarray(mean), np.asarray(cov), []
    for held in map(np.array, itertools.product([True, False], repeat=len(mean))):
        holdings = np.zeros(len(mean))
        holdings[held] = np.linalg.solve(cov[held][:, held], mean[held] - rate)
        if held.any() and holdings[held].min() > 0:
            allowed.append(holdings / holdings.sum())
    return max(allowed, key=lambda weights: sharpe(weights, mean, cov, rate))


class Definition:
    """The average cross-efficiency as the paper defines it, by Gauss-Legendre quadrature."""

    def __init__(self, mean, cov, low, high, solve=tangent_by_qp, nodes=40, **limits):
        points, masses = np.polynomial.legendre.leggauss(nodes)
        self.mean, self.cov, self.masses = mean, cov, masses / 2
        self.rates = low + (points + 1) / 2 * (high - low)
        self.tangents = [solve(mean, cov, rate, **limits) for rate in self.rates]
        self.best = np.array(
            [sharpe(w, mean, cov, rate) for w, rate in zip(self.tangents, self.rates, strict=True)]
        )
        self.rate = np.average(self.rates, weights=self.masses / self.best)

    def score(self, weights):
        return self.masses @ (sharpe(weights, self.mean, self.cov, self.rates) / self.best)
