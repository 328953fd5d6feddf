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
    """The interval that `MCESRStrategy` would use, if there is one."""
    try:
        return optimizer.usable_interval(rf_min, rf_max)[:2]
    except NoTangencyError:
        return None
