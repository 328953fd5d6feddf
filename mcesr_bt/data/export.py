"""CSV that a spreadsheet opens without running anything."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

# Apostrophes in front count too, so that `unguard` undoes the guard exactly.
FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def guard(value: Any) -> Any:
    """A spreadsheet keeps a cell as text when it starts with an apostrophe."""
    return "'" + value if isinstance(value, str) and FORMULA.match(value) else value


def unguard(text: str) -> str:
    """The name that `to_csv` was given."""
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def to_csv(frame: pd.DataFrame) -> str:
    """The table and its index as CSV, with formula-like text guarded and numbers in full."""
    safe = frame.rename(index=guard, columns=guard)
    safe.index.names = [guard(name) for name in frame.index.names]
    safe.columns.names = [guard(name) for name in frame.columns.names]
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(guard))
    return safe.to_csv(lineterminator="\n")
