"""What the frontier and the cross-efficiency chart share: the portfolios that exist."""

from __future__ import annotations

from mcesr_bt.errors import NoTangencyError
from mcesr_bt.portfolio.moments import Array
from mcesr_bt.portfolio.optimizer import Optimizer


def tangent_at(optimizer: Optimizer, rate: float) -> Array | None:
    return optimizer.weights(rate) if optimizer.has_tangent(rate) else None


def usable_interval(
    optimizer: Optimizer, rf_min: float, rf_max: float | None
) -> tuple[float, float] | None:
    """As in `MCESRStrategy`, an interval that reaches too far is cut at the GMV mean."""
    for high in (rf_max, None):
        try:
            return optimizer.interval(rf_min, high)
        except NoTangencyError:
            continue
    return None
