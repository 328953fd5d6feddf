"""Whole runs on a table of prices. Each is a Cerebro run of the same strategy classes."""

from mcesr_bt.runs.backtests import backtest, compare
from mcesr_bt.runs.results import BacktestResult, Comparison

__all__ = ["BacktestResult", "Comparison", "backtest", "compare"]
