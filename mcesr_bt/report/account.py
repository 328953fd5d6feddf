"""A paper account as tables of text."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from mcesr_bt.report.tables import change, formatter, label, percent, shares

if TYPE_CHECKING:
    from mcesr_bt.live import Statement

cents, price = formatter(",.2f"), formatter(",.6g")


def balance(statement: Statement) -> str:
    """The account in one line."""
    if statement.opened is None:
        return "The account has not opened: its strategy has had no bar to trade on yet."
    waiting = len(statement.open_orders)
    orders = f" Open orders: {waiting}." if waiting else ""
    if waiting and "fill_used" in statement.settings:
        is_at_close = statement.settings["fill_used"] == "close"
        at = "the close of their own bar" if is_at_close else "its price"
        orders += f" They are booked when the next bar comes, at {at}."
    return (
        f"Value {cents(statement.value)} on {statement.date}, cash {cents(statement.cash)}.{orders}"
    )


def account_notes(statement: Statement) -> list[str]:
    if statement.opened is None:
        return [balance(statement)]
    settings = statement.settings
    notes = [
        f"{label(settings['strategy'])} on {len(settings['assets'])} assets, with the broker "
        f"{settings['broker']}. Opened on {statement.opened} at {cents(statement.values.iloc[0])}.",
        balance(statement),
    ]
    if statement.decisions:
        date, decision = next(reversed(statement.decisions.items()))
        notes.append(f"Rebalances: {len(statement.decisions)}, last {date} ({decision['status']}).")
    if paid_in := statement.paid_in.iloc[-1]:
        notes.append(f"Paid in since the opening: {paid_in:+,.2f}, which the changes leave out.")
    return notes


def changes_table(statement: Statement) -> pd.DataFrame:
    changes = statement.value_change
    ruined = changes.pop("ruined", None)
    rows = {f"After {weeks} weeks": change(figure) for weeks, figure in changes.items()}
    rows["To date"] = change(statement.growth.iloc[-1] - 1)
    return pd.DataFrame({"Change": rows | ({"RUINED on": str(ruined)} if ruined else {})})


def holdings_table(statement: Statement) -> pd.DataFrame:
    """Holdings against the latest targets, largest target first."""
    targets = {name: w for name, w in statement.targets.items() if w and abs(w) >= 5e-5}
    weights, rows = statement.weights, {}
    for name in sorted({**targets, **statement.positions}, key=lambda n: -targets.get(n, 0.0)):
        size, last = statement.positions.get(name, 0.0), statement.prices.get(name)
        rows[name] = {
            "Shares": shares(size),
            "Price": price(last) if size else "",
            "Amount": cents(size * (last or 0.0)),
            "Weight": percent(weights.get(name) if size else 0.0),
            "Target": percent(targets.get(name, 0.0)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Asset")


def orders_table(statement: Statement, last: int) -> pd.DataFrame:
    """The `last` orders, and any older ones that are still open."""
    rows = {
        str(order["id"]): {
            "Date": str(order["date"]),
            "Asset": order["asset"],
            "Shares": shares(order["size"]),
            "Filled": shares(order["filled"]),
            "Status": ": ".join(filter(None, (order["status"], order["reason"]))),
        }
        for age, order in zip(range(len(statement.orders), 0, -1), statement.orders, strict=True)
        if age <= last or order["status"] == "open"
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Order")


def event_lines(statement: Statement, last: int) -> list[str]:
    recent = statement.events[-last:] if last else []
    return [f"{event['date']}  {event['kind']}: {event['message']}" for event in recent]
