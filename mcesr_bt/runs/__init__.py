"""Whole runs on a table of prices. Each is a Cerebro run of the same strategy classes."""

from typing import TYPE_CHECKING

from mcesr_bt.lazy import lazy

if TYPE_CHECKING:
    from mcesr_bt.runs.backtests import backtest
    from mcesr_bt.runs.broker import BacktestBroker
    from mcesr_bt.runs.comparison import compare
    from mcesr_bt.runs.order_list import OrderList, orders
    from mcesr_bt.runs.results import BacktestResult, Comparison
    from mcesr_bt.runs.search.optstrategy import optimization_table
    from mcesr_bt.runs.search.review import SweepReview, review_sweep
    from mcesr_bt.runs.search.sweeps import sweep

__all__ = [
    "BacktestBroker",
    "BacktestResult",
    "Comparison",
    "OrderList",
    "SweepReview",
    "backtest",
    "compare",
    "optimization_table",
    "orders",
    "review_sweep",
    "sweep",
]

__getattr__, __dir__ = lazy(
    __name__,
    "backtests",
    "broker",
    "results",
    "comparison",
    "order_list",
    "search.sweeps",
    "search.review",
    "search.optstrategy",
)
