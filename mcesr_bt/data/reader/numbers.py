"""A table's columns -> floats. The whole table decides what the decimal mark is."""

from __future__ import annotations

import io
import itertools
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from mcesr_bt.data.reader.decimals import read_decimals
from mcesr_bt.data.reader.options import Options, option
from mcesr_bt.data.reader.spellings import CURRENCY, MISSING, is_missing, marks_shown, numbers
from mcesr_bt.data.reader.table import Table

NA_VALUES = [*MISSING, *map(str.upper, MISSING), "NaN", "None", "Null"]
# Before 3.1, pandas' fast parser can miss the last bit of a number with over 15 digits.
OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
EXACT: dict[str, Any] = {"float_precision": "round_trip"} if OLD_PANDAS else {}


def read_numbers(table: Table, columns: list[int], options: Options) -> np.ndarray:
    """The columns' values, a row for each of the table's, with NaN where one is missing."""
    sample = (cell for column in columns for cell in table.sample[column])
    mark = options.decimal or next(marks_shown(sample), None)
    if mark and all(any(map(is_plain, table.sample[column])) for column in columns):
        values = read_plain(table, columns, mark, {*NA_VALUES, *options.missing})
        if values is not None:
            return values
    return read_cells(table, columns, options)


def read_plain(table: Table, columns: list[int], mark: str, missing: set[str]) -> np.ndarray | None:
    """The values, if no cell needs a closer look. Exponents and padding are pandas' work."""
    # pandas also takes -99.0 for a missing value of -99.
    quick = table.grid.regular and not re.search(r"\d", "".join(missing))
    if quick and (values := read_decimals(table.grid, columns, mark, missing)) is not None:
        return values
    long = EXACT and any(len(cell) > 16 for n in columns for cell in table.sample[n])
    settings = {"decimal": mark, "na_values": missing, **(EXACT if long else {})}
    try:
        values = parse(table, columns, dtype=float, **settings).to_numpy(copy=True)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def is_plain(cell: str) -> bool:
    """pandas would turn a column of True and False into ones and zeros."""
    return cell[-1:].isdigit() or is_missing(cell)


def parse(table: Table, columns: list[int], **settings: Any) -> pd.DataFrame:
    # Leading with a full header row tells pandas the width, whatever the first rows have.
    top = table.separator.join(f"c{n}" for n in range(len(table.header)))
    frame = pd.read_csv(
        io.BytesIO(table.rows.joined(before=top.encode())),
        sep=table.separator,
        engine="c",
        usecols=columns,
        index_col=False,
        keep_default_na=False,
        skipinitialspace=True,
        **settings,
    )
    if len(frame) != len(table.rows):
        raise table.error(0, "the quotes in this table do not pair up. Correct the file.")
    return frame if columns == sorted(columns) else frame[[f"c{n}" for n in columns]]


def read_cells(table: Table, columns: list[int], options: Options) -> np.ndarray:
    try:
        frame = parse(table, columns, dtype=object, na_filter=False)
    except pd.errors.ParserError as fault:
        raise table.error(0, f"the table that starts here is not valid CSV ({fault}).") from None
    codes, cells = pd.factorize(frame.to_numpy().ravel())
    absent = [is_missing(cell) or cell.strip() in options.missing for cell in cells]
    readings = [{} if gone else numbers(cell) for cell, gone in zip(cells, absent, strict=True)]

    def error(code: int, cause: str) -> Exception:
        row, column = divmod(int((codes == code).argmax()), len(columns))
        label = table.label(columns[column])
        return table.error(
            row, f"{cells[code].strip()!r} in column {label} {cause}", columns[column]
        )

    shown = Counter(mark for reading in readings if len(reading) == 1 for mark in reading)
    mark = options.decimal or max(shown, key=shown.__getitem__, default=None)
    if mark is None:
        unsure = next((n for n, found in enumerate(readings) if len({*found.values()}) > 1), None)
        mark = "." if unsure is None else mark_elsewhere(table, cells[unsure])
        if mark is None and unsure is not None:
            one, other = readings[unsure].values()
            raise error(unsure, f"could be {one:g} or {other:g}. Give {option('decimal')}.")
    values = np.array([reading.get(mark or ".", np.nan) for reading in readings])
    if (bad := ~np.isfinite(values) & ~np.array(absent)).any():
        code = int(bad.argmax())
        if readings[code] and np.isnan(values[code]):
            raise error(
                code,
                f"is not a number with {mark!r} as the decimal mark. "
                f"Correct the line, or give {option('decimal')}.",
            )
        raise error(
            code, f"is not a number. If it means no value, name it with {option('missing')}."
        )
    signs = [found[:1] for found in map(re.compile(CURRENCY).findall, cells)]
    if len({sign[0] for sign in signs if sign}) > 1:
        for column in codes.reshape(frame.shape).T:
            signed = [code for code in pd.unique(column) if signs[code]]
            for code in signed:
                if signs[code] != signs[signed[0]]:
                    raise error(code, "is in another currency than the lines above. Convert it.")
    return values[codes].reshape(frame.shape)


def mark_elsewhere(table: Table, cell: str) -> str | None:
    """The mark for a column of cells like 1.234, from the rest of the table."""
    others = (cells for n, cells in enumerate(table.sample) if n != table.date)
    shown = set(marks_shown(itertools.chain.from_iterable(others)))
    if len(shown) == 1:
        return shown.pop()
    # Where commas part the cells, a file with decimal commas has to quote its numbers.
    bare = table.separator == "," and not table.rows.has(f'"{cell}"')
    return "." if bare and "," not in cell else None


def percent_signs(table: Table, columns: list[int]) -> np.ndarray:
    """For each column, whether its cells say that they are percentages."""
    signed = np.zeros(len(columns), dtype=bool)
    if not table.rows.has("%"):
        return signed
    frame = parse(table, columns, dtype=object, na_filter=False)
    for n, (_, cells) in enumerate(frame.items()):
        signed[n] = any("%" in cell for cell in cells)
        for row, cell in enumerate(cells if signed[n] else ()):
            if "%" not in cell and any(numbers(cell).values()):
                raise table.error(
                    row,
                    f"{cell.strip()!r} in column {table.label(columns[n])} has no % sign, "
                    "but other cells there have one. Write them all one way.",
                )
    return signed
