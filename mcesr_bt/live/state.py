"""What a strategy must remember across a restart, as JSON data keyed by asset name."""

from __future__ import annotations

import datetime as dt
from typing import Any

import numpy as np

from mcesr_bt.trading.engine import Engine
from mcesr_bt.trading.executor import Plan


def save(engine: Engine) -> dict[str, Any]:
    names, executor = engine.market.names, engine.executor
    last_day, ruined, plan = engine.schedule.last_day, engine.event_log.ruined, executor.plan
    return {
        "last_rebalance": last_day and dt.date.fromordinal(last_day).isoformat(),
        "waiting": engine.is_waiting,
        "ruined": ruined and ruined.isoformat(),
        "goals": {names[asset]: float(goal) for asset, goal in executor.goals.items()},
        "exits": sorted(names[asset] for asset in executor.exits),
        "silent": [names[asset] for asset in np.flatnonzero(executor._silent)],
        "refusals": {names[asset]: count for asset, count in executor.refusals.items()},
        "plan": plan
        and {
            "shares": dict(zip(names, plan.shares.tolist(), strict=True)),
            "share_values": dict(zip(names, plan.share_values.tolist(), strict=True)),
            "value": float(plan.value),
            "corrections": plan.corrections,
        },
    }


def restore(engine: Engine, state: dict[str, Any]) -> None:
    """Go on from `state`. Call it before the first bar."""
    names, executor = engine.market.names, engine.executor
    places = {name: asset for asset, name in enumerate(names)}

    def by_place(by_name: dict[str, Any]) -> dict[int, Any]:
        return {places[name]: value for name, value in by_name.items() if name in places}

    last, ruined, plan = state["last_rebalance"], state["ruined"], state["plan"]
    engine.schedule.restore(last and dt.date.fromisoformat(last).toordinal())
    engine.is_waiting = state["waiting"]
    engine.event_log.ruined = ruined and dt.date.fromisoformat(ruined)
    executor.goals = by_place(state["goals"])
    executor.exits = {places[name] for name in state["exits"] if name in places}
    executor._silent = np.isin(names, state["silent"])
    executor.refusals.update(by_place(state["refusals"]))
    if plan and plan["shares"].keys() == places.keys():
        shares = np.array([plan["shares"][name] for name in names])
        share_values = np.array([plan["share_values"][name] for name in names])
        executor.plan = Plan(shares, share_values, plan["value"], plan["corrections"])


def rescale(engine: Engine, name: str, factor: float) -> None:
    """Count the work under way on an asset in new shares, `factor` of them to an old one."""
    executor, asset = engine.executor, engine.market.names.index(name)
    if asset in executor.goals:
        executor.goals[asset] *= factor
    if executor.plan is not None:
        executor.plan.shares[asset] *= factor
        executor.plan.share_values[asset] /= factor
    executor.orders.open = [
        (leg._replace(size=leg.size * factor) if leg.asset == asset else leg, order)
        for leg, order in executor.orders.open
    ]


def credit(engine: Engine, name: str, shares: float) -> None:
    """Let the work under way keep `shares` that the account has turned out to own."""
    executor, asset = engine.executor, engine.market.names.index(name)
    if executor.goals.get(asset):
        executor.goals[asset] += shares
    executor.plan = None  # it was sized on a wrong value
