"""Changes in value after so many weeks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcesr_bt.analyzers.ledger import EquityCurve, Ledger, LedgerAnalyzer
from mcesr_bt.errors import check_count
from mcesr_bt.portfolio.moments import Array

WEEKS = (25, 50, 75)
QUANTILES = (0.05, 0.25, 0.75, 0.95)


def check_weeks(weeks: Any) -> list[int]:
    several = isinstance(weeks, Iterable) and not isinstance(weeks, str)
    return [check_count("weeks", horizon, 1) for horizon in (weeks if several else [weeks])]


def changes_after(curve: EquityCurve, weeks: int) -> Array:
    """The change from each day, before any ruin, whose horizon the curve reaches."""
    days, values = curve
    if not len(days):
        return values
    starts = (days + 7 * weeks <= days[-1]) & np.logical_and.accumulate(values > 0)
    ends = np.searchsorted(days, days[starts] + 7 * weeks, side="right") - 1
    return values[ends] / values[starts] - 1


def value_change(curve: EquityCurve, weeks: Iterable[int] = WEEKS) -> dict[Any, Any]:
    changes = {
        horizon: next(iter(changes_after(curve, horizon).tolist()), None) for horizon in weeks
    }
    return _flagged(changes, curve)


def rolling_value_change(curve: EquityCurve, weeks: Iterable[int] = WEEKS) -> dict[Any, Any]:
    return _flagged({horizon: _spread(changes_after(curve, horizon)) for horizon in weeks}, curve)


def _spread(changes: Array) -> dict[str, Any]:
    if not len(changes):
        return {"count": 0, **dict.fromkeys(("median", "quantiles", "worst", "best", "gains"))}
    return {
        "count": len(changes),
        "median": float(np.median(changes)),
        "quantiles": dict(zip(QUANTILES, np.quantile(changes, QUANTILES).tolist(), strict=True)),
        "worst": float(changes.min()),
        "best": float(changes.max()),
        "gains": float((changes > 0).mean()),
    }


def _flagged(result: dict[int, Any], curve: EquityCurve) -> dict[Any, Any]:
    return {**result, "ruined": curve.ruined} if curve.ruined else result


class ValueChange(LedgerAnalyzer):
    """`{25: 0.061, 50: 0.118, 75: None}`: the decimal change in value after so many `weeks`.

    It runs from `start`, by default the bar of the first order, to the last bar on or before
    the horizon. None means that the data ends first. A ruin adds the key "ruined", with its date.
    """

    params: dict[str, Any] = {"weeks": WEEKS}

    def start(self) -> None:
        super().start()
        self._weeks = check_weeks(self.p.weeks)

    def analyse(self, ledger: Ledger, curve: EquityCurve) -> dict[Any, Any]:
        return value_change(curve, self._weeks)


class RollingValueChange(ValueChange):
    """For each of `weeks`, the decimal changes from every start date, summed up.

    The keys are count, median, quantiles (5, 25, 75 and 95%), worst, best, and gains, which is
    the share of changes above 0.
    """

    def analyse(self, ledger: Ledger, curve: EquityCurve) -> dict[Any, Any]:
        return rolling_value_change(curve, self._weeks)
