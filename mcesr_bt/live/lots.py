"""A local holding as the trades that made it, each of which follows its own date's close."""

from __future__ import annotations

import math
from typing import Any

from mcesr_bt.live.adjustments import Adjustment, close_at

SPLIT_SIZED = 1.2  # a ratio of two closes

# Each is a stamp, its close and the shares traded, both as the source last had them.
Lots = list[list[float]]


def restate(lots: Lots, feed: Any, adjustment: Adjustment) -> float:
    """Put the lots into new shares. Give the shares gained beyond the latest date's factor."""
    extra = 0.0
    for lot in lots:
        stamp, close, shares = lot
        factor = adjustment.factor(stamp)
        extra += shares * (factor - adjustment.factor())
        lot[1:] = close_at(feed, stamp) or close / factor, shares * factor
    lots[:] = [  # a jump that has been adjusted needs no more watching
        lot for lot in lots if lot[2] or adjustment.factor(lot[0]) == adjustment.factor(lot[0] + 1)
    ]
    return round(extra, 9)


def watch_jump(lots: Lots, marks: list[tuple[float, float]]) -> None:
    """Keep the close before a jump as an empty lot: the source may drop the trades' own dates."""
    if len(marks) > 1 and abs(math.log(marks[-1][1] / marks[-2][1])) > math.log(SPLIT_SIZED):
        stamp, close = marks[-2]
        if not any(lot[0] == stamp and not lot[2] for lot in lots):
            lots.append([stamp, close, 0.0])


def lost_jumps(lots: Lots, feed: Any) -> list[float]:
    """Give up on the jumps that the source no longer reaches back to, and give their stamps."""
    lost = [lot for lot in lots if not lot[2] and close_at(feed, lot[0]) is None]
    lots[:] = [lot for lot in lots if lot not in lost]
    return [lot[0] for lot in lost]
