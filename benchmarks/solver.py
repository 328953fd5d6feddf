"""One exact no-short MCESR, beside one max-Sharpe solve by a peer and beside the paper's grid."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxopt import matrix, solvers, spmatrix
from pypfopt import EfficientFrontier
from skfolio.optimization import MeanRisk, ObjectiveFunction
from skfolio.prior import BasePrior, EmpiricalPrior

from mcesr_bt import estimate, mcesr

SIZES = (10, 50, 200, 500)
RF_MAX = 0.05 / 52
GRID_STEPS = 100
MAX_TURNOVER = 0.2
SECONDS = 1.0  # spent on repeating each measurement


def run() -> list[tuple[str, str, float, str]]:
    """Rows of the work, what it is measured beside, how many times faster it is, and the target."""
    beside_peer, beside_grid, variants = [], [], []
    for assets in SIZES:
        returns = weekly_returns(assets)
        mean, cov = estimate(returns)
        ours, portfolio = fastest(partial(mcesr, mean, cov, 0.0, RF_MAX))
        work = f"one exact no-short MCESR, {assets} assets"

        # The peers are handed the MCESR rate, so they must arrive at the same weights.
        prior = EmpiricalPrior().fit(returns)
        peers = {
            "PyPortfolioOpt": fastest(partial(by_pypfopt, mean, cov, portfolio.rate)),
            "skfolio": fastest(partial(by_skfolio, returns, prior, portfolio.rate)),
        }
        for name, (_, weights) in peers.items():
            check(name, np.abs(weights - portfolio.weights).max(), 2e-3)
        name = min(peers, key=lambda peer: peers[peer][0])
        beside = f"one max-Sharpe solve by {name}"
        beside_peer.append((work, beside, peers[name][0] / ours, "at least 5; aim for 20"))

        seconds, rate = fastest(partial(by_grid, mean.to_numpy(), cov.to_numpy()))
        check("The grid", abs(rate - portfolio.rate), RF_MAX / GRID_STEPS)
        beside = f"the paper's grid of {GRID_STEPS + 1} cvxopt solves"
        beside_grid.append((work, beside, seconds / ours, "at least 50"))
        if assets <= 200:
            variants += [with_turnover(mean, cov), with_scenarios(returns, cov)]
    return beside_peer + beside_grid + variants


def with_turnover(mean: pd.Series, cov: pd.DataFrame) -> tuple[str, str, float, str]:
    """From equal weights, so that many assets trade."""
    held = pd.Series(1 / len(mean), mean.index)
    limits = {"previous_weights": held, "max_turnover": MAX_TURNOVER}
    ours, portfolio = fastest(partial(mcesr, mean, cov, 0.0, RF_MAX, **limits))
    theirs, weights = fastest(partial(by_pypfopt, mean, cov, portfolio.rate, held.to_numpy()))
    check("PyPortfolioOpt", np.abs(weights - portfolio.weights).max(), 2e-3)
    work = f"one MCESR with a turnover limit, {len(mean)} assets"
    return work, "one max-Sharpe solve by PyPortfolioOpt, same limit", theirs / ours, "at least 1"


def with_scenarios(returns: pd.DataFrame, cov: pd.DataFrame) -> tuple[str, str, float, str]:
    """The sample mean, the last year's, the equilibrium mean, and equal means."""
    mean, risk = returns.mean(), cov.mean()
    scenarios = [mean, returns.tail(52).mean(), 0.002 * risk / risk.mean(), 0 * mean + 0.002]
    ours, portfolio = fastest(partial(mcesr, pd.concat(scenarios, axis=1), cov, 0.0, RF_MAX))
    blend = pd.Series(portfolio.moments.mean, mean.index)
    theirs, weights = fastest(partial(by_pypfopt, blend, cov, portfolio.rate))
    check("PyPortfolioOpt", np.abs(weights - portfolio.weights).max(), 2e-3)
    work = f"one MCESR over four scenarios, {len(mean)} assets"
    return work, "one max-Sharpe solve by PyPortfolioOpt", theirs / ours, "at least 1"


def weekly_returns(assets: int) -> pd.DataFrame:
    """Stock-like returns: a market, five sectors and noise, with twice as many weeks as assets."""
    rng = np.random.default_rng(assets)
    weeks = max(260, 2 * assets)
    swings = rng.normal(0.0, 0.02, (weeks, 1))
    market = (swings - swings.mean()) * rng.uniform(0.5, 1.5, assets)
    sectors = rng.normal(0.0, 0.015, (weeks, 5))[:, rng.integers(5, size=assets)]
    noise = rng.normal(size=(weeks, assets)) * rng.uniform(0.02, 0.05, assets)
    names = [f"S{number}" for number in range(assets)]
    return pd.DataFrame(0.002 + market + sectors + noise, columns=names)


def fastest(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least CPU time over repeats, which a busy machine disturbs least, and a result."""
    best, spent, repeats = math.inf, 0.0, 0
    while spent < SECONDS or (repeats < 5 and spent < 10 * SECONDS):
        start = time.process_time()
        result = work()
        seconds = time.process_time() - start
        best, spent, repeats = min(best, seconds), spent + seconds, repeats + 1
    return best, result


def check(name: str, gap: float, most: float) -> None:
    if not gap <= most:
        raise RuntimeError(
            f"{name} differs from mcesr() by {gap:.2g}, so the times do not compare."
        )


def by_pypfopt(
    mean: pd.Series, cov: pd.DataFrame, rate: float, held: np.ndarray | None = None
) -> pd.Series:
    # Its default solver is slower at every size, and can give up at 500 assets.
    frontier = EfficientFrontier(mean, cov, solver="CLARABEL")
    if held is not None:
        # max_sharpe solves for a multiple of the weights, so the limit must hold at any scale.
        total = cp.Variable()  # with the sum in its place, the problem is dense and far slower
        frontier.add_constraint(lambda z: cp.sum(z) - total == 0)
        frontier.add_constraint(
            lambda z: cp.norm1(z - held * total) - 2 * MAX_TURNOVER * total <= 0
        )
    return pd.Series(frontier.max_sharpe(risk_free_rate=rate))


class FittedPrior(BasePrior):
    """Hands skfolio its estimates ready-made, so that only its solve is timed."""

    def __init__(self, distribution: Callable[[], Any]) -> None:
        self.distribution = distribution  # a function, which scikit-learn clones without copying

    def fit(self, returns: Any, y: Any = None, **params: Any) -> FittedPrior:
        self.return_distribution_ = self.distribution()
        return self


def by_skfolio(returns: pd.DataFrame, prior: EmpiricalPrior, rate: float) -> pd.Series:
    model = MeanRisk(
        objective_function=ObjectiveFunction.MAXIMIZE_RATIO,
        prior_estimator=FittedPrior(lambda: prior.return_distribution_),
        risk_free_rate=rate,
    )
    return pd.Series(model.fit(returns).weights_, returns.columns)


def by_grid(mean: np.ndarray, cov: np.ndarray) -> float:
    """The MCESR rate by the paper's procedure, at cvxopt's default tolerances.

    `mcesr(method="grid")` also certifies each solve, which would flatter the comparison.
    """
    count = len(mean)
    fixed = (
        matrix(cov / cov.diagonal().mean()),
        matrix(np.zeros(count)),
        spmatrix(-1.0, range(count), range(count)),
        matrix(np.zeros(count)),
    )
    rates = np.linspace(0.0, RF_MAX, GRID_STEPS + 1)
    points = []
    for rate in rates:
        excess = matrix((mean - rate)[None, :] / (mean - rate).max())
        found = solvers.qp(*fixed, excess, matrix(1.0), options={"show_progress": False})
        weights = np.ravel(found["x"]) / sum(found["x"])
        points.append((weights @ mean, math.sqrt(weights @ cov @ weights)))
    means, risks = np.transpose(points)
    sharpes = (means[:, None] - rates) / risks[:, None]
    return float(rates[(sharpes / sharpes.diagonal()).mean(axis=1).argmax()])
