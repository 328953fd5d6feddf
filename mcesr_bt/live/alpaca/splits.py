"""Telling splits from trades, by how Alpaca has rewritten its split-adjusted closes."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable
from typing import Any

from mcesr_bt.data.actions import IMPLAUSIBLE, SPLIT_SIZED, Adjustment, jump_size
from mcesr_bt.errors import DataError
from mcesr_bt.live.alpaca.gateway import Gateway
from mcesr_bt.live.alpaca.replies import Position

MARKS = 5  # closes remembered per symbol, so that one correction is outvoted
ROUNDING = 0.002  # of adjusted closes

Marks = dict[str, dict[str, float]]  # by symbol and date


class Splits:
    """The splits since `old` was taken. `marks` are the ones to keep for the next time."""

    def __init__(
        self, gateway: Gateway, symbols: Iterable[str], old: Marks, start: dt.date
    ) -> None:
        names = list(symbols)
        first = min([str(start), *(day for name in names for day in old.get(name, ()))])
        table = gateway.daily_closes(names, first, adjustment="split")
        self._old = old
        self.marks: Marks = {}
        self._factors: dict[str, float] = {}
        for name in names:
            closes = {f"{day:%Y-%m-%d}": close for day, close in table[name].dropna().items()}
            ratios = {d: was / closes[d] for d, was in old.get(name, {}).items() if d in closes}
            self._factors[name] = Adjustment(ratios, {}).typical
            self.marks[name] = dict(list(closes.items())[-MARKS:])

    def factor(self, symbol: str, ours: Any, booked: float, real: Position) -> float:
        """New shares for each of `ours`, last priced at `booked`. It raises if in doubt.

        Alpaca's bars, positions and prices need not take a split in at the same moment.
        """
        factor, price = self._factors[symbol], real.price or booked
        counted = real.qty / ours.size
        if factor != 1 and math.isclose(counted, factor, rel_tol=ROUNDING):
            factor = counted
        move, close = math.log(price * factor / booked), _last(self.marks[symbol])
        has_jumped = jump_size(price * factor, booked) > SPLIT_SIZED
        if has_jumped and jump_size(price, close) > IMPLAUSIBLE:
            raise _doubt(symbol, f"its price is {price:,.6g}, and its last close {close:,.6g}")
        if factor != 1 and has_jumped and jump_size(booked, _last(self._old[symbol])) > IMPLAUSIBLE:
            raise _doubt(symbol, f"the last run's price of {booked:,.6g} may have had it already")
        is_rounded = factor != 1 and abs(real.qty - ours.size * factor) < 1
        if counted > 0 and counted != factor and not is_rounded:
            surplus = math.log(counted / factor)
            cancels_out = has_jumped and abs(move + surplus) < abs(move) / 3
            # A trade would have changed what the shares cost in all.
            cost, our_cost = real.qty * real.entry_price, ours.size * ours.price
            is_untraded = abs(surplus) > ROUNDING and math.isclose(cost, our_cost, rel_tol=1e-4)
            if cancels_out or is_untraded:
                raise _doubt(
                    symbol,
                    f"it holds {real.qty:,.10g} shares, where its bars imply "
                    f"{ours.size * factor:,.10g}",
                )
        return factor


def _last(closes: dict[str, float]) -> float:
    return closes[max(closes)]


def _doubt(symbol: str, facts: str) -> DataError:
    return DataError(
        f"Alpaca may have taken in only part of a split of {symbol}: {facts}. Nothing was traded. "
        f"Run again after the next close. If it lasts, add --settle {symbol} (settle=) once, to "
        f"count the holding afresh with no gain or loss, or --settle {symbol}=PRICE to say what "
        "each of the old shares is worth now."
    )
