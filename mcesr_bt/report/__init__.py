"""Results as tables, charts and a page."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcesr_bt.report.charts.efficiency import plot_cross_efficiency
    from mcesr_bt.report.charts.frontier import plot_frontier
    from mcesr_bt.report.charts.heat_map import plot_sweep
    from mcesr_bt.report.charts.history import plot_drawdowns, plot_rolling_changes, plot_values
    from mcesr_bt.report.charts.weights import plot_weights
    from mcesr_bt.report.estimates import last_estimates
    from mcesr_bt.report.log import recorded_log
    from mcesr_bt.report.writing import write_csv, write_report

__all__ = [
    "last_estimates",
    "plot_cross_efficiency",
    "plot_drawdowns",
    "plot_frontier",
    "plot_rolling_changes",
    "plot_sweep",
    "plot_values",
    "plot_weights",
    "recorded_log",
    "write_csv",
    "write_report",
]

_HOMES = {
    "last_estimates": "estimates",
    "plot_cross_efficiency": "charts.efficiency",
    "plot_drawdowns": "charts.history",
    "plot_frontier": "charts.frontier",
    "plot_rolling_changes": "charts.history",
    "plot_sweep": "charts.heat_map",
    "plot_values": "charts.history",
    "plot_weights": "charts.weights",
    "recorded_log": "log",
    "write_csv": "writing",
    "write_report": "writing",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a table of text never waits for matplotlib."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
