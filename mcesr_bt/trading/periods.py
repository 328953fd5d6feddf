"""Calendar arithmetic. A day is a date's ordinal, as in backtrader."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcesr_bt.errors import InputError

Days = NDArray[np.int64]

FREQUENCIES = ("daily", "weekly", "monthly")
MONTHS_IN = {"monthly": 1, "quarterly": 3, "yearly": 12}
DAYS_IN_YEAR = 365.25
UNIX_EPOCH = dt.date(1970, 1, 1).toordinal()


@lru_cache(maxsize=1 << 16)
def period_of(day: int, period: str) -> int:
    """A number that counts periods. Weeks run from Monday to Sunday."""
    if period == "daily":
        return day
    if period == "weekly":
        return (day - 1) // 7
    date = dt.date.fromordinal(day)
    return (12 * date.year + date.month - 1) // MONTHS_IN[period]


def periods_of(days: Days, period: str) -> Days:
    return days if period == "daily" else np.array([period_of(d, period) for d in days.tolist()])


def is_weekend(days: Any) -> Any:
    return (days - 1) % 7 >= 5


def periods_per_year(days: Days) -> float:
    """The customary number for bars on these days, or the measured one where none is near."""
    measured = (len(days) - 1) * DAYS_IN_YEAR / float(days[-1] - days[0])
    if not is_weekend(days).any() and (measured > 200 or np.median(np.diff(days)) <= 1):
        return 252.0
    nearest = min((1, 4, 12, 26, 52, 252, 365), key=lambda usual: abs(measured / usual - 1))
    return float(nearest) if abs(measured / nearest - 1) < 0.05 else measured


def as_day(name: str, value: Any) -> int:
    """A date, or a date written year first."""
    try:
        is_text = isinstance(value, str) and re.match(r"\d{4}($|-)", value)
        if is_text or isinstance(value, (dt.date, np.datetime64)):
            return pd.Timestamp(value).toordinal()
    except ValueError:
        pass
    raise InputError(f"{name} must be a date such as '2015-06-30', not {value!r}.")


def to_index(days: Days | Sequence[int]) -> pd.DatetimeIndex:
    microseconds = (np.asarray(days, dtype=np.int64) - UNIX_EPOCH) * 86_400_000_000
    return pd.DatetimeIndex(microseconds.view("datetime64[us]"), name="date", copy=False)


def to_days(index: pd.DatetimeIndex) -> Days:
    return index.values.astype("datetime64[D]").astype(np.int64) + UNIX_EPOCH
