"""What a column holds, judged by its cells: numbers, tickers, row numbers or more dates."""

from __future__ import annotations

import itertools
import re

from mcesr_bt.data.reader.names import DATES, TICKERS, key, role
from mcesr_bt.data.reader.options import Options, option
from mcesr_bt.data.reader.spellings import is_date, is_missing, numbers
from mcesr_bt.data.reader.table import Table

INDEX_NAME = re.compile(
    r"|#|unnamed.*|index|level_0|id|row|no\.?|s\.?no|x1?|\.\.\.1", re.IGNORECASE
)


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


def number_columns(table: Table, options: Options, ticker: int | None = None) -> list[int]:
    """The columns that could hold prices. One bad cell does not make a column text."""
    columns = [n for n in range(len(table.header)) if n not in (table.date, ticker)]
    # Where the sample shows no number, the whole column decides.
    unsure: dict[int, set[str]] = {
        n: set() for n in columns if not any(map(numbers, table.sample[n]))
    }
    for row in table.split_rows(max(unsure)) if unsure else ():
        for n, cells in unsure.items():
            cells.add(row[n])

    def has_no_prices(n: int) -> bool:
        if any(map(numbers, unsure[n])):
            return False
        named = any(row[n] and key(row[n]) != "unnamed" for row in table.header_rows)
        return not named or not all(
            is_missing(c) or c.strip() in options.missing for c in unsure[n]
        )

    return [n for n in columns if not (has_no_prices(n) if n in unsure else is_index(table, n))]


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
            words = not any(numbers(cell) or is_missing(cell) for cell in sample)
            if n != table.date and words and not re.match(r"\d+:", sample[0]):
                return n
    return None


def check_one_date(table: Table, prices: list[int]) -> None:
    """Tables pasted side by side bring their own dates, which need not line up."""
    others = [
        n
        for n in sorted(set(range(table.date + 1, max(prices))) - set(prices))
        if any(map(is_date, table.sample[n]))
        and (role(table.header[n]) in DATES or not any(map(numbers, table.sample[n])))
        and (len(prices) > 1 or key(table.header[n]) == key(table.header[table.date]))
    ]
    for row, cells in enumerate(table.split_rows(max(others)) if others else ()):
        for n in others:
            if cells[n].strip() not in ("", table.date_cells[row]):
                raise table.error(
                    row,
                    f"column {n + 1} has dates of its own, which differ from those in column "
                    f"{table.date + 1}. Save each table as a file of its own.",
                )
