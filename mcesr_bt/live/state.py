"""What a strategy must remember across a restart, as JSON data keyed by asset name."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from typing import Any

import numpy as np

from mcesr_bt.trading.engine import Engine
from mcesr_bt.trading.executor import Plan
from mcesr_bt.trading.legs import Leg


def save(engine: Engine) -> dict[str, Any]:
    names, executor = engine.market.names, engine.executor
    last_day, ruined, plan = engine.schedule.last_day, engine.logbook.ruined, executor.plan
    return {
        "last_rebalance": last_day and dt.date.fromordinal(last_day).isoformat(),
        "waiting": engine.is_waiting,
        "ruined": ruined and ruined.isoformat(),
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


def restore(engine: Engine, state: dict[str, Any], orders: Iterable[tuple[Leg, Any]]) -> None:
    """Go on from `state`, following the `orders` that were open when it was saved."""
    names, executor = engine.market.names, engine.executor
    places = {name: asset for asset, name in enumerate(names)}

    def by_place(by_name: dict[str, Any]) -> dict[int, Any]:
        return {places[name]: value for name, value in by_name.items() if name in places}

    last, ruined, plan = state["last_rebalance"], state["ruined"], state["plan"]
    engine.schedule.restore(last and dt.date.fromisoformat(last).toordinal())
    engine.is_waiting = state["waiting"]
    engine.logbook.ruined = ruined and dt.date.fromisoformat(ruined)
    executor.goals = by_place(state["goals"])
    executor.exits = {places[name] for name in state["exits"] if name in places}
    executor.refusals.update(by_place(state["refusals"]))
    if plan and plan["shares"].keys() == places.keys():
        shares = np.array([plan["shares"][name] for name in names])
        share_values = np.array([plan["share_values"][name] for name in names])
        executor.plan = Plan(shares, share_values, plan["value"], plan["corrections"])
    for leg, order in orders:
        executor.orders.follow(leg, order)
