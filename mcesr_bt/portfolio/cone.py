"""The lifted problem, solved exactly once it is known which limits bind.

Maximizing the Sharpe ratio at rate r is minimizing z'Qz / 2 - (mean - r)'z over the cone of
allowed holdings z. While the same limits bind, z and the multipliers are linear in r, and the
tangent portfolios lie on one hyperbola: a `Piece`. With no limits there is only one piece, and
it is the paper's closed form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from mcesr_bt.portfolio.moments import Array, Mask, Moments
from mcesr_bt.portfolio.region import Region

GMV_RATE = -math.inf  # the tangent portfolio tends to the GMV portfolio as the rate falls
TOLERANCE = 1e-10  # on the optimality conditions, relative to the largest of them


def at_rate(linear: Array, rate: float) -> Array:
    """Evaluate quantities stored as two columns, which stand for `second - rate * first`."""
    return linear[:, 0] if rate == GMV_RATE else linear[:, 1] - rate * linear[:, 0]


@dataclass(slots=True)
class Piece:
    """The tangent portfolios for one set of binding limits."""

    tight: Mask  # which limits bind: each z >= 0, then each row
    conditions: Array  # per limit, its multiplier if it binds and its slack if not
    free: NDArray[np.intp]
    holdings: Array  # z[free]
    apex: float  # mean of the hyperbola's minimum variance point
    floor: float  # its volatility
    slope: float  # of the asymptote

    def violations(self, rate: float) -> Mask:
        """The optimality conditions that fail at this rate. None does if the piece is right."""
        values = at_rate(self.conditions, rate)
        return values < -TOLERANCE * np.abs(values).max()

    def sharpe(self, rate: float) -> float:
        """The best Sharpe ratio at this rate, h(rate)."""
        return math.hypot((self.apex - rate) / self.floor, self.slope)

    def integrals(self, start: float, end: float) -> tuple[float, float]:
        """The integrals of 1 / h and r / h, in a form that survives one asset or a short span."""
        far, near = (self.apex - start) / self.floor, (self.apex - end) / self.floor
        width = (end - start) / self.floor
        sharpe_at_end = self.sharpe(end)
        fall = width * (far + near) / (self.sharpe(start) + sharpe_at_end)
        first = self.floor * math.log1p((width + fall) / (near + sharpe_at_end))
        return first, self.apex * first - self.floor**2 * fall


class Cone:
    """The problem's matrices, scaled so that tolerances do not depend on units."""

    def __init__(self, moments: Moments, region: Region) -> None:
        self.region = region
        self.variance = float(moments.cov.trace()) / len(moments.mean)
        self.quadratic = region.lift(region.lift(moments.cov / self.variance).T).T
        self.size = len(self.quadratic)
        linear = np.ones((2, len(moments.mean)))
        linear[1] = moments.mean
        self.linear = np.ascontiguousarray(region.lift(linear).T)

    def piece(self, tight: Mask) -> Piece | None:
        """The solution if exactly these limits bind, or None if they do not determine one."""
        free = (~tight[: self.size]).nonzero()[0]
        if not free.size:
            return None
        band, linear = self.quadratic.take(free, 0), self.linear.take(free, 0)
        block = band.take(free, 1)
        if self.region.labels:
            solved = self._solve_with_rows(tight[self.size :], free, band, block, linear)
            if solved is None:
                return None
            holdings, conditions = solved
        else:
            _, holdings, failed = lapack.dposv(block, linear)
            if failed:
                return None
            conditions = band.T.dot(holdings) - self.linear
        conditions[free] = holdings if self.region.signed else 0.0

        b, c = linear[:, 0].dot(holdings).tolist()
        if not b > TOLERANCE:
            return None
        # From the holdings at the apex, as a - c^2 / b cancels when the means are close.
        tilt = holdings.dot((-c / b, 1.0))
        slope = math.sqrt(max(tilt.dot(block).dot(tilt), 0.0) / self.variance)
        return Piece(tight, conditions, free, holdings, c / b, math.sqrt(self.variance / b), slope)

    def _solve_with_rows(
        self, binding: Mask, free: NDArray[np.intp], band: Array, block: Array, linear: Array
    ) -> tuple[Array, Array] | None:
        rows = self.region.rows[binding]
        count = len(free)
        system = np.zeros((count + len(rows), count + len(rows)))
        system[:count, :count] = block
        system[count:, :count] = rows[:, free]
        system[:count, count:] = -rows[:, free].T
        right = np.vstack([linear, np.zeros((len(rows), 2))])
        factor, _, solution, failed = lapack.dgesv(system, right)
        if failed or lapack.dgecon(factor, lapack.dlange("1", system))[0] < 1e-14:
            return None
        holdings, multipliers = solution[:count], solution[count:]
        slack = self.region.rows[:, free] @ holdings
        slack[binding] = multipliers
        return holdings, np.vstack([band.T @ holdings - self.linear - rows.T @ multipliers, slack])

    def holdings(self, piece: Piece, rate: float) -> Array:
        """All of z at this rate."""
        holdings = np.zeros(self.size)
        holdings[piece.free] = at_rate(piece.holdings, rate)
        return holdings
