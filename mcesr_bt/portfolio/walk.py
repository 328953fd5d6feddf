"""Find the piece that holds at one rate, and walk from it to the next ones."""

from __future__ import annotations

import math

import numpy as np

from mcesr_bt.portfolio.cone import TOLERANCE, Cone, Piece, at_rate
from mcesr_bt.portfolio.moments import Mask

Path = list[tuple[float, float, Piece]]  # first rate, last rate, and the piece between them

MOST_PIVOTS = 40
FIRST_GUESS = 24  # assets; long-only portfolios seldom hold more


def guess(cone: Cone, rate: float) -> Mask:
    """A first try at what a long-only portfolio leaves out: all but the best single assets."""
    merit = at_rate(cone.linear, rate) / cone.quadratic.diagonal()
    tight = merit <= 0
    if cone.size > FIRST_GUESS:
        tight[np.argpartition(merit, -FIRST_GUESS)[:-FIRST_GUESS]] = True
    return tight


def settle(cone: Cone, rate: float, tight: Mask) -> Piece | None:
    """Switch limits on and off until the optimality conditions hold, or give up with None."""
    for _ in range(MOST_PIVOTS):
        piece = cone.piece(tight)
        if piece is None:
            return None
        wrong = piece.violations(rate)
        count = np.count_nonzero(wrong)
        if not count:
            return piece
        # Rows that switch together may depend on each other, so they go one at a time.
        most = 1 if cone.region.labels else FIRST_GUESS
        if count > most:
            wrong[np.argpartition(at_rate(piece.conditions, rate), most)[most:]] = False
        tight = tight ^ wrong
    return None


def walk(cone: Cone, piece: Piece, start: float, end: float = math.inf) -> Path | None:
    """The pieces from `start` to `end`, or to the last rate that has a tangent portfolio.

    Each piece passes the optimality conditions where it starts, and ends where the first of
    them would fail. They are linear in the rate, so that certifies all of it. None means that
    some piece did not pass.
    """
    path: Path = []
    for _ in range(20 * len(piece.tight) + 20):
        turn, limit = _next_breakpoint(piece)
        last = min(end, piece.apex)
        if turn >= last - TOLERANCE * piece.floor:
            return [*path, (start, last, piece)]
        if turn > start:  # several limits can switch at one rate
            path.append((start, turn, piece))
            start = turn
        tight = piece.tight.copy()
        tight[limit] = not tight[limit]
        following = cone.piece(tight)
        if following is None or following.violations(start).any():
            return None
        piece = following
    return None


def _next_breakpoint(piece: Piece) -> tuple[float, int]:
    """The rate at which a condition first reaches zero, and which one it is."""
    speed, level = piece.conditions.T
    falling = (speed > TOLERANCE * np.abs(speed).max()).nonzero()[0]
    if not falling.size:
        return math.inf, -1
    rates = level[falling] / speed[falling]
    first = rates.argmin()
    return float(rates[first]), int(falling[first])
