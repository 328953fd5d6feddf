"""Spells of membership of an index, from a table or from a file as it was published."""

from __future__ import annotations

import csv
import io
import os
import re

import pandas as pd

from mcesr_bt.data.reader.files import as_paths, read_files
from mcesr_bt.data.reader.options import Notes, Options
from mcesr_bt.data.reader.text import as_texts
from mcesr_bt.errors import DataError, listing

# The usual headings, best first, without their spaces and punctuation.
HEADINGS = {
    "asset": ("asset", "symbol", "ticker", "code", "permno", "name"),
    "start": ("start", "startdate", "optin", "from", "added", "dateadded", "joined", "in"),
    "end": ("end", "enddate", "optout", "to", "thru", "removed", "dateremoved", "left", "out"),
}


def as_spells(table: pd.DataFrame, owner: str = "universe") -> pd.DataFrame:
    """The columns asset, start and end. A spell lasts from its start to the day before its end.

    A date that is empty leaves the spell open on that side.
    """
    titles = {re.sub(r"[\W_]", "", str(title)).lower(): title for title in table.columns}
    spells = pd.DataFrame()
    for column, usual in HEADINGS.items():
        if (title := next((titles[t] for t in usual if t in titles), None)) is None:
            raise DataError(
                f"{owner} has no column {column}, only {listing(table.columns)}. "
                "Give it the columns asset, start and end."
            )
        cells = table[title].astype("string").str.strip().replace("", None).reset_index(drop=True)
        spells[column] = cells if column == "asset" else _dates(cells, f"{owner}'s {title}")
    spells = spells.dropna(subset="asset")
    if len(backwards := spells["asset"][spells["end"] < spells["start"]]):
        raise DataError(f"In {owner}, a spell of {listing(backwards)} ends before it starts.")
    spells.attrs.update(table.attrs)
    return spells


def _dates(cells: pd.Series, owner: str) -> pd.Series:
    # Other spellings are refused because 01/02/2020 has two readings.
    days = cells.str.replace(r"^(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)([ T].*)?$", r"\1-\2-\3", regex=True)
    dates = pd.to_datetime(days, format="%Y-%m-%d", errors="coerce")
    if len(bad := cells[dates.isna() & cells.notna()]):
        raise DataError(f"{owner} has {bad.iloc[0]!r}. Write dates year first: 2020-01-31.")
    return dates


def read_membership(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The spells in a file with a header row."""
    notes = Notes()
    file = next(read_files(as_paths(path), notes))
    text = next(iter(as_texts(file, Options(), notes).values()), "")
    separator = max(",;\t|", key=text.partition("\n")[0].count)
    try:
        header, *rows = filter(None, csv.reader(io.StringIO(text), delimiter=separator))
    except (csv.Error, ValueError):
        raise DataError(f"{path} is no table. Give a CSV file with a header row.") from None
    table = pd.DataFrame([dict(zip(header, row, strict=False)) for row in rows], columns=header)
    table.attrs["source"] = os.path.basename(file.name)
    return as_spells(table, str(path))
