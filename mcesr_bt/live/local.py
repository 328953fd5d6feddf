"""A paper account with no broker behind it."""

from __future__ import annotations

import logging
import math
import os
from typing import Any

import backtrader as bt

from mcesr_bt.errors import DataError, InputError, check_choice
from mcesr_bt.live import state
from mcesr_bt.live.account.tickets import Ticket
from mcesr_bt.live.adjustments import Adjustment, adjustment_of, close_at, marks_of
from mcesr_bt.live.paper import PaperBroker
from mcesr_bt.runs.broker import StockBroker

DEFAULT_CASH = 1_000_000.0


class LocalBroker(PaperBroker, StockBroker):
    """Fills orders as `backtest` does, and keeps the account in the SQLite file `account`.

    Params
    ------
    cash
        What a new account opens with, in the money of the prices.
    commission
        A share of each trade's amount: 0.001 is 0.1%.
    fill
        "next" or "close", as for `backtest`. Either way a fill is booked with the next bar.
    dry_run
        Work on a copy of the account, and leave the file as it is.
    announce
        A function that is given a line of text for each decision, order and fill.
    remember
        A dict of further settings to keep in the account, and to report the changes of.
    """

    params: dict[str, Any] = {"cash": DEFAULT_CASH, "commission": 0.0, "fill": None}
    name = "local"

    def __init__(self, account: str | os.PathLike[str], **unknown: Any) -> None:
        self.p.commission = StockBroker.of(self.p.cash, self.p.commission).comminfo[None]
        if self.p.fill is not None:
            check_choice("fill", self.p.fill, ("next", "close"))
        super().__init__(account, **unknown)

    def start(self) -> None:
        super().start()
        self._get_value()

    def next(self) -> None:
        if not self._is_frozen:
            super().next()

    def submit(self, order: Any, check: bool = True) -> Any:
        if (ticket := self._admit(order)) is None:
            return order
        ticket.details = {"stamp": order.created.dt, "type": order.getordername()}
        return super().submit(order, check)

    def notify(self, order: Any) -> None:
        if order.ref in self._open and order.alive():
            self._open[order.ref][1].details["checked"] = order.status != order.Submitted
        super().notify(order)

    def _opening_value(self) -> float:
        return self.p.cash

    def _check_setup(self) -> None:
        if not any(feed.islive() for feed in self._feeds.values()):
            raise InputError("LocalBroker needs live feeds. Add them with add_live_prices().")
        for scheme in self.comminfo.values():
            if (
                not scheme.stocklike
                or scheme.p.interest
                or {scheme.p.mult, scheme.p.leverage} != {1}
            ):
                raise InputError("LocalBroker takes no margin, mult, leverage or interest.")

    def _load(self) -> dict[str, Any]:
        books = self._books
        # A rehearsal must not be run forward for good by one forgotten --as-of.
        self._is_frozen = any(s.once and s.source.staleness() for s in self._streams)
        stored = books.settings.get("cash", self.p.cash)
        cash = stored if self.p.cash is DEFAULT_CASH else self.p.cash
        if not books.is_open:
            self.set_cash(float(cash))
        elif cash != stored:
            raise InputError(
                f"{books.journal.path} opened with cash of {stored:,.2f}, which cannot change. "
                "Leave --cash (cash=) out, or name a new file."
            )
        is_coarse = min(feed._timeframe for feed in self._feeds.values()) > bt.TimeFrame.Days
        fill = self.p.fill or ("close" if is_coarse or self.p.coc else "next")
        self.p.coc = fill == "close"
        return {"cash": cash, "commission": self.comminfo[None].p.commission, "fill": fill}

    def _reopen(self, order: Any, ticket: Ticket) -> None:
        order.exectype = order.ExecType(ticket.details["type"])
        order.created.dt, order.created.pclose = ticket.details["stamp"], ticket.price
        self._ocoize(order, None)
        StockBroker.submit(self, order, check=not ticket.details["checked"])

    def _on_bar(self) -> None:
        if not self._books.is_open:
            return
        for name, marks in self._books.state["marks"].items():
            if name in self._feeds and marks:
                self._follow_adjustment(name, marks)
        if self._now > self._books.state["traded_through"]:
            StockBroker.next(self)
        self._get_value()

    def _follow_adjustment(self, name: str, marks: list[tuple[float, float]]) -> None:
        """Keep the shares' worth when their past prices are rewritten."""
        feed = self._feeds[name]
        orders = [(order, ticket) for order, ticket in self._open.values() if order.data is feed]
        adjustment = adjustment_of(feed, marks)
        if adjustment is None:
            if orders or (feed in self.positions and self.positions[feed].size):
                raise DataError(
                    f"The prices of {name} lack the dates on which the account last saw it, up to "
                    f"{feed.num2date(marks[-1][0]):%Y-%m-%d}, so a split would go unseen. "
                    "Put those rows back."
                )
            return
        for order, ticket in orders:
            factor = adjustment.factor if order.created.dt < adjustment.since else 1.0
            price = close_at(feed, order.created.dt) or ticket.price / factor
            if (factor, price) != (1.0, ticket.price):
                ticket.size = order.size = order.executed.remsize = order.size * factor
                ticket.price = order.created.price = order.created.pclose = price
                self._books.enter_ticket(ticket)
        if adjustment.factor != 1:
            self._rescale_holding(name, adjustment)

    def _rescale_holding(self, name: str, adjustment: Adjustment) -> None:
        (factor, since), feed = adjustment, self._feeds[name]
        held = self.positions.get(feed, bt.Position())
        old_shares = held.size
        if since < math.inf:  # The source adjusted late, and some trades were in new shares.
            day = str(feed.num2date(since).date())
            fills = self._books.journal.rows("fills", "asset = ? AND date >= ?", name, day)
            old_shares = round(held.size - sum(fill["size"] for fill in fills), 9)
        size = old_shares * factor + (held.size - old_shares)
        if self._engine is not None and since < math.inf:
            state.credit(self._engine, name, size - held.size)
        elif self._engine is not None:
            state.rescale(self._engine, name, factor)
        if old_shares:
            message = (
                f"The past prices of {name} were divided by {factor:.6g}, as for a split or a "
                f"dividend, so {held.size:,.10g} shares become {size:,.10g}."
            )
            self._books.note("adjusted", message, logging.INFO)
            cost = held.price * held.size / size if held.size * size > 0 else self._price(name)
            self._hold(name, size, cost)

    def _prepare(self) -> bool:
        return True

    def _price(self, name: str) -> float:
        feed = self._feeds[name]
        return next(close for ago in range(len(feed)) if (close := feed.close[-ago]) > 0)

    def _save(self) -> None:
        self._books.state["marks"] = {name: marks_of(feed) for name, feed in self._feeds.items()}
        self._books.enter_value(self._books.today, self._worth(), self.cash)
