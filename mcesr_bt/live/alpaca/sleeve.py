"""The part of an Alpaca account that a strategy manages: its assets, and some or all cash."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from mcesr_bt.errors import InputError
from mcesr_bt.live.account.books import Books
from mcesr_bt.live.alpaca.replies import Account, Position
from mcesr_bt.live.alpaca.rules import Snapshot


def check_account(books: Books, account: Account) -> None:
    if not books.is_open:
        books.state["alpaca_account"] = account.id
    if books.state["alpaca_account"] != account.id:
        raise InputError(
            f"{books.journal.path} belongs to another Alpaca account than these keys do. "
            "Use the keys that it was opened with, or name a new file."
        )
    if account.blocked:
        raise InputError("Alpaca has blocked this account from trading. See its dashboard.")


def release_dropped(books: Books, assets: Collection[str]) -> None:
    """Shares of an asset that has left the strategy stay at Alpaca, as an outside position."""
    for row in books.journal.rows("positions", "size"):
        if row["asset"] not in assets:
            books.state["paid_in"] -= row["size"] * row["price"]
            books.journal.write("positions", **row | {"size": 0.0})


def reconciled_cash(
    books: Books, snapshot: Snapshot, cash: float, held: Mapping[str, Any], capital: float | None
) -> float:
    """The managed cash beside Alpaca's positions. What came from outside is booked as paid in.

    `cash` and `held` are what the account's own fills have left.
    """
    prices, free = snapshot.prices, snapshot.free_cash
    invested = sum(p.qty * prices[s] for s, p in snapshot.positions.items() if s in prices)
    before = books.state.get("capital") if books.is_open else None
    if books.is_open:
        for symbol, price in prices.items():
            cash -= price * _traded_outside(books, symbol, held[symbol], snapshot.positions)
    if capital is None:
        due = free
    else:
        due = capital - invested if before is None else cash + (capital - before)
        if capital > (before or 0) and due > free + 0.01:
            raise InputError(
                f"--capital (capital=) {capital:,.2f} is more than the account has for it: "
                f"{capital - (due - free):,.2f}. Give less."
            )
    if books.is_open and abs(due - cash) >= 1:  # less is Alpaca's rounding to cents
        books.state["paid_in"] += due - cash
        message = f"The managed cash changed by {due - cash:+,.2f}, which is no gain or loss."
        books.note("paid-in", message)
    books.state["capital"] = capital
    return due


def _traded_outside(books: Books, symbol: str, ours: Any, real: Mapping[str, Position]) -> float:
    """The shares that others have bought. A split changes the count, but not what they cost."""
    size, cost = (real[symbol].qty, real[symbol].entry_price) if symbol in real else (0.0, 0.0)
    if abs(size - ours.size) < 1e-8:
        return 0.0
    is_split = not math.isclose(size, ours.size, rel_tol=0.04) and math.isclose(
        size * cost, ours.size * ours.price, rel_tol=0.02
    )
    cause = "a split" if is_split else "a trade made elsewhere"
    message = f"Alpaca holds {size:,.10g} {symbol}, not {ours.size:,.10g}. That counts as {cause}."
    books.note("reconciled", message)
    return 0.0 if is_split else size - ours.size
