"""Keeping a local holding's worth when the source rewrites its past prices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from mcesr_bt.errors import DataError
from mcesr_bt.live.account.books import Books
from mcesr_bt.live.account.orders import OrderRecord
from mcesr_bt.live.local import lots


def follow_adjustment(
    books: Books, name: str, feed: Any, orders: Sequence[tuple[Any, OrderRecord]], is_held: bool
) -> tuple[float, float]:
    """Restate an asset's lots and open `orders`.

    Gives what each share has become, and the further shares that a late adjustment makes due.
    """
    marks, own = books.state["marks"][name], lots.lots_of(books.state, name)
    # Most runs find every trade's close as it was, and an old account has many trades.
    is_unchanged = lots.is_unchanged(feed, own + [[*mark, 0.0] for mark in marks])
    changed = [] if is_unchanged else own
    adjustment = lots.adjustment_of(feed, marks, changed)
    if not adjustment.is_known:
        if orders or is_held:
            raise DataError(
                f"The prices of {name} lack the dates on which the account last saw it, up to "
                f"{feed.num2date(marks[-1][0]):%Y-%m-%d}, so a split would go unseen. "
                f"Put those rows back, or close the holding: --settle {name} (settle=)."
            )
        own.clear()
        return 1.0, 0.0
    for order, record in orders:
        factor = adjustment.factor(order.created.dt)
        price = lots.close_at(feed, order.created.dt) or record.price / factor
        if (factor, price) != (1.0, record.price):
            record.size = order.size = order.executed.remsize = order.size * factor
            record.price = order.created.price = order.created.pclose = price
            books.enter_order(record)
    return adjustment.factor(), lots.restate(changed, feed, adjustment)


def note_lost_jumps(books: Books, name: str, feed: Any) -> None:
    for stamp in lots.lost_jumps(lots.lots_of(books.state, name), feed):
        message = (
            f"The prices of {name} no longer have {feed.num2date(stamp):%Y-%m-%d}, after which "
            "it jumped. If that was an unadjusted split, the value is wrong by it."
        )
        books.note("prices", message)
