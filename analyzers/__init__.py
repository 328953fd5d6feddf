"""Analyzers for `cerebro.addanalyzer`. Their results are plain data that can be pickled."""

from mcesr_bt.analyzers.performance import Performance
from mcesr_bt.analyzers.rebalances import Rebalances
from mcesr_bt.analyzers.value_change import RollingValueChange, ValueChange

__all__ = ["Performance", "Rebalances", "RollingValueChange", "ValueChange"]
