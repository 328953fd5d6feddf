"""Price files -> one table of adjusted closes."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import pandas as pd

from mcesr_bt.data.selection import as_names, select


def french_table(path: Any) -> pd.DataFrame | None:
    text = Path(path).read_text()
    if not text.startswith("This file was created"):
        return None
    block = next(b for b in text.split("\n\n") if "\n19" in b).strip("\n").splitlines()
    top = next(i for i, line in enumerate(block) if line.startswith((",", "X1")))
    table = pd.read_csv(io.StringIO("\n".join(block[top:])), index_col=0).rename(columns=str.strip)
    table.index = pd.to_datetime(table.index.astype(str), format="%Y%m") + pd.offsets.MonthEnd(0)
    return table.where(table > -99.9) / 100


def read_prices(
    source: Any, *, assets: Any = None, start: Any = None, end: Any = None, **options: Any
) -> pd.DataFrame:
    """Adjusted closes, a column per asset."""
    path = source[0] if isinstance(source, (list, tuple)) else source
    table = french_table(path)
    if table is None:
        table = pd.read_csv(path, index_col=0, parse_dates=True).sort_index()
    else:
        table = table.reindex(table.index.insert(0, table.index[0] - pd.offsets.MonthEnd()))
        base = table.isna() & table.shift(-1).notna() & table.ffill().isna()
        table = 100 * (1 + table.mask(base, 0.0)).cumprod()
    table.attrs["source"] = Path(path).name
    return select(table, as_names(assets), start, end)
