"""Text -> its table: the header and the data rows, without titles, blank rows and footers."""

from __future__ import annotations

import csv
import functools
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcesr_bt.data.reader.calendars import aligned, joined_dates, side_by_side
from mcesr_bt.data.reader.files import MAX_CELLS, File, check_limit
from mcesr_bt.data.reader.header import (
    Start,
    find_column,
    find_header,
    find_start,
    raw_split,
    split,
)
from mcesr_bt.data.reader.names import DATES, PRICES, calendar_columns, role, roles
from mcesr_bt.data.reader.options import Notes, Options, option
from mcesr_bt.data.reader.spellings import is_date, is_missing, numbers
from mcesr_bt.data.reader.text import as_rows, as_texts
from mcesr_bt.errors import DataError, listing

FRENCH = re.compile(r"This file was created.* database|Missing data are indicated by -99")
# What is left of French's text when the preamble is cut off.
FRENCH_TITLE = re.compile(
    r"Copyright.*Kenneth R\. French|(Value|Equal) Weight(ed)? Returns --|Annual Factors:"
)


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
    """The line of the file that each row is on, or each cell where tables stood side by side."""
    french: bool
    spent: set[int]
    """The columns that hold the dates or repeat another column."""

    def line(self, row: int, column: int = 0) -> int:
        lines = self.lines[row]
        return int(lines[min(column, len(lines) - 1)])

    def error(self, row: int, cause: str, column: int = 0) -> DataError:
        return DataError(f"{self.name}, line {self.line(row, column)}: {cause}")

    @functools.cached_property
    def roles(self) -> dict[int, str]:
        """What each column beside the dates holds, going by its name."""
        return {n: found for n, found in enumerate(roles(self.header)) if n not in self.spent}

    def having(self, *wanted: str) -> list[int]:
        """The columns with these roles, best first."""
        return [n for role in wanted for n, found in self.roles.items() if found == role]

    @functools.cached_property
    def filled(self) -> np.ndarray:
        """How many values each column has."""
        counts = np.zeros(len(self.header), dtype=int)
        for row in self.split_rows(len(counts) - 1):
            counts += [self.has_value(n, row[n]) for n in range(len(counts))]
        return counts

    def has_value(self, column: int, cell: str) -> bool:
        """Some providers fill a column of prices that they do not have with zeros."""
        zero = not cell.strip("0., ") and self.roles.get(column) in PRICES
        return not zero and not is_missing(cell)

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
        try:
            rows = as_rows(name, text)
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
    try:
        return cut_table(*found[0], options, notes)
    except csv.Error as error:
        raise DataError(f"{found[0][0]} cannot be read as CSV ({error}).") from None


def cut_table(name: str, rows: list[str], start: Start, options: Options, notes: Notes) -> Table:
    separator, date, first = start.separator, start.date, max(start.rows)
    if start.summary:
        notes.note("Passed over a summary above the table", f"{name} (data from line {first + 1})")
    lines = np.arange(first + 1, len(rows) + 1)[:, None]
    if blocks := side_by_side(start):
        rows, start, origins = aligned(name, rows, start, blocks)
        lines = origins if origins.size else lines
        notes.note("Read each of the tables that stand side by side on its own dates", name)
    header, header_rows = find_header(name, rows, start, options)
    check_limit(name, len(header) * (len(rows) - first), MAX_CELLS, "cells")

    body = rows[first:]
    cells = cells_of(body, separator, date)
    spread = calendar_columns(header)
    if date == spread.get("year") and not options.date_format:
        cells = joined_dates({part: cells_of(body, separator, n) for part, n in spread.items()})
        notes.note(f"Made the dates from {listing(header[n] for n in spread.values())}", name)
    else:
        spread = {}
    french = any(header) and is_french(rows, first, header, cells, separator)
    end = len(body)
    if french:
        # The same portfolios follow in other tables: equal weighted, annual, sizes.
        others = ((n, split(body[n], separator)) for n in range(end) if not cells[n].isdigit())
        end = next((n for n, row in others if any(row) and not any(map(numbers, row))), end)
    while end > 1 and is_footer(cells[end - 1], split(body[end - 1], separator)):
        end -= 1
        if any(map(numbers, split(body[end], separator))):
            notes.note("Left out a last row with no date", f"{name} line {lines[end, 0]}")

    keep = np.ones(end, dtype=bool)
    # Blank rows, comments, and the header again where files were joined.
    odd = {cell for cell in set(cells[:end]) if not cell[:1].isdigit() and not is_date(cell, True)}
    for n in [n for n in range(end) if cells[n] in odd] if odd else ():
        row = split(body[n], separator)
        comment = row[0].startswith("#") and not any(map(numbers, row))
        keep[n] = n == 0 or (any(row) and not comment and row not in start.rows.values())
        if keep[n] and role(cells[n]) in DATES and not any(map(numbers, row)):
            raise DataError(
                f"{name}, line {lines[n, 0]}: {cells[n]!r} is not a date. "
                "If a second table starts here, save each as a file of its own."
            )
    table = Table(
        name,
        separator,
        header,
        header_rows,
        date,
        list(itertools.compress(cells, keep.tolist())),
        list(itertools.compress(body, keep.tolist())),
        lines[:end][keep],
        french,
        {date, *spread.values()},
    )
    check_widths(table, notes, finished=end < len(body))
    return table


def is_french(
    rows: list[str], first: int, header: list[str], dates: list[str], separator: str
) -> bool:
    """Whether these are Kenneth French's percent returns, with or without their preamble."""
    if any(map(FRENCH.search, rows[:first])):
        return True
    if not re.fullmatch(r"\d{6}|\d{8}", dates[0]):
        return False
    cells = [cell for row in rows[first : first + 24] for cell in split(row, separator)[1:]]
    # He gives two decimals. Returns that were divided by 100 have more, and prices no sign.
    if any(re.search(r"[.,]\d{4}", cell) for cell in cells):
        return False
    text = [row for row, date in zip(rows[first:], dates, strict=True) if not date.isdigit()]
    factors = "Mkt-RF" in header and any(re.match(r"-[1-9]", cell) for cell in cells)
    return factors or any(map(FRENCH_TITLE.search, rows[:first] + text))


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
            f"{table.name} ({len(short)}, from line {table.line(short[0])})",
        )
