"""Today's orders as tables of text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from mcesr_bt.live.account.orders import shares
from mcesr_bt.report.tables import text_table

if TYPE_CHECKING:
    from mcesr_bt.runs import OrderList


def orders_table(orders: pd.DataFrame) -> pd.DataFrame:
    """A row per order, with the costs that any of them has."""
    money = ["amount", *(cost for cost in ("commission", "slippage") if orders[cost].any())]
    rows = {
        str(name): {
            "Order": "buy" if order["size"] > 0 else "sell",
            "Shares": shares(abs(order["size"])),
            "Price": _price(order["price"]),
            **{column.title(): f"{abs(order[column]):,.2f}" for column in money},
        }
        for name, order in orders.iterrows()
    }
    return text_table(rows).rename_axis("Asset")


def positions_table(today: OrderList) -> pd.DataFrame:
    """Shares and weights before and after the orders, largest first, and then the cash."""
    positions = today.positions.sort_values(["weight_after", "weight_before"], ascending=False)
    rows = {
        str(name): {
            "Shares now": shares(row["shares_before"]),
            "Shares after": shares(row["shares_after"]),
            "Weight now": f"{row['weight_before']:.1%}",
            "Target": f"{row['target']:.1%}",
            "Weight after": f"{row['weight_after']:.1%}",
        }
        for name, row in positions.iterrows()
    }
    rows["(cash)"] = {
        "Weight now": f"{today.cash / today.value:.1%}",
        "Weight after": f"{today.cash_left / (today.value - today.costs):.1%}",
    }
    return text_table(rows).rename_axis("Asset")


def cash_notes(today: OrderList) -> list[str]:
    amounts = today.orders["amount"]
    sales, purchases = abs(amounts[amounts < 0].sum()), amounts[amounts > 0].sum()
    return [
        f"Value now: {today.value:,.2f}.",
        f"Cash {today.cash:,.2f} + sales {sales:,.2f} - purchases {purchases:,.2f} "
        f"- costs {today.costs:,.2f}",
        f"Cash left, at these prices: {today.cash_left:,.2f}.",
    ]


def _price(price: float) -> str:
    return f"{price:,.2f}" if price >= 10 else f"{price:#.4g}"
