"""What a column holds, judged by its cells: numbers, tickers, row numbers or more dates."""

from __future__ import annotations

import re

from mcesr_bt.data.reader.names import DATES, PRICES, TICKERS, key, role, spelling
from mcesr_bt.data.reader.options import Notes, Options, option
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
    if not (left or unnamed) or first not in ("0", "1"):
        return False
    cells = table.grid.column(column).tolist()
    return all(cell == str(n) for n, cell in enumerate(cells, int(first)))


def number_columns(table: Table, options: Options, ticker: int | None = None) -> list[int]:
    """The columns that could hold prices. One bad cell does not make a column text."""
    columns = [n for n in range(len(table.header)) if n not in table.spent and n != ticker]

    def has_prices(n: int) -> bool:
        if any(map(numbers, table.sample[n])):
            return not is_index(table, n)
        # Where the sample shows no number, the whole column decides.
        cells = table.grid.column(n).cells
        named = any(row[n] and key(row[n]) != "unnamed" for row in table.header_rows)
        empty = all(is_missing(cell) or cell in options.missing for cell in cells)
        return (named and empty) or any(map(numbers, cells))

    return list(filter(has_prices, columns))


def ticker_column(table: Table, options: Options) -> int | None:
    """The column that says which asset a row is of."""
    if options.ticker_column is not None:
        return table.find(options.ticker_column, option("ticker_column"))
    for n in table.having(*TICKERS):
        # COIN and TIC are also assets, whose columns hold prices.
        cells = [cell.lstrip("'") for cell in table.sample[n] if not is_missing(cell)]
        numeric = list(filter(numbers, cells))
        ending = ".0" if table.roles[n] == "id" else ""
        codes = table.roles[n] != "name" and all(
            c.removesuffix(ending).isdecimal() for c in numeric
        )
        if cells and (codes or not numeric):
            return n
    if not any(table.header):
        for n, sample in enumerate(table.sample):
            words = not any(numbers(cell) or is_missing(cell) for cell in sample)
            if n != table.date and words and not re.match(r"\d+:", sample[0]):
                return n
    return None


def twins(table: Table) -> set[int]:
    """The columns that repeat an earlier one, in name and in every cell."""
    firsts: dict[tuple[object, ...], int] = {}
    pairs = {}
    for n, name in enumerate(table.header):
        labels = [spelling(row[n]) for row in table.header_rows]
        if n not in table.spent and name and all(labels):
            # Close and Close.1 are one name.
            names = [role(name)] if len(labels) == 1 and role(name) in PRICES[:3] else labels
            if (first := firsts.setdefault((*names, table.sample[n]), n)) != n:
                pairs[n] = first
    column = table.grid.column
    return {n for n, first in pairs.items() if column(n).tolist() == column(first).tolist()}


def is_sparse(table: Table, column: int, others: list[int]) -> bool:
    """Whether a column has fewer than half the values of one of the others."""
    seen = [sum(table.has_value(n, cell) for cell in table.sample[n]) for n in (column, *others)]
    # The sample spares most tables the count.
    return seen[0] < 0.8 * max(seen) and 2 * table.filled[column] < table.filled[others].max()


def well_filled(table: Table, ranked: list[int], notes: Notes) -> list[int]:
    """The columns from the first one that is not nearly empty."""
    while len(ranked) > 1 and is_sparse(table, ranked[0], ranked[1:]):
        if table.filled[ranked[0]]:
            notes.warn(f"Did not take {table.label(ranked[0])}, which is mostly empty", table.name)
        ranked = ranked[1:]
    return ranked


def check_one_date(table: Table, prices: list[int]) -> None:
    """More dates among the prices, where the tables side by side could not be told apart."""
    others = [
        n
        for n in sorted(set(range(table.date + 1, max(prices))) - set(prices) - table.spent)
        if (len(prices) > 1 or key(table.header[n]) == key(table.header[table.date]))
        and (role(table.header[n]) in DATES or not any(map(numbers, table.sample[n])))
        and any(map(is_date, table.sample[n]))
    ]
    for row, cells in enumerate(zip(*(table.grid.column(n).tolist() for n in others), strict=True)):
        for n, cell in zip(others, cells, strict=True):
            if cell not in ("", table.dates.cell(row)):
                raise table.error(
                    row,
                    f"column {n + 1} has dates of its own, which differ from those in column "
                    f"{table.date + 1}. Save each table as a file of its own.",
                )
