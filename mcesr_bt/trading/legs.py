"""One bar's orders: in a sequence, and of sizes, that the broker's cash checks accept."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcesr_bt.portfolio.moments import Array
from mcesr_bt.trading.account import Account

# A simulated broker refuses a buy whole if the price opens a little too high. So the largest
# buys go as a body and a tail, tails last, until tails and spare cash cover a gap this wide.
GAP, TAIL = 0.08, 0.2
TAIL_FEE = 0.005  # the most of its amount that a tail may add to the commission


class Leg(NamedTuple):
    """An order that either closes or opens, never both: a flip is two legs."""

    asset: int
    size: float  # shares; negative sells
    closes: bool


def legs_between(asset: int, held: float, goal: float) -> list[Leg]:
    if held * goal < 0:
        return [Leg(asset, -held, True), Leg(asset, goal, False)]
    return [Leg(asset, goal - held, abs(goal) < abs(held))]


class Sizer:
    """Turns weights into shares, and fits buys to the cash."""

    def __init__(self, account: Account, fractional: bool, buffer: float) -> None:
        self._account, self._fractional, self._buffer = account, fractional, buffer

    def shares(self, weights: Array, value: float) -> Array:
        """Unrounded shares that leave the buffer in cash.

        It comes off the long side alone: off both, the miss would grow with the gross exposure.
        """
        kept_back = min(max(weights.sum() - (1 - self._buffer), 0.0), self._buffer)
        if kept_back:
            longs = np.maximum(weights, 0.0)
            weights = weights - longs * kept_back / longs.sum()
        shares = np.zeros(len(weights))
        return np.divide(weights * value, self._account.share_values(), shares, where=weights != 0)

    def rounded(self, shares: Array) -> Array:
        """Towards zero, except for rounding dust just short of a whole number."""
        return shares if self._fractional else np.trunc(shares * (1 + 1e-12))

    def cost(self, legs: list[Leg]) -> float:
        return sum(self._account.cost(*leg) for leg in legs)

    def arrange(self, legs: list[Leg], cash: float, *, force_closes: bool = False) -> list[Leg]:
        """Sales, then purchases that close, then those that open, cut to what cash allows."""
        values = self._account.share_values().tolist()
        legs = sorted(legs, key=lambda leg: (not leg.closes, -abs(leg.size) * values[leg.asset]))
        sales = [leg for leg in legs if leg.size < 0]
        covers = [leg for leg in legs if leg.size > 0 and leg.closes]
        cash -= self.cost(sales)
        paid_covers = covers if force_closes else self._fit(covers, cash, lambda legs: legs)
        if paid_covers != covers:
            return sales + paid_covers
        cash -= self.cost(covers)
        buys = [leg for leg in legs if leg.size > 0 and not leg.closes]
        return sales + covers + self._fit(buys, cash, lambda legs: self._with_tails(legs, cash))

    def _fit(
        self, legs: list[Leg], cash: float, split: Callable[[list[Leg]], list[Leg]]
    ) -> list[Leg]:
        # Fractions can spend the cash to the last bit, which the broker may round differently.
        cash *= 1 - 1e-12 * self._fractional
        for _ in range(20):  # a flat fee does not shrink with the order
            orders = split(legs)
            cost = self.cost(orders)
            if cost <= cash or not legs:
                return orders
            scale = max(cash, 0.0) / cost * (1 - max(self._buffer, 1e-12))
            sizes = self.rounded(np.array([leg.size * scale for leg in legs])).tolist()
            legs = [leg._replace(size=n) for leg, n in zip(legs, sizes, strict=True)]
            legs = [leg for leg in legs if self.is_worth_its_fee(leg.asset, leg.size)]
        return []

    def _with_tails(self, legs: list[Leg], cash: float) -> list[Leg]:
        if not self._account.is_simulated or self._account.fills_at_close:
            return legs
        uncovered = (1 + GAP) * self.cost(legs) - cash
        bodies, tails = [], []
        for leg in legs:
            size = self._tail_of(leg) if uncovered > 0 else 0.0
            bodies.append(leg._replace(size=leg.size - size) if size else leg)
            if size:
                tails.append(leg._replace(size=size))
                uncovered -= self.cost(tails[-1:])
        return bodies + tails

    def _tail_of(self, leg: Leg) -> float:
        size = float(self.rounded(np.array(leg.size * TAIL)))
        whole, body, tail = (
            self._account.commission(leg.asset, part) for part in (leg.size, leg.size - size, size)
        )
        return size if body + tail - whole < TAIL_FEE * self._amount(leg.asset, size) else 0.0

    def is_worth_its_fee(self, asset: int, size: float) -> bool:
        return self._amount(asset, size) > self._account.commission(asset, size)

    def _amount(self, asset: int, size: float) -> float:
        return abs(size) * self._account.share_value(asset)
