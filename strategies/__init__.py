"""Strategies for `cerebro.addstrategy`. The feeds, by name, are the assets."""

from mcesr_bt.strategies.equal import EqualWeightStrategy
from mcesr_bt.strategies.optimized import GMVStrategy, MCESRStrategy, MSRStrategy, TPStrategy
from mcesr_bt.strategies.rebalancing import RebalancingStrategy

__all__ = [
    "EqualWeightStrategy",
    "GMVStrategy",
    "MCESRStrategy",
    "MSRStrategy",
    "RebalancingStrategy",
    "TPStrategy",
]
