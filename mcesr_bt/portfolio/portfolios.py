"""The four portfolios."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mcesr_bt.errors import check_choice, check_count, check_number
from mcesr_bt.portfolio.cone import GMV_RATE
from mcesr_bt.portfolio.limits import Bound, Groups, Limits
from mcesr_bt.portfolio.moments import Array, Moments
from mcesr_bt.portfolio.optimizer import Optimizer


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Weights that add up to 1, with figures in the units and period of the mean.

    Attributes
    ----------
    rate
        The risk-free rate at which this is the tangent portfolio. None for GMV.
    cross_efficiency
        MCESR only: the average, over the interval, of its Sharpe ratio over the best one.
    """

    weights: pd.Series
    expected_return: float
    volatility: float
    rate: float | None = None
    cross_efficiency: float | None = None
    moments: Moments | None = field(default=None, repr=False)


def gmv(
    mean: Any,
    cov: Any,
    *,
    allow_short: bool = False,
    min_weight: Bound = None,
    max_weight: Bound = None,
    max_gross: float | None = None,
    groups: Groups = None,
) -> Portfolio:
    """The global minimum variance portfolio.

    Parameters
    ----------
    mean, cov
        Arrays or pandas objects, per period. Labels are matched.
    allow_short
        Whether weights may be negative.
    min_weight, max_weight
        Shares of value: one number for every asset, or a mapping from names to numbers.
    max_gross
        The most that the absolute weights may add up to.
    groups
        Limits on sums of weights, as ``{"banks": (["BBVA", "SAN"], 0.0, 0.3)}``.

    Examples
    --------
    >>> gmv([0.1, 0.2], [[1, 0], [0, 3]]).weights.round(2).tolist()
    [0.75, 0.25]
    """
    limits = Limits(allow_short, min_weight, max_weight, max_gross, groups)
    optimizer = Optimizer(mean, cov, limits)
    return _portfolio(optimizer, optimizer.weights(GMV_RATE))


def tangent(
    mean: Any,
    cov: Any,
    *,
    allow_short: bool = False,
    min_weight: Bound = None,
    max_weight: Bound = None,
    max_gross: float | None = None,
    groups: Groups = None,
) -> Portfolio:
    """The portfolio with the most mean per unit of volatility: `max_sharpe` at a rate of 0."""
    limits = Limits(allow_short, min_weight, max_weight, max_gross, groups)
    return max_sharpe(mean, cov, 0.0, **vars(limits))


def max_sharpe(
    mean: Any,
    cov: Any,
    rf: float = 0.0,
    *,
    allow_short: bool = False,
    min_weight: Bound = None,
    max_weight: Bound = None,
    max_gross: float | None = None,
    groups: Groups = None,
) -> Portfolio:
    """The portfolio with the best Sharpe ratio at the rate `rf`, in the units of `mean`.

    The limits are those of `gmv`. Raises `NoTangencyError` where there is no such portfolio.

    Examples
    --------
    >>> max_sharpe([0.2, 0.4], [[1, 0], [0, 1]], rf=0.1).weights.round(2).tolist()
    [0.25, 0.75]
    """
    rate = check_number("rf", rf)
    limits = Limits(allow_short, min_weight, max_weight, max_gross, groups)
    optimizer = Optimizer(mean, cov, limits)
    return _portfolio(optimizer, optimizer.weights(rate), rate)


def mcesr(
    mean: Any,
    cov: Any,
    rf_min: float = 0.0,
    rf_max: float | None = None,
    *,
    method: str = "exact",
    grid_steps: int = 100,
    allow_short: bool = False,
    min_weight: Bound = None,
    max_weight: Bound = None,
    max_gross: float | None = None,
    groups: Groups = None,
) -> Portfolio:
    """The maximum cross-efficiency Sharpe ratio portfolio for a rate in [rf_min, rf_max].

    The limits are those of `gmv`. Raises `NoTangencyError` if the interval reaches past the
    last rate that has a tangent portfolio.

    Parameters
    ----------
    rf_min, rf_max
        In the units of `mean`. An `rf_max` of None is the GMV portfolio's mean.
    method
        "exact", or "grid" for the paper's procedure on `grid_steps` + 1 rates.

    Examples
    --------
    >>> round(mcesr([0.2, 0.4], [[1, 0], [0, 1]], 0.0, 0.1).rate, 4)
    0.0529
    """
    check_choice("method", method, ("exact", "grid"))
    limits = Limits(allow_short, min_weight, max_weight, max_gross, groups)
    optimizer = Optimizer(mean, cov, limits)
    low, high = optimizer.interval(rf_min, rf_max)
    if method == "grid":
        return _best_on_grid(optimizer, low, high, check_count("grid_steps", grid_steps, 1))
    return best_over(optimizer, low, high)


def best_over(optimizer: Optimizer, low: float, high: float) -> Portfolio:
    """The exact MCESR portfolio over an interval that the optimizer has checked."""
    weights, rate, scale = optimizer.best(low, high)
    return _portfolio(optimizer, weights, rate, min(scale * optimizer.sharpe(weights, rate), 1.0))


def _best_on_grid(optimizer: Optimizer, low: float, high: float, steps: int) -> Portfolio:
    grid = np.unique(np.linspace(low, high, steps + 1))
    rates = np.array([rate for rate in grid if optimizer.has_tangent(rate)])
    candidates = [optimizer.weights(rate, by_cvxopt=True) for rate in rates]
    means, risks = np.array([optimizer.moments.point(weights) for weights in candidates]).T
    best_sharpes = (means - rates) / risks
    scores = (means * (1 / best_sharpes).mean() - (rates / best_sharpes).mean()) / risks
    winner = scores.argmax()
    return _portfolio(optimizer, candidates[winner], float(rates[winner]), float(scores[winner]))


def _portfolio(
    optimizer: Optimizer, weights: Array, rate: float | None = None, score: float | None = None
) -> Portfolio:
    labelled = pd.Series(weights, optimizer.moments.names, copy=False)
    return Portfolio(labelled, *optimizer.moments.point(weights), rate, score, optimizer.moments)
