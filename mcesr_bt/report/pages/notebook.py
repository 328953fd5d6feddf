"""Results at a glance, in a notebook. It needs no matplotlib."""

from __future__ import annotations

from collections.abc import Mapping

from mcesr_bt.report.pages.layout import Table, render
from mcesr_bt.report.pages.records import conventions
from mcesr_bt.report.tables import comparison_table, events_table
from mcesr_bt.runs import BacktestResult


def summary(results: Mapping[str, BacktestResult]) -> str:
    """HTML with no style of its own, so that it suits any theme."""
    blocks = [Table(comparison_table(results)), Table(events_table(results))]
    return render("notebook.html", blocks=[*blocks, conventions(results)])
