"""Telling one asset's open, high, low and close from four assets, by the numbers alone."""

from __future__ import annotations

import numpy as np

# Fewer rows can fall into the pattern by chance.
ENOUGH = 10


def find_close(values: np.ndarray, headerless: bool) -> int | None:
    """The column of closes, if four neighbours are bars. The rows run oldest first."""
    for first in range(min(values.shape[1] - 3, 3)):
        block = values[:, first : first + 4]
        block = block[(block > 0).all(axis=1)]
        if not len(block):
            continue
        top, bottom = block.max(axis=1), block.min(axis=1)
        highs, lows = (top == block.T).mean(axis=1), (bottom == block.T).mean(axis=1)
        # Ties go to the usual order: open, high, low, close.
        high = max((1, 2, 0, 3), key=highs.__getitem__)
        low = max((n for n in (2, 3, 0, 1) if n != high), key=lows.__getitem__)
        if min(highs[high], lows[low]) < 0.95 or np.median(top / bottom) > 1.5:
            continue
        left, right = (n for n in range(4) if n not in (high, low))
        a, b = block[:, left], block[:, right]
        usual = headerless and (high, low) == (1, 2)
        if len(block) < ENOUGH:
            if usual:
                return first + right
            continue
        # Bars close above and below their open, and span little more than a day's move.
        both_ways = min((a > b).mean(), (a < b).mean()) >= 0.15
        tight = np.median(top - bottom) < 6 * np.median(np.abs(np.diff(b)))
        if (both_ways and tight) or (usual and (both_ways or tight)):
            # An open lies near the close before it. Yahoo's library puts the close first.
            close_first = np.abs(b[1:] - a[:-1]).mean() < 0.8 * np.abs(a[1:] - b[:-1]).mean()
            return first + (left if close_first else right)
    return None
