"""The sections on returns by period, and on the worst drawdowns."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mcesr_bt.analyzers.curve import EquityCurve
from mcesr_bt.report.pages.layout import Fold, Notes, Section, Table
from mcesr_bt.report.periods import drawdowns_table, monthly_returns, yearly_returns
from mcesr_bt.report.tables import change

Curves = Mapping[str, EquityCurve]  # by title

# The returns at which a cell gets a darker shade.
YEAR_STEPS, MONTH_STEPS = (0.0005, 0.1, 0.25), (0.0005, 0.03, 0.07)


def returns_section(curves: Curves, benchmark: str | None) -> Section:
    """`benchmark` is the title of its curve, if there is one."""
    years = yearly_returns(curves)
    if years.empty:
        return Section("Returns", [Notes(["There is only one date."])])
    shown = "MCESR" if "MCESR" in curves else next(iter(curves))
    folds = []
    for name, curve in curves.items():
        months = monthly_returns(curve)
        totals = years.loc[months.index, [name] if benchmark in (None, name) else [name, benchmark]]
        totals = totals.set_axis(["Whole year", *totals.columns[1:]], axis=1)
        steps = [MONTH_STEPS] * 12 + [YEAR_STEPS] * totals.shape[1]
        table = _shaded(pd.concat([months, totals], axis=1), steps)
        folds.append(Fold(f"{name} by month", table, name == shown))
    note = "Time-weighted, after costs. The first and last periods cover only the dates of the run."
    by_year = _shaded(years, [YEAR_STEPS] * len(curves), "By year")
    return Section("Returns", [by_year, Notes([note]), *folds])


def drawdowns_section(curves: Curves) -> Section:
    tables = {name: drawdowns_table(curve) for name, curve in curves.items()}
    blocks = [
        Table(cells, name) if len(cells) else Notes([f"{name} never fell."])
        for name, cells in tables.items()
    ]
    return Section("Worst drawdowns", blocks)


def _shaded(
    returns: pd.DataFrame, steps: list[tuple[float, float, float]], title: str = ""
) -> Table:
    figures = returns.to_numpy(float)
    cells = [["" if np.isnan(figure) else change(figure) for figure in row] for row in figures]
    levels = (np.abs(figures)[..., None] >= np.array(steps)).sum(axis=2)
    shades = np.where(figures < 0, -levels, levels).tolist()
    return Table(pd.DataFrame(cells, returns.index, returns.columns), title, shades=shades)
