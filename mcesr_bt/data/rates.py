"""A file of interest rates -> annual decimal rates."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mcesr_bt.data.prices import french_table


def read_rates(path: Any, *, column: str | None = None, percent: bool = False) -> pd.Series:
    """Annual decimal rates by the date on which each is known."""
    table = french_table(path)
    if table is not None:
        return table[column or "RF"] * 12
    table = pd.read_csv(path, index_col=0, parse_dates=True, na_values=".")
    return table[column or table.columns[0]].dropna() / (100 if percent else 1)
