"""The part of an Alpaca account that a strategy manages: its assets, and some or all cash."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from mcesr_bt.errors import InputError
from mcesr_bt.live.account.books import Books
from mcesr_bt.live.alpaca.replies import Account, Position
from mcesr_bt.live.alpaca.rules import Snapshot
from mcesr_bt.live.alpaca.splits import Splits
from mcesr_bt.trading.valuation import market_value


class Change(NamedTuple):
    """A difference between a holding in the books and at Alpaca. Amounts are in dollars."""

    message: str
    paid_in: float = 0.0  # as shares
    cash: float = 0.0  # in lieu of a fraction of a share


def check_account(books: Books, account: Account) -> None:
    if not books.is_open:
        books.state["alpaca_account"] = account.id
    if books.state["alpaca_account"] != account.id:
        raise InputError(
            f"{books.store.path} belongs to another Alpaca account than these keys do. "
            "Use the keys that it was opened with, or name a new file."
        )
    if account.blocked:
        raise InputError("Alpaca has blocked this account from trading. See its dashboard.")


def changes_of(
    held: Mapping[str, tuple[Any, float]],
    snapshot: Snapshot,
    splits: Splits,
    settle: Mapping[str, float | None],
) -> list[Change]:
    """`held` has the positions that the account's own fills have left, and their booked prices."""
    changes = []
    for symbol in dict.fromkeys([*held, *snapshot.prices]):
        ours, booked = held.get(symbol, (None, 0.0))
        size = ours.size if ours else 0.0
        if symbol not in snapshot.prices:
            worth = size * (booked if (stated := settle.get(symbol)) is None else stated)
            message = (
                f"{symbol} has left the assets, so its {size:,.10g} shares stay at Alpaca, and "
                f"their {worth:,.2f} is taken out of the strategy. To keep that money in it, put "
                f"{symbol} back and sell it first: --group out {symbol} 0 0."
            )
            changes.append(Change(message, -worth))
            continue
        real, price = snapshot.positions.get(symbol), snapshot.prices[symbol]
        qty = real.qty if real else 0.0
        if size and symbol in settle:
            worth = size * (booked if (stated := settle[symbol]) is None else stated)
            message = (
                f"{size:,.10g} {symbol} are settled for {worth:,.2f}, and Alpaca's {qty:,.10g} "
                f"count as {qty * price:,.2f} paid in."
            )
            changes.append(Change(message, qty * price - worth))
            continue
        factor = splits.factor(symbol, ours, booked, real) if size and real else 1.0
        changes += _differences(symbol, size, booked, factor, real, price)
    return changes


def _differences(
    symbol: str, size: float, booked: float, factor: float, real: Position | None, price: float
) -> list[Change]:
    qty, ours, changes = real.qty if real else 0.0, size * factor, []
    kept = min(qty, ours, key=abs) if qty * ours > 0 else 0.0
    if factor != 1:
        fraction = ours - kept if abs(ours - kept) < 1 else 0.0
        message = f"A split has made {ours:,.10g} {symbol} of {size:,.10g}."
        changes.append(Change(message, cash=fraction * price))
        ours -= fraction
    if abs(qty - ours) >= 1e-8:
        # When shares went is not known, so they earn nothing after they were last seen.
        amount = (qty - kept) * price - (ours - kept) * booked / factor
        message = (
            f"Alpaca holds {qty:,.10g} {symbol}, not {ours:,.10g}. The difference counts as "
            f"{abs(amount):,.2f} {'paid in' if amount > 0 else 'taken out'}."
        )
        changes.append(Change(message, amount))
    return changes


def reconciled_cash(
    books: Books, snapshot: Snapshot, cash: float, changes: list[Change], capital: float | None
) -> float:
    """The managed cash beside Alpaca's positions. It books all that came from outside, or raises.

    `cash` is what the account's own fills have left.
    """
    prices, free = snapshot.prices, snapshot.free_cash
    invested = market_value(
        (p.qty, prices[s]) for s, p in snapshot.positions.items() if s in prices
    )
    before = books.state.get("capital") if books.is_open else None
    cash += sum(change.cash for change in changes)
    if capital is None:
        due = free
    else:
        due = capital - invested if before is None else cash + (capital - before)
        if capital > (before or 0) and due > free + 0.01:
            raise InputError(
                f"--capital (capital=) {capital:,.2f} is more than the account has for it: "
                f"{capital - (due - free):,.2f}. Give less."
            )
    if books.is_open:
        if abs(due - cash) >= 1:  # less is Alpaca's rounding to cents
            message = f"The managed cash changed by {due - cash:+,.2f}, which is no gain or loss."
            changes = [*changes, Change(message, due - cash)]
        paid_in = sum(change.paid_in for change in changes)
        if paid_in < 0 and due + invested < 1:
            raise _overdrawn(changes, paid_in, due + invested, capital)
        books.state["paid_in"] += paid_in
        for change in changes:
            books.note("paid-in" if change.paid_in else "reconciled", change.message)
    books.state["capital"] = capital
    return due


def _overdrawn(
    changes: list[Change], paid_in: float, left: float, capital: float | None
) -> InputError:
    causes = " ".join(change.message for change in changes if change.paid_in < 0)
    remedy = "free some cash at Alpaca"
    if capital is not None:
        remedy = f"give a --capital (capital=) above {capital - left + 1:,.2f}"
    return InputError(
        f"This run would take {-paid_in:,.2f} out of a strategy that has {left - paid_in:,.2f}, so "
        f"it is refused. It would have booked: {causes} Undo that, or {remedy}."
    )
