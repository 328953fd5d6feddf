"""Keeping a strategy's share counts true to Alpaca's real prices."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from mcesr_bt.live.alpaca.rules import Snapshot
from mcesr_bt.trading.engine import Engine

SPLIT_SIZED = 0.1  # a change of price


def reprice(engine: Engine, prices: Mapping[str, float], sized_at: Mapping[str, float]) -> None:
    """Size on `prices`, and not on adjusted closes. Returns still come from the closes."""
    names, goals = engine.market.names, engine.executor.goals
    for asset, goal in goals.items():
        price = prices[names[asset]]
        factor = sized_at.get(names[asset], price) / price
        if abs(factor - 1) > SPLIT_SIZED:  # split or not, an unfinished goal keeps its dollars
            goals[asset] = goal * factor if goal % 1 else float(round(goal * factor))
    engine.market.prices = np.array([prices[name] for name in names])
    engine.executor.plan = None  # it would take a split or a deposit for a gap


def take_stock(engine: Engine, snapshot: Snapshot) -> None:
    """Count the refusals and drop the goals that are met, before a split can unmeet them."""
    engine.executor.review()
    for asset, goal in list(engine.executor.goals.items()):
        held = engine.account.position(asset).size
        if not snapshot.permitted(engine.market.names[asset], held, goal - held):
            del engine.executor.goals[asset]
