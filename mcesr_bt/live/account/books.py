"""What a run enters in its account, and the line of news that each entry makes."""

from __future__ import annotations

import dataclasses
import datetime as dt
import logging
import uuid
from collections.abc import Callable, Mapping
from typing import Any

from mcesr_bt.live.account.journal import Journal
from mcesr_bt.live.account.settings import changes
from mcesr_bt.live.account.tickets import Ticket, trade_in_words
from mcesr_bt.report.plain import plain
from mcesr_bt.trading.logbook import Logbook

log = logging.getLogger("mcesr_bt")


class Books:
    """News is given only once its entry is committed."""

    def __init__(self, journal: Journal, announce: Callable[[str], Any]) -> None:
        self.journal, self._announce = journal, announce
        self.settings = journal.mapping("settings")
        self.state = journal.mapping("state") or {"id": uuid.uuid4().hex[:12], "paid_in": 0.0}
        self.told = {event["message"] for event in journal.rows("events")}
        self.today = dt.date.today()  # the date that notes get
        self._last_order = len(journal.rows("orders"))
        self._news: list[str] = []
        self._decisions_entered = self._events_entered = 0

    @property
    def is_open(self) -> bool:
        """An account opens on the first bar that its strategy may trade on."""
        return "traded_through" in self.state

    def commit(self) -> None:
        if not self.journal.has_writes:
            return
        self.journal.write_mapping("state", self.state)
        self.journal.commit()
        news, self._news = self._news, []
        for line in news:
            self._announce(line)

    def note(self, kind: str, message: str, level: int = logging.WARNING) -> None:
        self.journal.write("events", date=str(self.today), kind=kind, message=message)
        log.log(level, "%s", message)

    def note_of_prices(self, level: int, message: str) -> None:
        """Pass on a remark of the price source, unless an earlier run has."""
        if message not in self.told:
            self.told.add(message)
            self.note("prices", message, level)

    def enter_settings(self, settings: dict[str, Any]) -> None:
        if self.settings and (phrases := changes(self.settings, settings)):
            self.note("settings", f"Settings changed: {'; '.join(phrases)}.")
        if settings != self.settings:
            self.settings = settings
            self.journal.write_mapping("settings", settings)

    def enter_logbook(self, logbook: Logbook) -> None:
        for event in logbook.events[self._events_entered :]:
            self.journal.write("events", **plain(event))
        for when, decision in list(logbook.decisions.items())[self._decisions_entered :]:
            figures = plain({key: value for key, value in decision.items() if key != "events"})
            status, weights = figures.pop("status"), figures.pop("weights")
            self.journal.write(
                "decisions", date=plain(when), status=status, weights=weights, figures=figures
            )
            held = ", ".join(f"{n} {w:.1%}" for n, w in weights.items() if w and abs(w) >= 5e-4)
            self._news.append(f"{when}  rebalance ({status}): {held or 'all in cash'}")
        self._decisions_entered, self._events_entered = len(logbook.decisions), len(logbook.events)

    def new_ticket(self, asset: str, size: float, price: float, closes: bool) -> Ticket:
        self._last_order += 1
        ticket = Ticket(self._last_order, str(self.today), asset, float(size), price, bool(closes))
        self._news.append(f"{self.today}  {ticket} at about {price:,.6g}")
        return ticket

    def open_tickets(self) -> list[Ticket]:
        return [Ticket(**row) for row in self.journal.rows("orders", "status = 'open'")]

    def enter_ticket(self, ticket: Ticket) -> None:
        self.journal.write("orders", **dataclasses.asdict(ticket))
        if ticket.status not in ("open", "filled"):
            reason = f": {ticket.reason}" if ticket.reason else ""
            self._news.append(f"{self.today}  {ticket} {ticket.status}{reason}")

    def enter_fill(self, ticket: Ticket, date: dt.date, bit: Any) -> None:
        ticket.filled += bit.size
        figures = {"size": float(bit.size), "price": bit.price, "commission": bit.comm}
        self.journal.write(
            "fills", order_id=ticket.id, date=str(date), asset=ticket.asset, **figures
        )
        trade = trade_in_words(ticket.asset, bit.size)
        self._news.append(f"{date}  filled order {ticket.id}: {trade} at {bit.price:,.6g}")

    def enter_holdings(self, cash: float, holdings: Mapping[str, tuple[Any, float]]) -> None:
        """`holdings` has each asset's backtrader position and its latest price."""
        self.state["cash"] = float(cash)
        self.journal.clear("positions")
        for asset, (held, price) in holdings.items():
            size = float(held.size)
            self.journal.write("positions", asset=asset, size=size, cost=held.price, price=price)

    def enter_value(self, date: dt.date, value: float, cash: float) -> None:
        paid_in = self.state["paid_in"]
        self.journal.write("daily_values", date=str(date), value=value, cash=cash, paid_in=paid_in)
