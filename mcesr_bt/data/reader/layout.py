"""Which of a table's columns hold prices, and whose they are."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from mcesr_bt.data.export import unguard
from mcesr_bt.data.reader.columns import (
    check_one_date,
    is_sparse,
    number_columns,
    ticker_column,
    twins,
    well_filled,
)
from mcesr_bt.data.reader.header import are_fields
from mcesr_bt.data.reader.names import (
    DATES,
    FIELDS,
    PRICES,
    RETURNS,
    is_symbol,
    key,
    month_of,
    role,
    split_name,
)
from mcesr_bt.data.reader.options import Notes, Options, option
from mcesr_bt.data.reader.spellings import is_date
from mcesr_bt.data.reader.table import Table
from mcesr_bt.errors import DataError, listing

CHOOSE = f"Choose with {option('price_column')}."


class Layout(NamedTuple):
    assets: dict[str, int]
    """The column of each asset. The name is "" if the file or the ticker column gives it."""
    taken: tuple[str, ...] = ()
    """The fields that were chosen from among others, such as Adj Close."""
    ticker: int | None = None


def find_layout(table: Table, assets: Sequence[str], options: Options, notes: Notes) -> Layout:
    for n in sorted(twins(table)):
        table.spent.add(n)
        notes.note("Left out columns that repeat another", table.label(n))
    ticker = ticker_column(table, options)
    columns = number_columns(table, options, ticker)
    # CRSP's returns need no price beside them.
    only_returns = table.having("id") and table.having(*RETURNS) and not table.having(*PRICES)
    wanted = RETURNS if options.returns or only_returns else PRICES
    layout = None
    if ticker is None and (pairs := field_pairs(table, columns, notes)):
        layout = by_field(table, pairs, wanted, options, notes)
    if layout is None and not table.french:
        column = price_column(table, columns, wanted, ticker is not None, assets, options, notes)
        if column is not None:
            layout = Layout({"": column}, (table.label(column),), ticker)
    layout = layout or by_asset(table, columns, ticker, assets, notes)
    check_one_date(table, list(layout.assets.values()))
    return layout


def field_pairs(table: Table, columns: list[int], notes: Notes) -> dict[int, tuple[str, str]]:
    """Each column's field and asset, where two header rows or joined names give both."""
    for lower, upper in itertools.combinations(table.header_rows[::-1], 2):
        # A merged cell names the columns to its right too.
        merged = list(upper)
        for n in range(table.date + 2, len(merged)):
            merged[n] = merged[n] or merged[n - 1]
        for fields, names in ((merged, lower), (lower, merged)):
            pairs = {n: (fields[n], names[n]) for n in columns}
            labels = [field for field, _ in pairs.values()]
            owners = [name for _, name in pairs.values()]
            grid = len(set(labels)) < len(labels) or len(set(owners)) == 1
            # Each asset may have a field of its own.
            grid = grid or (
                not names[table.date] and all(role(label) in PRICES for label in labels)
            )
            known = 2 * sum(role(label) in FIELDS for label in labels) > len(labels)
            if grid and known and all(map(all, pairs.values())) and not are_fields(owners):
                return pairs
    if any(table.roles[n] in PRICES[:2] for n in columns):
        return {}
    pairs = {n: pair for n in columns if (pair := split_name(table.header[n]))}
    if 2 * len(pairs) <= len(columns):
        return {}
    for n in columns:
        if n not in pairs:
            notes.note("Left out columns that name no price field", table.label(n))
    return pairs


def by_field(
    table: Table,
    pairs: dict[int, tuple[str, str]],
    wanted: Sequence[str],
    options: Options,
    notes: Notes,
) -> Layout | None:
    """The best field of each asset."""
    ranks = {
        field: wanted.index(role(field)) for field, _ in pairs.values() if role(field) in wanted
    }
    if options.price_column is not None:
        chosen = key(str(options.price_column))
        ranks = {field: 0 for field, _ in pairs.values() if key(field) == chosen}
        if not ranks:
            return None
    offers = sorted((ranks[field], n) for n, (field, _) in pairs.items() if field in ranks)
    if not offers:
        fields = listing(dict.fromkeys(field for field, _ in pairs.values()))
        raise DataError(f"{table.name}: none of {fields} is a closing price. {CHOOSE}")
    if len({pairs[n] for _, n in offers}) < len(offers):
        raise DataError(
            f"{table.name}: an asset has two columns of one name. Rename or delete one."
        )
    ranked: dict[str, list[int]] = {}
    for _, n in offers:
        ranked.setdefault(unguard(pairs[n][1]), []).append(n)
    best = {name: well_filled(table, found, notes)[0] for name, found in ranked.items()}
    taken = tuple(dict.fromkeys(pairs[n][0] for n in best.values()))
    if len(best) == 1:
        return Layout({"": next(iter(best.values()))}, taken)
    return Layout(dict(sorted(best.items(), key=lambda item: item[1])), taken)


def price_column(
    table: Table,
    columns: list[int],
    wanted: Sequence[str],
    long: bool,
    assets: Sequence[str],
    options: Options,
    notes: Notes,
) -> int | None:
    """The one column of prices, or None if the columns are assets."""
    if options.price_column is not None:
        column = table.find(options.price_column, option("price_column"))
        if column == table.date:
            raise DataError(f"{table.name}: column {table.label(column)} holds the dates. {CHOOSE}")
        return column
    # By name even if it holds text, so that the error shows a cell and no other field stands in.
    roles, ranked = table.roles, table.having(*wanted)
    fields = [n for n in columns if roles[n] in FIELDS]
    if long or 2 * len(fields) >= len(columns):
        ranked = well_filled(table, ranked, notes)
    best = roles[ranked[0]] if ranked else None
    ties = [n for n in ranked if roles[n] == best]
    mostly_fields = len(fields) > 1 and 2 * len(fields) >= len(columns)
    picked = any(table.header[n] in assets for n in columns)
    if best is None:
        bars = mostly_fields and sum(roles[n] == "bar" for n in fields) > 2
        if (bars or len(fields) == len(columns) > 0) and not picked:
            offered = listing(map(table.label, columns))
            what = "a return" if options.returns else "a closing price"
            hint = " For returns, give --returns." * bool(
                table.having(*RETURNS) and not options.returns
            )
            raise DataError(f"{table.name}: none of {offered} is {what}. {CHOOSE}{hint}")
        return None
    if not long and len(table.header[ties[0]]) == 1 and picked:
        return None
    if not long and len(columns) > 1 and not mostly_fields:
        if picked or best == "value" or is_symbol(table.header[ties[0]]):
            return None
        if len(fields) < 3:
            others = listing(table.label(n) for n in columns if n not in ties)
            notes.warn(
                f"Left out {others}; if they are assets, name them with --assets", table.name
            )
    if ties[0] + 1 in columns and not table.header[ties[0] + 1]:
        raise table.error(
            0, f"column {ties[0] + 2} has numbers but no name. Are they decimals? {CHOOSE}"
        )
    ties = [n for n in ties if len(ties) == 1 or not mostly_fields or not is_sparse(table, n, ties)]
    if len(ties) > 1:
        names = [table.header[n] for n in ties]
        if not long and ties == columns and len(set(names)) == len(names):
            return None
        names = [f"{table.header[n]} (column {n + 1})" for n in ties]
        raise DataError(f"{table.name}: the price could be {listing(names)}. {CHOOSE}")
    for n in columns if best != "adjusted" else ():
        if not roles[n] and re.search("(?<!un)(adj|ajust)|复权|調整", table.header[n].lower()):
            notes.warn(f"Did not take {table.header[n]}; see --price-column", table.name)
    return ties[0]


def by_asset(
    table: Table, columns: list[int], ticker: int | None, assets: Sequence[str], notes: Notes
) -> Layout:
    """Every column is an asset, except those that plainly are not."""
    if not any(table.header) and len(columns) > 1:
        return Layout({f"#{n + 1}": n for n in columns}, (), ticker)
    months = [month_of(table.header[n]) for n in columns[:12]] if len(columns) < 16 else []
    if months == list(range(1, 13)):
        raise DataError(f"{table.name}: the months run across the page. Give each month a row.")
    # A stray cell beside the table.
    stray = [n for n in columns if not table.header[n] and is_sparse(table, n, columns)]
    for n in stray:
        notes.note("Left out columns that hold no prices", table.label(n))
    numeric, kept = set(columns) - set(stray), {}
    for n, label in enumerate(table.header):
        name = unguard(label)
        spared = name in assets or is_symbol(name) or table.french
        calendar = role(name) in DATES and all(c.isdecimal() or is_date(c) for c in table.sample[n])
        if n in numeric and (spared or not (calendar or role(name) in ("other", "return"))):
            if name in kept:
                raise DataError(f"{table.name}: two columns are named {name!r}. Rename one.")
            kept[name] = n
        elif (
            n not in table.spent and n != ticker and name and key(name) not in ("unnamed", "index")
        ):
            notes.note("Left out columns that hold no prices", name)
    if not kept:
        raise DataError(f"{table.name}: no column beside the dates holds numbers. {CHOOSE}")
    if len(kept) == 1 and (ticker is not None or kept.keys() & {"", "0"}):
        return Layout({"": next(iter(kept.values()))}, (), ticker)
    if ticker is not None:
        raise DataError(f"{table.name}: the price could be {listing(kept)}. {CHOOSE}")
    if "" in kept:
        raise DataError(f"{table.name}: column {kept[''] + 1} has numbers but no name. Name it.")
    return Layout(kept)
