"""What an executor must remember across a restart, as plain data keyed by asset name."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcesr_bt.trading.executor import Executor, Plan
from mcesr_bt.trading.legs import Leg


def save_executor(executor: Executor, names: list[str]) -> dict[str, Any]:
    plan = executor.plan
    return {
        "goals": {names[asset]: float(goal) for asset, goal in executor.goals.items()},
        "exits": sorted(names[asset] for asset in executor.exits),
        "refusals": {names[asset]: count for asset, count in executor.refusals.items()},
        "plan": plan
        and {
            "shares": dict(zip(names, plan.shares.tolist(), strict=True)),
            "share_values": dict(zip(names, plan.share_values.tolist(), strict=True)),
            "value": float(plan.value),
            "corrections": plan.corrections,
        },
    }


def restore_executor(
    executor: Executor, names: list[str], state: dict[str, Any], orders: Iterable[tuple[Leg, Any]]
) -> None:
    """Go on from `state`, following the `orders` that were open when it was saved."""
    places = {name: asset for asset, name in enumerate(names)}

    def by_place(by_name: dict[str, Any]) -> dict[int, Any]:
        return {places[name]: value for name, value in by_name.items() if name in places}

    executor.goals = by_place(state["goals"])
    executor.exits = {places[name] for name in state["exits"] if name in places}
    executor.refusals.update(by_place(state["refusals"]))
    plan = state["plan"]
    if plan and plan["shares"].keys() == places.keys():
        shares, values = (
            np.array([plan[key][n] for n in names]) for key in ("shares", "share_values")
        )
        executor.plan = Plan(shares, values, plan["value"], plan["corrections"])
    for leg, order in orders:
        executor.orders.follow(leg, order)
