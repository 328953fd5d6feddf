"""One file's table -> a frame with a row per date and a column per asset."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mcesr_bt.data.export import unguard
from mcesr_bt.data.reader.bars import find_close
from mcesr_bt.data.reader.dates import read_dates
from mcesr_bt.data.reader.files import MAX_CELLS, check_limit
from mcesr_bt.data.reader.layout import CHOOSE, Layout
from mcesr_bt.data.reader.numbers import percent_signs, read_numbers
from mcesr_bt.data.reader.options import Notes, Options, option
from mcesr_bt.data.reader.returns import SENTINELS, are_gross_returns, are_returns, find_unit
from mcesr_bt.data.reader.table import Table
from mcesr_bt.errors import DataError, listing

# No provider has more fields than this in a bar.
BAR_COLUMNS = 20


def read_frame(
    table: Table, layout: Layout, stem: str, picked: bool, options: Options, notes: Notes
) -> pd.DataFrame:
    """Prices, or decimal returns. `picked` says that the user named these columns as assets."""
    names, columns = list(layout.assets), list(layout.assets.values())
    days = read_dates(table, options, notes)
    values = read_numbers(table, columns, options)
    if layout.taken and np.isnan(values).all():
        raise DataError(f"{table.name}: column {layout.taken[0]} holds no value. {CHOOSE}")
    returns = options.returns or table.french
    if not any(table.header) and names != [""]:
        names, columns, values = name_by_position(table, layout, stem, days, values, notes)
    elif not (returns or picked or layout.taken) and len(columns) <= BAR_COLUMNS:
        close = find_close(values[np.argsort(days, kind="stable")], headerless=False)
        if close is not None:
            raise DataError(
                f"{table.name}: the columns look like one asset's open, high, low and close, with "
                f"{names[close]} as the close. {CHOOSE} "
                "If they are assets, name them with --assets."
            )
    if returns:
        values = as_returns(table, columns, days, values, options, notes)
    else:
        values = as_prices(table, columns, values, notes)

    codes: np.ndarray = np.zeros(len(days), dtype=int)
    tickers = [""]
    if layout.ticker is not None:
        codes, tickers = read_tickers(table, layout.ticker)
    keys, values = one_per_key(table, days.astype(int) * len(tickers) + codes, values, options)
    day_numbers, codes = np.divmod(keys, len(tickers))
    if len(tickers) > 1:
        rows, day_numbers = pd.factorize(day_numbers, sort=True)
        check_limit(table.name, len(day_numbers) * len(tickers), MAX_CELLS, "dates times assets")
        wide = np.full((len(day_numbers), len(tickers)), np.nan)
        wide[rows, codes] = values[:, 0]
        names, values = tickers, wide
    index = pd.DatetimeIndex(day_numbers.astype("datetime64[D]").astype("datetime64[ns]"))
    frame = pd.DataFrame(values, index, [name or stem for name in names], copy=False)
    return frame if index.is_monotonic_increasing else frame.sort_index()


def name_by_position(
    table: Table, layout: Layout, stem: str, days: np.ndarray, values: np.ndarray, notes: Notes
) -> tuple[list[str], list[int], np.ndarray]:
    """With no header, only the numbers can show whether the columns are bars or assets."""
    columns = list(layout.assets.values())
    order = np.argsort(days, kind="stable")
    if layout.ticker is not None:
        order = np.lexsort((days, read_tickers(table, layout.ticker)[0]))
    close = find_close(values[order], headerless=True)
    if close is not None:
        notes.note(
            f"With no header, took column {columns[close] + 1} as the close (see --price-column)",
            table.name,
        )
        return [""], [columns[close]], values[:, [close]]
    if layout.ticker is not None:
        raise DataError(f"{table.name} has no header to say which column is the price. {CHOOSE}")
    notes.note("With no header, took every column as an asset (see --price-column)", table.name)
    return [f"{stem}_{column + 1}" for column in columns], columns, values


def as_prices(table: Table, columns: list[int], values: np.ndarray, notes: Notes) -> np.ndarray:
    suspect = are_returns(values) | percent_signs(table, columns)
    if suspect.any():
        labels = listing(table.label(columns[n]) for n in np.flatnonzero(suspect))
        rest = "" if suspect.all() else ", or name the other columns with --assets"
        raise table.error(
            int((values[:, suspect] < 0).any(axis=1).argmax()),
            f"the values of {labels} look like returns, not prices. "
            f"If the table holds returns, give --returns (returns=True){rest}.",
        )
    # Only a warning, because a pegged currency looks the same.
    if are_gross_returns(values):
        notes.warn(
            "The prices look like 1 + return; if so, subtract 1 and give --returns", table.name
        )
    unusable = values <= 0
    if unusable.any():
        line = table.lines[unusable.any(axis=1).argmax()]
        notes.warn(
            "Zero or negative prices count as missing",
            f"{table.name} ({unusable.sum()}, from line {line})",
        )
        values[unusable] = np.nan
    return values


def as_returns(
    table: Table,
    columns: list[int],
    days: np.ndarray,
    values: np.ndarray,
    options: Options,
    notes: Notes,
) -> np.ndarray:
    values[np.isin(values, SENTINELS)] = np.nan
    signed = percent_signs(table, columns)
    unit = "percent" if table.french or signed.all() else options.returns_unit
    if unit is None:
        unit = find_unit(table.name, values[:, ~signed], days)
        notes.note(f"Judged the returns to be in {unit} form (see --returns-unit)", table.name)
    returns = values / np.where(signed | (unit == "percent"), 100, 1)
    # A price of zero counts as missing, which would hide the loss.
    if (ruin := returns <= -1).any():
        row, n = np.argwhere(ruin)[0]
        raise table.error(
            row,
            f"{values[row, n]:g} in column {table.label(columns[n])} is a loss of 100% or more, "
            f"which leaves no price. Check {option('returns_unit')} and {option('missing')}.",
        )
    return returns


def read_tickers(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the tickers, and the tickers as first spelled."""
    codes, cells = pd.factorize(np.array(table.cells(column), dtype=object))
    # Spreadsheets put an apostrophe before a code that must stay text.
    names = [cell[1:] if cell.startswith("'") and cell[1:].isdigit() else cell for cell in cells]
    if "" in names and len(names) > 1:
        raise table.error(
            int((codes == names.index("")).argmax()),
            f"column {table.label(column)} names no asset. "
            f"Correct the line, or give {option('ticker_column')}.",
        )
    merged, _ = pd.factorize(np.array([name.casefold() for name in names], dtype=object))
    firsts = np.unique(merged, return_index=True)[1]
    return merged[codes], [unguard(names[n]) for n in firsts]


def one_per_key(
    table: Table, keys: np.ndarray, values: np.ndarray, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """Merge the rows of one date and asset. They must agree, unless told which one counts."""
    ordered = np.sort(keys, kind="stable")
    if (ordered[1:] != ordered[:-1]).all():
        return keys, values
    groups = pd.DataFrame(values).groupby(keys)
    if options.repeats is None:
        firsts = groups.transform("first").to_numpy()
        if (clash := (values != firsts) & ~np.isnan(values)).any():
            row, n = np.argwhere(clash)[0]
            earlier = ((keys == keys[row]) & ~np.isnan(values[:, n])).argmax()
            raise table.error(
                row,
                f"the day of {table.date_cells[row]!r} is on line {table.lines[earlier]} too, with "
                f"{firsts[row, n]:.10g} there and {values[row, n]:.10g} here. If these are "
                f"different assets, give {option('ticker_column')}. If they are times of one day "
                f"or corrections, give {option('repeats')} as last or first.",
            )
    # In a file that runs newest first, a day's last bar is its top one.
    backwards = np.sign(np.diff(keys)).sum() < 0
    merged = groups.last() if (options.repeats == "last") != backwards else groups.first()
    return merged.index.to_numpy(), merged.to_numpy()
