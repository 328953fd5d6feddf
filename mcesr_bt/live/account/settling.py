"""Closing a holding by the user's word, where no market price will do it."""

from __future__ import annotations

import datetime as dt
import types
from collections.abc import Mapping
from typing import Any

from mcesr_bt.errors import InputError, check_choice, check_number
from mcesr_bt.live.account.books import Books


def checked_prices(settle: Any, books: Books) -> dict[str, float | None]:
    """The param `settle`. An asset that is no longer held passes, so a run can be repeated."""
    if not isinstance(settle := settle or {}, Mapping):
        raise InputError(f"settle must be like {{'AAA': 12.5, 'BBB': None}}, not {settle!r}.")
    known = {row["asset"] for row in books.store.rows("orders")} if settle else set()
    for name, price in settle.items():
        check_choice("asset to settle", name, sorted({*known, *books.settings.get("assets", ())}))
        if price is not None:
            check_number(f"The price to settle {name} at", price, low=0)
    return dict(settle)


def settle_for_cash(books: Books, name: str, price: float | None) -> None:
    """On a local account's last booked day, cancel the asset's orders and close its holding."""
    store, state, engine = books.store, books.state, books.state.get("engine")
    books.today = dt.date.fromordinal(int(state["booked_through"]))
    for record in books.open_orders():
        if record.asset == name:
            record.status, record.reason = "canceled", "the asset was settled"
            books.enter_order(record)
    for row in store.rows("positions", "size AND asset = ?", name):
        size, price = row["size"], row["price"] if price is None else price
        record = books.new_order(name, -size, price, closes=True)
        fill = types.SimpleNamespace(size=-size, price=price, comm=0.0)
        books.enter_fill(record, books.today, fill)
        record.status, record.reason = "filled", "settled"
        books.enter_order(record)
        store.write("positions", **row | {"size": 0.0})
        state["cash"] += size * price
        state["lots"].pop(name, None)
        worth = sum(held["size"] * held["price"] for held in store.rows("positions"))
        books.enter_value(books.today, state["cash"] + worth, state["cash"])
        if engine:
            engine["exits"] = [other for other in engine["exits"] if other != name]
            engine["plan"] = None  # it counted on the holding
    if engine:
        engine["goals"].pop(name, None)
