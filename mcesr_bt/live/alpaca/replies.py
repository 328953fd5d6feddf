"""Alpaca's replies as plain data. Money is in dollars, sizes in shares, times in New York's zone.

A reply with a missing or senseless field raises here, and is never patched with a default.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

NEW_YORK = "America/New_York"
FINAL_STATUSES = frozenset({"filled", "canceled", "expired", "rejected", "replaced"})


@dataclass(frozen=True)
class Account:
    """The whole account. `blocked` means that it takes no orders, for whatever reason."""

    id: str
    cash: float
    equity: float
    buying_power: float
    shorting_enabled: bool
    blocked: bool

    @classmethod
    def read(cls, row: Any) -> Account:
        blocks = ("account_blocked", "trading_blocked", "trade_suspended_by_user")
        return cls(
            id=row["id"],
            cash=_number(row["cash"]),
            equity=_number(row["equity"]),
            buying_power=_number(row["buying_power"]),
            shorting_enabled=row["shorting_enabled"] is True,
            blocked=any(row.get(block) for block in blocks),
        )


@dataclass(frozen=True)
class Position:
    """A holding. `qty` is negative for a short. `price` is None where Alpaca has no current one."""

    symbol: str
    qty: float
    price: float | None
    entry_price: float

    @classmethod
    def read(cls, row: Any) -> Position:
        return cls(
            symbol=row["symbol"],
            qty={"long": 1, "short": -1}[row["side"]] * abs(_number(row["qty"])),
            price=_number(row["current_price"] or 0) or None,
            entry_price=_number(row["avg_entry_price"]),
        )


@dataclass(frozen=True)
class Asset:
    """What may be done with a symbol. One that is hard to borrow does not count as shortable."""

    symbol: str
    tradable: bool
    shortable: bool
    fractionable: bool

    @classmethod
    def read(cls, row: Any) -> Asset:
        hard = row.get("borrow_status") == "hard_to_borrow" or row.get("easy_to_borrow") is False
        return cls(
            symbol=row["symbol"],
            tradable=row["tradable"] is True and row["status"] == "active",
            shortable=row["shortable"] is True and not hard,
            fractionable=row["fractionable"] is True,
        )


@dataclass(frozen=True)
class Clock:
    """The server's time, and the state of the market."""

    now: pd.Timestamp
    is_open: bool
    next_open: pd.Timestamp
    next_close: pd.Timestamp

    @classmethod
    def read(cls, row: Any) -> Clock:
        return cls(
            now=_time(row["timestamp"]),
            is_open=row["is_open"] is True,
            next_open=_time(row["next_open"]),
            next_close=_time(row["next_close"]),
        )


@dataclass(frozen=True)
class Order:
    """An order as it stood when it was read. `qty` and `filled` are negative for a sell.

    `filled` and its average `price` cover all fills so far; an order that ended as canceled or
    expired may have some. `qty` is None only for an order placed elsewhere, in dollars.
    """

    id: str
    client_id: str
    symbol: str
    side: str
    qty: float | None
    filled: float
    price: float | None
    status: str
    filled_at: pd.Timestamp | None

    @property
    def is_final(self) -> bool:
        """Whether no more of it can fill. A status that is new to us counts as still open."""
        return self.status in FINAL_STATUSES

    @classmethod
    def read(cls, row: Any) -> Order:
        # An options spread placed elsewhere has no side or symbol of its own.
        spread = row.get("order_class") == "mleg"
        sign = 1 if spread else {"buy": 1, "sell": -1}[row["side"]]
        filled = _number(row["filled_qty"])
        return cls(
            id=row["id"],
            client_id=row["client_order_id"],
            symbol="" if spread else row["symbol"],
            side="" if spread else row["side"],
            qty=None if row["qty"] is None else sign * _number(row["qty"]),
            filled=sign * filled if filled else 0.0,
            price=_price(row["filled_avg_price"]) if filled and not spread else None,
            status=row["status"],
            filled_at=_time(row["filled_at"]) if row.get("filled_at") else None,
        )


@dataclass(frozen=True)
class Trade:
    """The market's last trade in a symbol, at its real, unadjusted price."""

    price: float
    time: pd.Timestamp

    @classmethod
    def read(cls, row: Any) -> Trade:
        return cls(_price(row["p"]), _time(row["t"]))


def read_closes(bars: Any) -> pd.Series:
    """One symbol's daily bars as closes, by New York date with no time zone."""
    stamps = pd.to_datetime([bar["t"] for bar in bars], utc=True, format="ISO8601")
    days = stamps.tz_convert(NEW_YORK).tz_localize(None).normalize()
    return pd.Series([_price(bar["c"]) for bar in bars], index=days, dtype=float)


def read_list(reply: Any) -> list[Any]:
    """The rows of a listing. An empty object or text must not pass for an empty list."""
    if not isinstance(reply, list):
        raise TypeError("not a list")
    return reply


def _number(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError("not a finite number")
    return number


def _price(value: Any) -> float:
    if (price := _number(value)) <= 0:
        raise ValueError("not a price")
    return price


def _time(text: str) -> pd.Timestamp:
    if pd.isna(time := pd.Timestamp(text)):
        raise ValueError("not a time")
    return time.tz_convert(NEW_YORK)
