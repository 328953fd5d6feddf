"""The critical line algorithm: the piece of the frontier at one rate, and then the next ones."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from mcesr_bt.portfolio.cone import Cone, Piece, at_rate
from mcesr_bt.portfolio.moments import Mask

Path = list[tuple[float, float, Piece]]  # first rate, last rate, and the piece between them

MOST_PIVOTS = 40
FIRST_GUESS = 24  # assets; long-only portfolios seldom hold more
JOINT_TOLERANCE = 1e-7  # where two pieces meet, the rounding of both adds up
HOP = 1e-7  # relative to the means


def find(cone: Cone, rate: float) -> Piece | None:
    """The piece that passes the optimality conditions at this rate, if pivots lead to it."""
    return next(filter(None, (settle(cone, rate, tight) for tight in _guesses(cone, rate))), None)


def _guesses(cone: Cone, rate: float) -> Iterator[Mask]:
    """Sets of limits that may bind at this rate, the cheapest to find first."""
    if not cone.region.labels:
        yield _poor_assets(cone, rate) if cone.region.signed else np.zeros(cone.size, dtype=bool)
    yield from _by_least_squares(cone, rate)


def _poor_assets(cone: Cone, rate: float) -> Mask:
    """What a long-only portfolio may leave out: all but the best single assets."""
    merit = at_rate(cone.linear, rate) / cone.quadratic.diagonal()
    tight = merit <= 0
    if cone.size > FIRST_GUESS:
        tight[np.argpartition(merit, -FIRST_GUESS)[:-FIRST_GUESS]] = True
    return tight


def _by_least_squares(cone: Cone, rate: float) -> Iterator[Mask]:
    """The limits with a positive multiplier in the dual, a non-negative least squares problem.

    Where more limits touch than are needed, it picks an independent set of them.
    """
    from scipy.optimize import nnls  # slow to import, and seldom needed without limits

    region = cone.region
    # A hair of room keeps limits that pin a weight from ruling out every portfolio by rounding.
    normals = region.rows + 1e-9 * cone.linear[:, 0]
    if region.signed:
        normals = np.vstack([np.eye(cone.size), normals])
    factor, failed = lapack.dpotrf(cone.quadratic, lower=True)
    if failed or not len(normals):
        return
    whitened = lapack.dtrtrs(factor, np.vstack([normals, at_rate(cone.linear, rate)]).T, lower=1)[0]
    whitened /= np.linalg.norm(whitened, axis=0)
    # SciPy 1.15 stops early if it ever uses as many columns as there are rows.
    whitened = np.vstack([whitened, np.zeros(whitened.shape[1])])
    try:
        multipliers = nnls(whitened[:, :-1], -whitened[:, -1], maxiter=10 * len(normals))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return
    tight = np.zeros(cone.size + len(region.rows), dtype=bool)
    tight[-len(normals) :] = multipliers > 0
    yield tight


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
    checked = start  # where the current piece is known to pass
    for _ in range(20 * len(piece.tight) + 20):
        last = min(end, piece.apex)
        failing = piece.violations(last).nonzero()[0]
        if not failing.size or checked >= end:
            return [*path, (start, last, piece)]
        turn, limit = min(
            (level / speed if speed > 0 else start, limit)
            for limit, (speed, level) in zip(
                failing, piece.conditions[failing].tolist(), strict=True
            )
        )
        if turn > start:  # several limits can switch at one rate
            path.append((start, turn, piece))
            start = turn
        checked = max(checked, start)
        tight = piece.tight.copy()
        tight[limit] = not tight[limit]
        following = cone.piece(tight)
        if following is None or following.violations(checked, JOINT_TOLERANCE).any():
            # Between near twins rounding blurs the breakpoint, so start afresh just past it.
            checked += HOP * (cone.unit + abs(checked))
            following = find(cone, checked) if math.isfinite(checked) else None
            if following is None or following.apex <= checked:
                return None
        piece = following
    return None
