"""The first date on which every candidate has a full window."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcesr_bt.data.periods import to_days
from mcesr_bt.errors import McesrError
from mcesr_bt.runs.backtests import backtest
from mcesr_bt.runs.search.grid import Candidate
from mcesr_bt.runs.search.trial import FEWEST_BARS, silence
from mcesr_bt.strategies import RebalancingStrategy
from mcesr_bt.trading.params import WINDOW


class Opening(NamedTuple):
    """A window's lookback and frequency, and the date on which it is first full."""

    date: dt.date
    window: dict[str, Any]


class _Full(Exception):
    """Carries the date out of Cerebro."""


class _Scout(RebalancingStrategy):
    """Ends its run at the first decision, so the engine itself says when that is."""

    def target_weights(self, returns: pd.DataFrame) -> None:
        raise _Full(self.decision_date())


def openings(prices: pd.DataFrame, candidates: Iterable[Candidate], start: Any) -> list[Opening]:
    """Of each window that fills in time to be scored, earliest first."""
    windows = [{name: c.setting(name) for name in WINDOW} for c in candidates]
    days, found = np.unique(to_days(prices.index)), []
    for window in {repr(window): window for window in windows}.values():
        try:
            with silence():
                backtest(prices, _Scout, start=start, **window)
        except _Full as full:
            (date,) = full.args
            if (days >= date.toordinal()).sum() >= FEWEST_BARS:
                found.append(Opening(date, window))
        except McesrError:
            continue  # its candidates fail in their own runs, with the reason
    return sorted(found, key=lambda opening: opening.date)
