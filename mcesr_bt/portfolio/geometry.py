"""The efficient frontier, and how close any portfolio comes to it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mcesr_bt.errors import check_count, check_number
from mcesr_bt.portfolio.cone import Piece
from mcesr_bt.portfolio.limits import LimitKeywords, Limits
from mcesr_bt.portfolio.optimizer import Optimizer
from mcesr_bt.portfolio.portfolios import Portfolio

if TYPE_CHECKING:
    from typing_extensions import Unpack


def frontier(
    mean: Any,
    cov: Any,
    *,
    points: int = 100,
    max_return: float | None = None,
    **limits: Unpack[LimitKeywords],
) -> pd.DataFrame:
    """The columns `expected_return` and `volatility` along the efficient frontier.

    It runs from the GMV portfolio to `max_return`, in the units of `mean`, or to the highest
    attainable mean. An endless frontier stops, by default, at three times the GMV volatility.
    """
    optimizer = Optimizer(mean, cov, Limits(**limits))
    path = optimizer.whole_path()
    top, last = optimizer.highest_mean, path[-1][2]
    if max_return is not None:
        top = min(top, check_number("max_return", max_return))
    elif top == math.inf:
        top = last.apex + last.slope * math.sqrt(max(9 * path[0][2].floor ** 2 - last.floor**2, 0))
    bottom = optimizer.gmv_mean
    targets = np.linspace(bottom, max(top, bottom), check_count("points", points, 2))
    # A corner of the allowed region is one point, which the pieces beside it share.
    arcs = [(_mean_at(p, end), p) for _, end, p in path if p.slope] or [(top, last)]
    risks = []
    for target in targets:
        piece = next((p for end, p in arcs if target <= end), arcs[-1][1])
        rise = (target - piece.apex) / piece.slope if piece.slope else 0.0
        risks.append(math.hypot(piece.floor, rise))
    return pd.DataFrame({"expected_return": targets, "volatility": risks})


def _mean_at(piece: Piece, rate: float) -> float:
    if rate >= piece.apex:
        return math.inf
    return piece.apex + (piece.slope * piece.floor) ** 2 / (piece.apex - rate)


def asymptote(mean: Any, cov: Any) -> tuple[float, float]:
    """The line that the frontier with short sales approaches, as (intercept, slope).

    The intercept is the GMV portfolio's mean, and the slope is mean per unit of volatility.
    """
    piece = Optimizer(mean, cov, Limits(allow_short=True)).whole_path()[0][2]
    return piece.apex, piece.slope


def cross_efficiency(
    weights: Any, mean: Any, cov: Any, rf: float, **limits: Unpack[LimitKeywords]
) -> float:
    """A portfolio's Sharpe ratio at the rate `rf` over the best that the limits allow there.

    `weights` is a `Portfolio`, a Series, a mapping or an array. `rf` is in the units of `mean`;
    pass another portfolio's `rate` to see this one through its eyes.
    """
    return average_cross_efficiency(weights, mean, cov, check_number("rf", rf), rf, **limits)


def average_cross_efficiency(
    weights: Any,
    mean: Any,
    cov: Any,
    rf_min: float = 0.0,
    rf_max: float | None = None,
    **limits: Unpack[LimitKeywords],
) -> float:
    """The average of `cross_efficiency` over [rf_min, rf_max]: the score that MCESR maximizes."""
    optimizer = Optimizer(mean, cov, Limits(**limits))
    if isinstance(weights, Portfolio):
        weights = weights.weights
    low, high = optimizer.interval(rf_min, rf_max)
    given = optimizer.moments.weights_of(weights)
    optimizer.require_finite_score(given, high)
    _, rate, scale = optimizer.best(low, high)
    return scale * optimizer.sharpe(given, rate)
