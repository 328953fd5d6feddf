"""What a column holds, judged by its cells: numbers, tickers, row numbers or more dates."""

from __future__ import annotations

import itertools
import re

from mcesr_bt.data.names import DATES, TICKERS, key, role
from mcesr_bt.data.options import Options, option
from mcesr_bt.data.spellings import is_date, is_missing, numbers
from mcesr_bt.data.table import Table

INDEX_NAME = re.compile(
    r"|#|unnamed.*|index|level_0|id|row|no\.?|s\.?no|x1?|\.\.\.1", re.IGNORECASE
)


def is_text(table: Table, column: int, options: Options) -> bool:
    """Words in the sample and no number anywhere. One bad cell does not make a column text."""
    cells = table.sample[column]
    if any(map(numbers, cells)) or all(is_missing(c) or c in options.missing for c in cells):
        return False
    return not any(map(numbers, set(table.cells(column))))


def is_index(table: Table, column: int) -> bool:
    """Whether the column numbers the rows. Sorting and filtering leave such numbers in disorder."""
    if len(table.header) < 3 or not all(map(str.isdecimal, table.sample[column])):
        return False
    left, unnamed = column < table.date, bool(INDEX_NAME.fullmatch(table.header[column]))
    if left and unnamed:
        return True
    first = table.sample[column][0]
    return (
        (left or unnamed)
        and first in ("0", "1")
        and all(cell == str(n) for n, cell in enumerate(table.cells(column), int(first)))
    )


def is_blank(table: Table, column: int) -> bool:
    named = any(key(row[column]) != "unnamed" and row[column] for row in table.header_rows)
    return not named and not any(table.sample[column]) and not any(table.cells(column))


def number_columns(table: Table, options: Options) -> list[int]:
    """The columns that could hold prices."""
    return [
        n
        for n in range(len(table.header))
        if not (n == table.date or is_text(table, n, options))
        and not (is_index(table, n) or is_blank(table, n))
    ]


def ticker_column(table: Table, options: Options) -> int | None:
    """The column that says which asset a row is of."""
    if options.ticker_column is not None:
        return table.find(options.ticker_column, option("ticker_column"))
    for wanted, (n, name) in itertools.product(TICKERS, enumerate(table.header)):
        if n != table.date and role(name) == wanted:
            # COIN and TIC are also assets, whose columns hold prices.
            cells = [cell.lstrip("'") for cell in table.sample[n] if not is_missing(cell)]
            codes = wanted == "ticker" and all(map(str.isdecimal, filter(numbers, cells)))
            if cells and (codes or not any(map(numbers, cells))):
                return n
    if not any(table.header):
        for n, sample in enumerate(table.sample):
            if n != table.date and is_text(table, n, options) and not re.match(r"\d+:", sample[0]):
                return n
    return None


def check_one_date(table: Table, prices: list[int]) -> None:
    """Tables pasted side by side bring their own dates, which need not line up."""
    for n in range(table.date + 1, max(prices)):
        cells = table.sample[n]
        named = role(table.header[n]) in DATES
        if (
            n in prices
            or not (named or not any(map(numbers, cells)))
            or not any(map(is_date, cells))
        ):
            continue
        if len(prices) > 1 or key(table.header[n]) == key(table.header[table.date]):
            pairs = zip(table.date_cells, table.cells(n), strict=True)
            row = next(
                (row for row, (one, other) in enumerate(pairs) if other not in ("", one)), None
            )
            if row is not None:
                raise table.error(
                    row,
                    f"column {n + 1} has dates of its own, which differ from those in column "
                    f"{table.date + 1}. Save each table as a file of its own.",
                )
