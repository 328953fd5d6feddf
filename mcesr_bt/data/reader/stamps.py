"""Dates in digits, all written alike -> days, without a look at each cell."""

from __future__ import annotations

import functools

import numpy as np

from mcesr_bt.data.reader.spellings import YEAR_FIRST, YEAR_LAST, YEARS

AS_ZEROS = bytes.maketrans(b"123456789", b"000000000")
MONTH_STARTS = np.arange(f"{YEARS.start}-01", f"{YEARS.stop}-02", dtype="M8[M]").astype("M8[D]")
MONTH_LENGTHS = np.diff(MONTH_STARTS).astype(int)


def stamped_days(cells: list[str], dayfirst: bool | None) -> np.ndarray | None:
    """The days, if just one order of day and month fits every cell."""
    form = YEAR_FIRST.fullmatch(cells[0]) or YEAR_LAST.fullmatch(cells[0])
    if not form:
        return None
    data, width = "\n".join([*cells, ""]).encode(errors="replace"), len(cells[0]) + 1
    shapes = data.translate(AS_ZEROS)
    if shapes != shapes[:width] * len(cells):
        return None
    chars = np.frombuffer(data, np.uint8).reshape(-1, width)
    digits = chars.T[:10].astype(np.int32, "C") - ord("0")

    def number(part: str) -> np.ndarray:
        first, *rest = digits[slice(*form.span(part))]
        return functools.reduce(lambda value, digit: 10 * value + digit, rest, first)

    year, a, b = number("year"), number("a"), number("b")
    orders = {False: [(a, b)], True: [(b, a)], None: [(a, b), (b, a)]}
    found = [
        days
        for month, day in orders[False if form.re is YEAR_FIRST else dayfirst]
        if (days := days_of(year, month, day)) is not None
    ]
    return found[0] if len(found) == 1 else None


def days_of(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray | None:
    """The days, if all of them exist."""
    if year.min() < YEARS.start or year.max() >= YEARS.stop or month.min() < 1 or month.max() > 12:
        return None
    months = 12 * (year - YEARS.start) + month - 1
    if day.min() < 1 or (day > MONTH_LENGTHS.take(months)).any():
        return None
    return MONTH_STARTS.take(months) + (day - 1)
