"""Text -> its table: the header and the data rows, without titles, blank rows and footers."""

from __future__ import annotations

import contextlib
import csv
import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcesr_bt.data.reader.calendars import aligned, joined_dates, side_by_side
from mcesr_bt.data.reader.files import MAX_CELLS, File, check_limit
from mcesr_bt.data.reader.grid import Column, Grid, Lines, split
from mcesr_bt.data.reader.header import Start, find_column, find_header, find_start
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
    dates: Column
    rows: Lines
    grid: Grid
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
        for n in range(len(counts)):
            codes, cells = self.grid.column(n)
            counts[n] = np.bincount(codes) @ [self.has_value(n, cell) for cell in cells]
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

    @functools.cached_property
    def sample(self) -> list[tuple[str, ...]]:
        """Each column's cells in a few rows from all over the table."""
        count = len(self.rows)
        rows = [self.rows[n] for n in (*range(0, count, count // 20 + 1), -1)]
        cells = [split(row, self.separator) + [""] * len(self.header) for row in rows]
        return list(zip(*cells, strict=False))[: len(self.header)]


def read_table(file: File, options: Options, notes: Notes) -> Table:
    """The one table in a file."""
    sheets = {name: as_rows(name, text) for name, text in as_texts(file, options, notes).items()}
    found = []
    for name, rows in sheets.items():
        with as_csv(name):
            if start := find_start(rows, options):
                found.append((name, rows, start))
    if len(found) > 1:
        names = listing(name for name, _, _ in found)
        raise DataError(f"Several sheets hold dates: {names}. Choose with {option('sheet')}.")
    last = [*sheets.values()][-1] if sheets else ()
    if not found and sum(bool(row.strip()) for row in last) < 2:
        raise DataError(f"{file.name} has no rows of data. Save or download it again.")
    if not found:
        named = "" if options.date_column is None else f" {options.date_column!r}"
        raise DataError(
            f"{file.name}: found no column{named} of dates with numbers beside it. Dates must run "
            "down the page, and commas, semicolons, tabs or bars must part the cells. "
            f"For unusual dates, give {option('date_column')} and {option('date_format')}."
        )
    with as_csv(found[0][0]):
        return cut_table(*found[0], options, notes)


@contextlib.contextmanager
def as_csv(name: str) -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise DataError(f"{name} cannot be read as CSV ({error}).") from None


def cut_table(name: str, rows: Lines, start: Start, options: Options, notes: Notes) -> Table:
    separator, date, first = start.separator, start.date, start.first
    if start.summary:
        notes.note("Passed over a summary above the table", f"{name} (data from line {first + 1})")
    lines = np.arange(first + 1, len(rows) + 1)[:, None]
    if blocks := side_by_side(start):
        rows, start, origins = aligned(name, rows, start, blocks)
        lines = origins if origins.size else lines
        notes.note("Read each of the tables that stand side by side on its own dates", name)
    header, header_rows = find_header(name, rows, start, options)
    check_limit(name, len(header) * (len(rows) - first), MAX_CELLS, "cells")

    body = rows.take(slice(first, None))
    grid, spread = Grid.of(body, separator), calendar_columns(header)
    if date == spread.get("year") and not options.date_format:
        parts = {part: grid.column(n).tolist() for part, n in spread.items()}
        dates = Column.of(joined_dates(parts))
        notes.note(f"Made the dates from {listing(header[n] for n in spread.values())}", name)
    else:
        dates, spread = grid.column(date), {}
    above = list(rows.take(slice(first)))
    french = any(header) and is_french(above, body, header, dates, separator)
    end = len(body)
    if french:
        # The same portfolios follow in other tables: equal weighted, annual, sizes.
        others = ((n, split(body[n], separator)) for n in undated(dates))
        end = next((n for n, row in others if any(row) and not any(map(numbers, row))), end)
    while end > 1 and is_footer(dates.cell(end - 1), last := split(body[end - 1], separator)):
        end -= 1
        if any(map(numbers, last)):
            notes.note("Left out a last row with no date", f"{name} line {lines[end, 0]}")

    dates = dates.take(slice(end))
    # Blank rows, comments, and the header again where files were joined.
    dropped = []
    for n in wordy(dates):
        row = split(body[n], separator)
        comment = row[0].startswith("#") and not any(map(numbers, row))
        if n and (not any(row) or comment or row in start.rows.values()):
            dropped.append(n)
        elif role(dates.cell(n)) in DATES and not any(map(numbers, row)):
            raise DataError(
                f"{name}, line {lines[n, 0]}: {dates.cell(n)!r} is not a date. "
                "If a second table starts here, save each as a file of its own."
            )
    keep = np.delete(np.arange(end), dropped) if dropped else slice(end)
    table = Table(
        name,
        separator,
        header,
        header_rows,
        date,
        dates.take(keep),
        body.take(keep),
        grid.take(keep),
        lines[keep],
        french,
        {date, *spread.values()},
    )
    check_widths(table, notes, finished=end < len(body))
    return table


def undated(dates: Column) -> list[int]:
    """The rows whose date is not a run of digits, as French's are."""
    return dates.rows_with(cell for cell in dates.cells if not cell.isdigit())


def wordy(dates: Column) -> list[int]:
    """The rows that have nothing like a date."""
    if min(dates.cells) >= "0" and max(dates.cells) < ":":  # All start with a digit.
        return []
    return dates.rows_with(c for c in dates.cells if not c[:1].isdigit() and not is_date(c, True))


def is_french(
    above: list[str], body: Lines, header: list[str], dates: Column, separator: str
) -> bool:
    """Whether these are Kenneth French's percent returns, with or without their preamble."""
    if any(map(FRENCH.search, above)):
        return True
    if not re.fullmatch(r"\d{6}|\d{8}", dates.cells[0]):
        return False
    cells = [cell for row in body.take(slice(24)) for cell in split(row, separator)[1:]]
    # He gives two decimals. Returns that were divided by 100 have more, and prices no sign.
    if re.search(r"[.,]\d{4}", " ".join(cells)):
        return False
    factors = "Mkt-RF" in header and any(re.match(r"-[1-9]", cell) for cell in cells)
    return factors or any(map(FRENCH_TITLE.search, above + [body[n] for n in undated(dates)]))


def is_footer(date: str, cells: list[str]) -> bool:
    """A digit in the date's place, with numbers beside it, is a mistyped date and no footer."""
    mistyped = re.search(r"\d", date) and any(numbers(cell) for cell in cells if cell != date)
    return not mistyped and not is_date(date, True)


def check_widths(table: Table, notes: Notes, finished: bool) -> None:
    """A cell too many or too few moves prices into the wrong column."""
    separator, width, widths = table.separator, len(table.header), table.grid.widths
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
