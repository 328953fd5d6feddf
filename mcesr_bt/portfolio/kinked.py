"""The maximum Sharpe ratio problem under a limit on turnover.

Turnover has a kink at each previous weight, and gross exposure one at 0. Those and an asset's
bounds are its knots. Each asset either rests on a knot or is free between two, where every limit is
linear. The equations then cover the free assets only, which are few when turnover is limited.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from mcesr_bt.portfolio.cone import FLAT, TOLERANCE, Cone, Segment, at_rate
from mcesr_bt.portfolio.moments import Array, Mask, Moments
from mcesr_bt.portfolio.region import Region
from mcesr_bt.portfolio.turnover import SLACK, Turnover


@dataclass(slots=True)
class KinkedSegment(Segment):
    """Its conditions are that no asset should rise, that none should fall, and then the rows."""

    left: Array  # the knot that an asset rests on, or the one below a free asset
    right: Array  # the next knot up
    rows: Array  # the limits as they are between these knots, on the holdings and their total

    def slacks(self, holdings: Array) -> Array:
        """How far these holdings are from each limit that does not bind."""
        total = holdings.sum()
        rows = self.rows[:, :-1] @ holdings + self.rows[:, -1] * total
        return np.concatenate([self.right * total - holdings, holdings - self.left * total, rows])


class KinkedCone(Cone):
    """A cone whose segments also say between which knots each asset lies."""

    def __init__(self, moments: Moments, region: Region, turnover: Turnover) -> None:
        super().__init__(moments, replace(region, split=False))
        self.region, self.turnover = region, turnover
        self.highest = turnover.best(moments.mean)
        # Bounds that are out of reach stand in for infinite ones.
        reach = 2 * turnover.allowed + 1
        self.lower = np.maximum(turnover.lower, turnover.previous - reach)
        self.upper = np.minimum(turnover.upper, turnover.previous + reach)
        # Turnover and gross exposure are both `sum(abs(weights - centre)) <= cap`.
        centres, caps = [turnover.previous], [2 * turnover.allowed - turnover.departed]
        if turnover.max_gross is not None:
            centres.append(np.zeros(self.size))
            caps.append(turnover.max_gross)
        self.centres, self.caps = np.array(centres), np.array(caps)
        self.knots = np.vstack([self.lower, self.centres.clip(self.lower, self.upper), self.upper])
        self._assets = np.arange(self.size)
        self._rows = np.zeros((len(caps) + len(turnover.rows), self.size + 1))
        self._rows[len(caps) :, :-1] = turnover.rows

    def descend(self, rate: float) -> Segment | None:
        """The optimal segment, by the primal active-set method.

        It moves through allowed portfolios only, and adds a limit only when that blocks the way.
        So the binding limits stay independent, even where they leave a single portfolio.
        """
        excess, weights = at_rate(self.linear, rate), self._start(rate)
        holdings = weights * (excess @ weights) / (weights @ self.quadratic @ weights)
        segment = self._through(weights)
        patience = 10 * self.size + 50
        for step in range(3 * patience):
            if segment is None or not (wrong := segment.violations(rate)).any():
                return segment
            target, values = at_rate(segment.holdings, rate), at_rate(segment.conditions, rate)
            blocking = (wrong & ~segment.active).nonzero()[0]
            if blocking.size:
                slacks = np.maximum(segment.slacks(holdings)[blocking], 0.0)
                shares = slacks / (slacks - values[blocking])
                limit = blocking[shares.argmin()]
                holdings = holdings + float(shares.min()) * (target - holdings)
            else:
                # The worst multiplier is quickest. The first one, Bland's rule, ends a cycle.
                limit = np.where(wrong, values, 0.0).argmin() if step < patience else wrong.argmax()
                holdings = target
            segment = self.switched(segment, int(limit))
        return None

    def _start(self, rate: float) -> Array:
        """An allowed portfolio with a positive excess mean, near the optimum if that is cheap."""
        excess, held = at_rate(self.linear, rate), self.turnover.previous
        risk = self.quadratic @ held
        merit = excess * (held @ risk) - risk * max(float(excess @ held), 0.0)
        weights = self.turnover.best_by_swaps(merit)
        is_usable = weights is not None and excess @ weights > 0.1 * (excess @ self.highest)
        return weights if weights is not None and is_usable else self.highest

    def _through(self, weights: Array) -> KinkedSegment | None:
        """The segment on which the assets that these weights put on a knot stay there."""
        left = np.where(self.knots <= weights + SLACK, self.knots, self.lower).max(axis=0)
        resting = (weights <= left + SLACK) | (left == self.upper)
        if resting.all():  # full investment then decides one of them
            asset = int((self.upper - left).argmax())
            resting[asset] = False
            if left[asset] == self.upper[asset]:
                left[asset] = self._below(asset, left[asset])
        binding = np.zeros(len(self._rows), dtype=bool)
        return self._solve(np.concatenate([resting, resting, binding]), left)

    def _below(self, asset: int, knot: float) -> float:
        return max((other for other in self.knots[:, asset] if other < knot), default=knot)

    def switched(self, segment: Segment, limit: int) -> KinkedSegment | None:
        assert isinstance(segment, KinkedSegment)
        active, left = segment.active.copy(), segment.left.copy()
        side, asset = divmod(limit, self.size)
        if side > 1:
            active[limit] = not active[limit]
            return self._solve(active, left)
        rests = active[asset] = active[asset + self.size] = not active[limit]
        if rests and side == 0:
            left[asset] = segment.right[asset]
        elif not rests and side == 1:
            left[asset] = self._below(asset, left[asset])
        return self._solve(active, left)

    def _solve(self, active: Mask, left: Array) -> KinkedSegment | None:
        size, kinked = self.size, len(self.caps)
        resting, binding = active[:size], active[2 * size :].nonzero()[0]
        free, fixed = (~resting).nonzero()[0], left * resting
        signs = np.where(left >= self.centres, 1.0, -1.0)
        rows = self._rows.copy()
        rows[:kinked, :-1] = -signs
        rows[:kinked, -1] = self.caps + (signs * self.centres).sum(axis=1)
        equations = np.ones((len(binding) + 1, size + 1))
        equations[0, -1] = -1.0  # the holdings add up to their total
        equations[1:] = rows[binding]

        # The unknowns: the free holdings, the total, which scales the rest, and the multipliers.
        count = len(free)
        band, pull = self.quadratic.take(free, 0), self.quadratic.dot(fixed)
        system = np.zeros((count + 1 + len(equations),) * 2)
        system[:count, :count] = band.take(free, 1)
        system[count, :count] = system[:count, count] = pull[free]
        system[count, count] = pull.dot(fixed)
        system[count + 1 :, :count] = equations.take(free, 1)
        system[count + 1 :, count] = equations[:, :-1].dot(fixed) + equations[:, -1]
        system[: count + 1, count + 1 :] = -system[count + 1 :, : count + 1].T
        known = np.zeros((len(system), 2))
        known[:count], known[count] = self.linear.take(free, 0), fixed.dot(self.linear)
        factor, _, solution, failed = lapack.dgesv(system, known)
        if failed or lapack.dgecon(factor, lapack.dlange("1", system))[0] < 1e-15:
            return None
        total, multipliers = solution[count], solution[count + 1 :]
        b, c = total.tolist()
        if not b > TOLERANCE * 1e-6:
            return None
        holdings = fixed[:, None] * total
        holdings[free] = solution[:count]
        risk = band.T.dot(solution[:count]) + pull[:, None] * total

        # What it costs to raise each resting asset. To lower it past a kink costs more than the
        # reverse of that, by twice the kinked limit's multiplier.
        cost = risk - self.linear - equations[:, :-1].T.dot(multipliers)
        prices = np.zeros((len(rows), 2))
        prices[binding] = multipliers[1:]
        kinks = (left == self.centres).T.dot(2 * prices[:kinked])
        right = np.where(self.knots > left, self.knots, self.upper).min(axis=0)
        conditions = np.empty((len(active), 2))
        rise, fall, others = conditions[:size], conditions[size : 2 * size], conditions[2 * size :]
        rise[:] = cost * (left < self.upper)[:, None]
        fall[:] = (kinks - cost) * (left > self.lower)[:, None]
        rise[free] = right[free, None] * total - solution[:count]
        fall[free] = solution[:count] - left[free, None] * total
        others[:] = rows[:, :-1].dot(holdings) + rows[:, -1:] * total
        others[binding] = multipliers[1:]

        apex, floor = c / b, math.sqrt(self.variance / b)
        tilt = holdings.dot((-apex, 1.0))
        slope = math.sqrt(max(tilt.dot(risk.dot((-apex, 1.0))), 0.0) / self.variance)
        if slope < FLAT or count == len(equations):  # a corner portfolio, as in `Cone.segment`
            slope = 0.0
            conditions[~active, 1] = apex * conditions[~active, 0]
        shape = apex, floor, slope, self.unit
        return KinkedSegment(active, conditions, self._assets, holdings, *shape, left, right, rows)

    def holdings(self, segment: Segment, rate: float) -> Array:
        holdings = super().holdings(segment, rate)
        return np.maximum(self.region.lift(holdings), 0.0) if self.region.split else holdings
