"""Dates that are not in one column: a year beside a month, or a column for each asset."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from mcesr_bt.data.reader.files import MAX_CELLS, check_limit
from mcesr_bt.data.reader.grid import Lines, split
from mcesr_bt.data.reader.header import HEADER_ROWS, Start
from mcesr_bt.data.reader.names import DATES, key, role
from mcesr_bt.data.reader.spellings import is_date, is_missing, numbers


def joined_dates(parts: dict[str, list[str]]) -> list[str]:
    """A date for each row, from the cells of its year, month or quarter, and day."""
    years, year = parts["year"], ""
    months = parts.get("month") or [
        str(3 * int(found[1])) if (found := re.fullmatch(r"\D?([1-4])(?:\.0)?", cell)) else cell
        for cell in parts["quarter"]
    ]
    dates = []
    for cell, month, day in zip(years, months, parts.get("day") or [""] * len(years), strict=True):
        # Some tables give the year only where it changes.
        year = cell or year
        numeric = re.sub(r"^[Mm](?=\d)|[月월]$", "", month)
        pieces = [piece.removesuffix(".0") for piece in (year, numeric, day)]
        whole = not month or (len(month) > 5 and is_date(month))
        dates.append(month or cell if whole else "-".join(pieces).rstrip("-"))
    return dates


def side_by_side(start: Start) -> list[range]:
    """The columns of each table, if several stand side by side and each starts with its dates."""
    *above, data = start.rows.values()
    near = [row + [""] * len(data) for row in above[-HEADER_ROWS:]]
    header = next((row for row in near[::-1] if role(row[start.date]) in DATES), None)
    names = header or (near[-1] if near else [""] * len(data))
    again = [
        n
        for n in range(start.date + 1, len(data))
        if header and role(names[n]) in DATES and key(names[n]) == key(names[start.date])
    ]
    # Most cells are plain numbers, which need no closer look.
    odd = [n for n in range(start.date + 1, len(data)) if not data[n].replace(".", "", 1).isdigit()]
    others = again or [n for n in odd if is_date(data[n]) and not numbers(data[n])]
    edges = [start.date, *others, max(len(data), len(above[-1]) if above else 0)]
    blocks = list(map(range, edges, edges[1:]))
    if not others or min(map(len, blocks)) < 2:
        return []
    # Under another heading, a date may be a field, such as a dividend's. Tables look alike.
    forms = {
        (
            role(names[block[0]]) in DATES if names[block[0]] else bool(header),
            *(role(names[n]) for n in block[1:] if n < len(data) and numbers(data[n])),
        )
        for block in blocks
    }
    return blocks if again or (len(forms) == 1 and len(forms.pop()) > 1) else []


def aligned(
    name: str, rows: Lines, start: Start, blocks: list[range]
) -> tuple[Lines, Start, np.ndarray]:
    """The tables as one, on the dates of all, with the line that each table's cells came from."""
    separator, first, width = start.separator, start.first, blocks[-1].stop
    check_limit(name, width * (len(rows) - first), MAX_CELLS, "cells")
    merged: dict[tuple[str, int], list[str]] = {}
    origins: dict[tuple[str, int], list[int]] = {}
    counts: list[Counter[str]] = [Counter() for _ in blocks]
    for line, row in enumerate(rows.take(slice(first, None)), first + 1):
        cells = split(row, separator)
        cells += [""] * (width - len(cells))
        for b, block in enumerate(blocks):
            date, values = cells[block[0]], cells[block[1] : block.stop]
            if all(map(is_missing, values)) or not (
                is_date(date, True) or any(map(numbers, values))
            ):
                continue
            counts[b][date] += 1
            at = date, counts[b][date]
            if at not in merged:
                check_limit(name, width * len(merged), MAX_CELLS, "cells")
                merged[at], origins[at] = [""] * width, [line] * len(blocks)
                merged[at][: start.date + 1] = [*cells[: start.date], date]
            merged[at][block[1] : block.stop], origins[at][b] = values, line
            # Cells beyond the last column stay, to be refused as in any table.
            merged[at] += cells[width:] if block.stop == width else []
    if not merged:
        return rows, start, np.empty((0, 0), dtype=int)
    top = {n: row + [""] * (width - len(row)) for n, row in start.rows.items() if n < first}
    for labels in top.values():
        for block in blocks:
            # An asset's name often stands over its dates.
            if not labels[block[1]] and role(labels[block[0]]) not in DATES:
                labels[block[0]], labels[block[1]] = "", labels[block[0]]
            if block[0] != start.date:
                labels[block[0]] = ""
    body = [separator.join(quoted(cell, separator) for cell in row) for row in merged.values()]
    owners = np.searchsorted([block.stop for block in blocks], np.arange(width), side="right")
    start = start._replace(rows={**top, first: next(iter(merged.values()))})
    rows = Lines.of("\n".join([*rows.take(slice(first)), *body]))
    return rows, start, np.array(list(origins.values()), dtype=np.int32)[:, owners]


def quoted(cell: str, separator: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if separator in cell or '"' in cell else cell
