"""Text -> its table: the header and the data rows, without titles, blank rows and footers."""

from __future__ import annotations

import csv
import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcesr_bt.data.reader.files import MAX_CELLS, MAX_COLUMNS, MAX_LINES, File, check_limit
from mcesr_bt.data.reader.header import (
    SEPARATORS,
    Start,
    find_column,
    find_header,
    find_start,
    raw_split,
    split,
)
from mcesr_bt.data.reader.options import Notes, Options, option
from mcesr_bt.data.reader.spellings import is_date, numbers
from mcesr_bt.data.reader.text import as_rows, as_texts
from mcesr_bt.errors import DataError, listing

FRENCH = re.compile(r"This file was created.* database|Missing data are indicated by -99")


@dataclass
class Table:
    name: str
    separator: str
    header: list[str]
    """A name for each column; all are empty if the file has no header."""
    header_rows: list[list[str]]
    """The header and its neighbours, top down. Together they can name a field and an asset."""
    date: int
    date_cells: list[str]
    rows: list[str]
    lines: np.ndarray
    """The line of the file that each row is on."""
    french: bool

    def error(self, row: int, cause: str) -> DataError:
        return DataError(f"{self.name}, line {self.lines[row]}: {cause}")

    def label(self, column: int) -> str:
        return self.header[column] or f"number {column + 1}"

    def find(self, wanted: str | int, flag: str) -> int:
        column = find_column(self.header, wanted)
        if column is None:
            names = listing((name for name in self.header if name), 25) or "a column's number"
            raise DataError(f"{self.name} has no column {wanted!r}. {flag} can name: {names}.")
        return column

    def cells(self, column: int) -> list[str]:
        return cells_of(self.rows, self.separator, column)

    def split_rows(self, last: int) -> Iterator[list[str]]:
        """Each row's cells, with empty ones added to reach column `last`."""
        for row in self.rows:
            cells = raw_split(row, self.separator)
            yield cells + [""] * (last + 1 - len(cells))

    @functools.cached_property
    def sample(self) -> list[tuple[str, ...]]:
        """Each column's cells in a few rows from all over the table."""
        rows = [*self.rows[:: len(self.rows) // 20 + 1], self.rows[-1]]
        cells = [split(row, self.separator) + [""] * len(self.header) for row in rows]
        return list(zip(*cells, strict=False))[: len(self.header)]


def cells_of(rows: list[str], separator: str, column: int) -> list[str]:
    if column == 0:
        firsts = [row.partition(separator)[0].strip() for row in rows]
        if '"' not in "".join(firsts):
            return firsts
    cells = (
        raw_split(row, separator) if '"' in row else row.split(separator, column + 1)
        for row in rows
    )
    return [row[column].strip() if column < len(row) else "" for row in cells]


def read_table(file: File, options: Options, notes: Notes) -> Table:
    """The one table in a file."""
    found, rows = [], []
    for name, text in as_texts(file, options, notes).items():
        check_limit(name, text.count("\n"), MAX_LINES, "lines")
        try:
            rows = as_rows(name, text)
            widest = max(row.count(mark) for row in rows[:20] for mark in SEPARATORS)
            check_limit(name, widest + 1, MAX_COLUMNS, "columns")
            if start := find_start(rows, options):
                found.append((name, rows, start))
        except csv.Error as error:
            raise DataError(f"{name} cannot be read as CSV ({error}).") from None
    if len(found) > 1:
        names = listing(name for name, _, _ in found)
        raise DataError(f"Several sheets hold dates: {names}. Choose with {option('sheet')}.")
    if not found and sum(bool(row.strip()) for row in rows) < 2:
        raise DataError(f"{file.name} has no rows of data. Save or download it again.")
    if not found:
        named = "" if options.date_column is None else f" {options.date_column!r}"
        raise DataError(
            f"{file.name}: found no column{named} of dates with numbers beside it. Dates must run "
            "down the page, and commas, semicolons, tabs or bars must part the cells. "
            f"For unusual dates, give {option('date_column')} and {option('date_format')}."
        )
    return cut_table(*found[0], options, notes)


def cut_table(name: str, rows: list[str], start: Start, options: Options, notes: Notes) -> Table:
    separator, date, first = start.separator, start.date, max(start.rows)
    header, header_rows = find_header(name, rows, start, options)
    check_limit(name, len(header) * (len(rows) - first), MAX_CELLS, "cells")
    french = any(header) and any(map(FRENCH.search, rows[:first]))

    body = rows[first:]
    cells = cells_of(body, separator, date)
    end = len(body)
    if french:
        # The same portfolios follow in other tables: equal weighted, annual, sizes.
        others = ((n, split(body[n], separator)) for n in range(end) if not cells[n].isdigit())
        end = next((n for n, row in others if any(row) and not any(map(numbers, row))), end)
    while end > 1 and is_footer(cells[end - 1], split(body[end - 1], separator)):
        end -= 1
        if any(map(numbers, split(body[end], separator))):
            notes.note("Left out a last row with no date", f"{name} line {first + end + 1}")

    keep = np.ones(end, dtype=bool)
    # Blank rows, comments, and the header again where files were joined.
    odd = {cell for cell in set(cells[:end]) if not cell[:1].isdigit() and not is_date(cell, True)}
    for n in [n for n in range(end) if cells[n] in odd] if odd else ():
        row = split(body[n], separator)
        comment = row[0].startswith("#") and not any(map(numbers, row))
        keep[n] = n == 0 or (any(row) and not comment and row not in start.rows.values())
    table = Table(
        name,
        separator,
        header,
        header_rows,
        date,
        list(itertools.compress(cells, keep.tolist())),
        list(itertools.compress(body, keep.tolist())),
        np.flatnonzero(keep) + first + 1,
        french,
    )
    check_widths(table, notes, finished=end < len(body))
    return table


def is_footer(date: str, cells: list[str]) -> bool:
    """A digit in the date's place, with numbers beside it, is a mistyped date and no footer."""
    mistyped = re.search(r"\d", date) and any(numbers(cell) for cell in cells if cell != date)
    return not mistyped and not is_date(date, True)


def check_widths(table: Table, notes: Notes, finished: bool) -> None:
    """A cell too many or too few moves prices into the wrong column."""
    separator, width = table.separator, len(table.header)
    widths = 1 + np.array(
        [len(raw_split(r, separator)) - 1 if '"' in r else r.count(separator) for r in table.rows]
    )
    for n in np.flatnonzero(widths > width).tolist():
        if any(split(table.rows[n], separator)[width:]):
            raise table.error(
                n,
                f"the row has {widths[n]} cells but the table has {width} columns. "
                f"Put quotes around any number that contains {separator!r}, or correct the line.",
            )
    named = max((n + 1 for n, name in enumerate(table.header) if name), default=width)
    short = np.flatnonzero((widths < named) & (widths > 1))
    cut_off = not finished and widths[-1] < named
    if cut_off or len(short) == len(widths):
        n = -1 if cut_off else 0
        raise table.error(
            n,
            f"the row has {widths[n]} cells but the table has {width} columns. "
            "The file may be cut short. Get it again, or correct the line.",
        )
    if len(short):
        notes.warn(
            "Rows with too few cells were taken to lack their last ones; check them",
            f"{table.name} ({len(short)}, from line {table.lines[short[0]]})",
        )
