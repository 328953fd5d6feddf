"""The portfolios within reach of the previous weights, and the linear programs over them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcesr_bt.errors import SolverError
from mcesr_bt.portfolio.moments import Array

SLACK = 1e-12  # a limit that is missed by less is met


@dataclass(frozen=True)
class Turnover:
    """A limit on turnover, with the other limits stated on the weights themselves."""

    asked: float
    previous: Array
    departed: float  # the absolute weights of assets that are gone, and must be closed
    lower: Array
    upper: Array
    rows: Array  # the groups, as `rows @ weights >= 0`
    max_gross: float | None

    def of(self, weights: Array) -> float:
        """The turnover of a move to these weights."""
        return (float(np.abs(weights - self.previous).sum()) + self.departed) / 2

    @cached_property
    def nearest(self) -> Array | None:
        """A portfolio with the least turnover, or None if the other limits allow none."""
        if (self.lower > self.upper).any():
            return None
        if self.lower.sum() > 1 + 1e-9 or self.upper.sum() < 1 - 1e-9:
            return None
        weights = self._swap(np.zeros(len(self.previous)), 0.0)
        return weights if self._fits(weights) else self._solve(None)

    @cached_property
    def allowed(self) -> float:
        """The limit in force: the one asked for, or the least that the other limits need."""
        return self.asked if self.nearest is None else max(self.asked, self.of(self.nearest))

    @property
    def raised(self) -> float | None:
        return self.allowed if self.allowed > self.asked + 1e-9 else None

    def best(self, merit: Array) -> Array:
        """The allowed portfolio with the highest `merit @ weights`."""
        weights = self.best_by_swaps(merit)
        if weights is None:
            weights = self._solve((merit - merit.mean()) / (float(np.ptp(merit)) or 1.0))
        if weights is None:
            raise SolverError("max_turnover could not be checked. Simplify the other limits.")
        return weights

    def best_by_swaps(self, merit: Array) -> Array | None:
        """Like `best`, but None if that takes a linear program."""
        weights = self._swap(merit, self.allowed)
        return weights if self._fits(weights) else None

    def _fits(self, weights: Array) -> bool:
        if self.max_gross is not None and np.abs(weights).sum() > self.max_gross + SLACK:
            return False
        return not (self.rows @ weights < -SLACK).any()

    def _swap(self, merit: Array, turnover: float) -> Array:
        """Meet the bounds and invest fully, then swap the worst assets for the best."""
        weights = np.minimum(np.maximum(self.previous, self.lower), self.upper)
        cash = 1 - float(weights.sum())
        spare = turnover - self.of(weights) - abs(cash) / 2
        order = np.argsort(-merit, kind="stable")
        # Running totals of the room to buy from the best down, and to sell from the worst up.
        buys = np.concatenate([[0.0], (self.upper - weights)[order].cumsum()])
        sales = np.concatenate([[0.0], (weights - self.lower)[order[::-1]].cumsum()])
        to_buy, to_sell = max(cash, 0.0), max(-cash, 0.0)
        swapped = max(min(spare, np.minimum(buys - to_buy, sales[::-1] - to_sell).max()), 0.0)
        buys, sales = np.minimum(buys, to_buy + swapped), np.minimum(sales, to_sell + swapped)
        weights[order] += (buys[1:] - buys[:-1]) - (sales[1:] - sales[:-1])[::-1]
        return weights

    def _solve(self, merit: Array | None) -> Array | None:
        """The highest merit within the limit, or with no merit the least turnover."""
        from scipy.optimize import linprog  # slow to import

        # The variables are moves away from the previous weights, in pieces that end at a bound
        # or at 0. Turnover and gross exposure are convex, so the nearer piece is used first.
        start = np.clip(self.previous, self.lower, self.upper)
        zero = np.clip(0.0, self.lower, self.upper)
        high, low = np.maximum(start, zero), np.minimum(start, zero)
        room = np.concatenate([high - start, self.upper - high, start - low, low - self.lower])
        used = np.flatnonzero(room > 0)
        if not used.size:
            return start if self._fits(start) else None
        piece, asset = np.divmod(used, len(start))
        sign = np.where(piece < 2, 1.0, -1.0)
        rows, bounds = list(-self.rows[:, asset] * sign), list(self.rows @ start)
        if self.max_gross is not None:
            rows.append(np.where(piece % 2, 1.0, -1.0))
            bounds.append(self.max_gross - np.abs(start).sum())
        if merit is not None:
            rows.append(np.ones(len(used)))
            bounds.append(2 * (self.allowed - self.of(start)))
        found = linprog(
            np.ones(len(used)) if merit is None else -merit[asset] * sign,
            A_ub=np.array(rows),
            b_ub=bounds,
            A_eq=[sign],
            b_eq=[1 - start.sum()],
            bounds=np.column_stack([np.zeros(len(used)), room[used]]),
            options={
                "presolve": False,
                "primal_feasibility_tolerance": math.pi * 1e-10,
                "dual_feasibility_tolerance": 1e-10,
            },
        )
        return None if found.status else start + np.bincount(asset, sign * found.x, len(start))
