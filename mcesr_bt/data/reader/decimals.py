"""Short plain decimals -> floats, straight from a grid's bytes."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from mcesr_bt.data.reader.grid import BLOCK, Grid

# So many digits make an exact float, and one division then gives the nearest float to the decimal.
DIGITS = 15
POWERS = np.array([10**n for n in range(DIGITS + 1)], dtype=float)


def read_decimals(
    grid: Grid, columns: list[int], mark: str, missing: Container[str]
) -> np.ndarray | None:
    """The columns' values, or None if a cell is neither such a decimal nor missing."""
    values, wanted = np.empty((len(grid.widths), len(columns))), np.array(columns)
    step = BLOCK // len(columns) + 1
    for first in range(0, len(values), step):
        rows = slice(first, first + step)
        starts, lengths = grid.take(rows).spans(wanted)
        found = as_floats(grid.chars(starts, lengths), lengths, mark)
        others = np.isnan(found) & (lengths > 0)
        if others.any():
            cells = grid.distinct(starts[others], lengths[others]).cells
            if not all(cell in missing for cell in cells):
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
    whole, passed = np.zeros(len(chars)), np.zeros(len(chars), dtype=bool)
    decimals = np.zeros(len(chars), dtype=np.uint8)
    for n in range(len(places)):
        whole *= scales[n]
        whole += digits[n]
        decimals += passed & is_digit[n]
        passed |= is_mark[n]
    count = is_digit.sum(axis=0, dtype=np.uint8)
    whole /= POWERS.take(decimals, mode="clip")
    whole[negative] *= -1
    whole[(count + passed + negative != lengths) | (count == 0) | (count > DIGITS)] = np.nan
    return whole
