"""Where a table starts: its separator, its date column and the rows that name its columns."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

from mcesr_bt.data.reader.names import DATES, role
from mcesr_bt.data.reader.options import Options, option
from mcesr_bt.data.reader.spellings import is_date, numbers
from mcesr_bt.errors import DataError

# The comma comes last, since it is also a decimal mark.
SEPARATORS = "\t;|,"
TOP_ROWS = 200
# yfinance writes three header rows.
HEADER_ROWS = 3
# So many dated rows in a run settle the separator.
SURE = 5


class Start(NamedTuple):
    separator: str
    rows: dict[int, list[str]]
    """The cells of the rows above the data and of its first row, by position."""
    date: int


def raw_split(row: str, separator: str) -> list[str]:
    if '"' not in row:
        return row.split(separator)
    # Often only the date is quoted, and plain splitting is much faster for the rest.
    end = row.find(separator, row.rfind('"'))
    head, rest = (row, []) if end < 0 else (row[:end], row[end + 1 :].split(separator))
    return next(csv.reader([head], delimiter=separator, skipinitialspace=True)) + rest


def split(row: str, separator: str) -> list[str]:
    return [cell.strip() for cell in raw_split(row, separator)]


def find_start(rows: list[str], options: Options) -> Start | None:
    """Under the right separator, and no other, some cell is a date."""
    filled = (n for n, row in enumerate(rows) if re.search(r'[^\s,;|"]', row))
    top = list(itertools.islice(filled, TOP_ROWS))
    declared = top and re.match(r'"?sep=(.)', rows[top[0]], re.IGNORECASE)
    separators = declared[1] if declared else SEPARATORS
    top = top[1:] if declared else top
    best, most = None, -1
    for separator in separators:
        used = any(separator in rows[n] for n in top)
        start = scan(((n, rows[n]) for n in top), separator, options) if used else None
        if start is None:
            continue
        # A title or a footer can hold a date and another separator, so the next rows must agree.
        after = [split(rows[n], separator) for n in top[top.index(max(start.rows)) :][:SURE]]
        dated = sum(
            is_date(row[start.date], True) for row in after if len(row) > max(start.date, 1)
        )
        if dated > most:
            best, most = start, dated
        if dated == SURE:
            break
    return best


def scan(top: Iterable[tuple[int, str]], separator: str, options: Options) -> Start | None:
    seen: dict[int, list[str]] = {}
    dated: list[tuple[int, int]] = []
    headed: list[tuple[int, int]] = []
    for n, row in top:
        cells = split(row, separator)
        above = list(seen.values())[-HEADER_ROWS:]
        seen[n] = cells
        if len(cells) < 2:
            continue
        expected = [j for header in above[::-1] for j in date_columns(header, options)]
        expected = [j for j in expected if j < len(cells)]
        if (j := next((j for j in expected if is_date(cells[j], True)), None)) is not None:
            # An unreadable date above this one must not pass for a header.
            dated = [(n, j)]
            break
        if any(map(numbers, cells)):
            headed += [(n, j) for j in expected if re.search(r"\d", cells[j])]
            if (j := unnamed_date(cells, options)) is not None:
                if dated and dated[-1] == (list(seen)[-2], j):
                    dated = dated[-1:]
                    break
                dated.append((n, j))
    # Dates that cannot be read still start the table, so that the error can show one.
    if not dated and not headed:
        return None
    first, date = (dated or headed)[0]
    # Rows with a date and no price yet belong to the data too.
    for n in reversed([n for n in seen if n < first]):
        if date >= len(seen[n]) or not is_date(seen[n][date]) or any(map(role, seen[n])):
            break
        first = n
    return Start(separator, {n: cells for n, cells in seen.items() if n <= first}, date)


def date_columns(header: list[str], options: Options) -> list[int]:
    """The columns that a row names as dates, best first."""
    if options.date_column is not None:
        position = find_column(header, options.date_column)
        return [] if position is None else [position]
    roles = [role(cell) for cell in header]
    return [j for wanted in DATES for j, found in enumerate(roles) if found == wanted]


def unnamed_date(cells: list[str], options: Options) -> int | None:
    if options.date_column is not None:
        j = find_column([""] * len(cells), options.date_column)
        return j if j is not None and is_date(cells[j], True) else None
    if options.date_format and re.search(r"\d", cells[0]) and numbers(cells[1]):
        return 0
    # Further right, a run of digits is more likely a volume than a date.
    return next(
        (j for j, cell in enumerate(cells) if (j < 2 or not numbers(cell)) and is_date(cell)), None
    )


def find_column(header: list[str], wanted: str | int) -> int | None:
    """The column of that name, in any letter case, or of that number, counting from 1."""
    text = str(wanted).strip()
    for names in (header, [name.casefold() for name in header]):
        if text in names:
            return names.index(text)
        text = text.casefold()
    return int(text) - 1 if text.isdecimal() and 1 <= int(text) <= len(header) else None


def find_header(
    name: str, rows: list[str], start: Start, options: Options
) -> tuple[list[str], list[list[str]]]:
    """The row that names the columns, and all the rows near it that hold labels."""
    *above, (_, data) = start.rows.items()
    date, near = start.date, dict(above[-HEADER_ROWS:])
    labels = {n: row[:date] + row[date + 1 :] for n, row in near.items()}
    labelled = [n for n in near if any(labels[n])]
    by_number = str(options.date_column).isdecimal()
    named = [n for n in labelled if not by_number and date in date_columns(near[n], options)]
    # A title with a comma in it is narrower than the data, and names fewer fields.
    wide = sorted(
        (n for n in labelled if len(near[n]) >= len(data) - 1),
        key=lambda n: (len(near[n]) >= len(data), sum(bool(role(cell)) for cell in labels[n])),
    )
    if not named and not wide:
        return [""] * len(data), []
    line = (named or wide)[-1]
    for n in [n for n in near if n >= line and n not in named]:
        # A data row with a spoilt date must not pass for a header. Tickers can be whole numbers.
        values = list(filter(numbers, labels[n]))
        stamp = "".join(near[n][date : date + 1])
        tickers = all(map(str.isdecimal, values)) and not re.search(r"\d", stamp)
        if values and (not tickers or (named and stamp)):
            raise DataError(
                f"{name}, line {n + 1}: {stamp!r} is not a date. "
                f"Correct the line, or give {option('date_format')}."
            )
    header = near[line]
    # R quotes its header, and gives its row labels no name.
    if rows[line].startswith('"') and len(header) == len(data) - 1 and not named:
        return ["", *header], []
    header += [""] * (date + 1 - len(header))
    return header, [near[n] + [""] * (len(header) - len(near[n])) for n in labelled]
