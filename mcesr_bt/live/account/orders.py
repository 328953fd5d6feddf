"""An order as the account file keeps it."""

from __future__ import annotations

import dataclasses
from typing import Any

import backtrader as bt

STATUSES = {
    bt.Order.Completed: "filled",
    bt.Order.Canceled: "canceled",
    bt.Order.Expired: "expired",
    bt.Order.Margin: "refused",
    bt.Order.Rejected: "refused",
}


@dataclasses.dataclass
class OrderRecord:
    """A row of the table "orders". Sizes are in shares, and negative for a sale."""

    id: int
    date: str  # of the bar on which it was placed
    asset: str
    size: float
    price: float  # that it was sized on
    closes: bool
    status: str = "open"
    filled: float = 0.0
    reason: str = ""
    client_id: str | None = None
    details: dict[str, Any] = dataclasses.field(default_factory=dict)  # the broker's own

    def __str__(self) -> str:
        return f"order {self.id} to {trade_in_words(self.asset, self.size)}"

    def take_status(self, order: Any) -> None:
        self.status = STATUSES.get(order.status, "open")
        default = "too little cash" if order.status == order.Margin else ""
        self.reason = order.info.get("reason", default)


def trade_in_words(asset: str, size: float) -> str:
    return f"{'buy' if size > 0 else 'sell'} {shares(abs(size))} {asset}"


def shares(size: float) -> str:
    return f"{size + 0:,.6f}".rstrip("0").rstrip(".")
