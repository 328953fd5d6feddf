"""Plain decimals -> floats, straight from a grid's bytes."""

from __future__ import annotations

import numpy as np

from mcesr_bt.data.reader.grid import Grid

DIGITS = 18  # as many as fit in 64 bits
POWERS = np.array([10**n for n in range(DIGITS + 1)], dtype=float)


def read_decimals(
    grid: Grid, columns: list[int], mark: str, missing: set[str]
) -> np.ndarray | None:
    """The columns' values, or None if a cell is neither such a decimal nor missing."""
    values = np.empty((len(grid.widths), len(columns)), order="F")
    for rows, starts, lengths in grid.blocks(columns):
        found = as_floats(grid.chars(starts, lengths), lengths, mark)
        others = np.isnan(found) & (lengths > 0)
        if others.any() and not missing.issuperset(grid.texts(starts[others], lengths[others])):
            return None
        values[rows] = found.reshape(-1, len(columns))
    return values


def as_floats(chars: np.ndarray, lengths: np.ndarray, mark: str) -> np.ndarray:
    """The number in each row of bytes, or NaN."""
    places = np.ascontiguousarray(chars.T[: max(lengths.max(), 1)])
    digits = places - np.uint8(ord("0"))
    is_digit, is_mark, negative = digits < 10, places == ord(mark), places[0] == ord("-")
    # Any other byte leaves the whole number as it is.
    scales, digits = is_digit * np.uint8(9) + np.uint8(1), digits * is_digit
    whole, passed = np.zeros(len(chars), dtype=np.int64), np.zeros(len(chars), dtype=bool)
    decimals = np.zeros(len(chars), dtype=np.uint8)
    for n in range(len(places)):
        whole *= scales[n]
        whole += digits[n]
        decimals += passed & is_digit[n]
        passed |= is_mark[n]
    count = is_digit.sum(axis=0, dtype=np.uint8)
    plain = (count + passed + negative == lengths) & (count > 0) & (count <= DIGITS)
    values = quotients(whole * plain, POWERS.take(decimals, mode="clip"))
    values[negative] *= -1
    values[~plain] = np.nan
    return values


def quotients(wholes: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The nearest float to each quotient, which is what `float` makes of the decimal."""
    rounded = wholes.astype(float)
    rough = rounded / powers
    if wholes.max() <= 2**53:
        return rough
    # Larger numbers were rounded twice. Dekker's exact product gives the remainder to add.
    (a, b), (c, d), product = halves(rough), halves(powers), rough * powers
    lost = a * c - product + a * d + b * c + b * d
    return rough + (rounded - product - lost + (wholes - rounded.astype(np.int64))) / powers


def halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two parts of at most 26 bits each, whose products are exact."""
    scaled = values * (2**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high
