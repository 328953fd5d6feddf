"""The prices and settings that the benchmarks of whole runs share."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

ASSETS, DAYS = 20, 2520  # the usual size
WINDOW = 252
SETTINGS: dict[str, Any] = {"lookback": WINDOW, "frequency": "daily", "rebalance": "monthly"}


@cache
def market(assets: int = ASSETS, days: int = DAYS) -> pd.DataFrame:
    """Seeded daily prices with one common factor, which rise enough for every peer to solve."""
    rng = np.random.default_rng(0)
    common = rng.normal(0, 0.008, (days, 1)) * rng.uniform(0.5, 1.5, assets)
    returns = 6e-4 + common + rng.normal(size=(days, assets)) * rng.uniform(0.01, 0.02, assets)
    dates = pd.bdate_range("2000-01-03", periods=days)
    return pd.DataFrame(50 * (1 + returns).cumprod(axis=0), dates).add_prefix("S")
