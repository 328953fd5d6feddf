"""The page of a backtest, or of several side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping

from mcesr_bt.analyzers.value_change import WEEKS
from mcesr_bt.errors import McesrError
from mcesr_bt.report.charts.efficiency import plot_cross_efficiency
from mcesr_bt.report.charts.frontier import FOUR, plot_frontier
from mcesr_bt.report.charts.history import plot_rolling_changes, plot_values
from mcesr_bt.report.estimates import charted_run, last_estimates
from mcesr_bt.report.pages import records
from mcesr_bt.report.pages.drawing import FRONTIER_HEIGHT, chart, drawdowns_chart, weights_chart
from mcesr_bt.report.pages.layout import Chart, Notes, Page, Section, Table
from mcesr_bt.report.tables import comparison_table, events_table, label
from mcesr_bt.runs import BacktestResult

Runs = Mapping[str, BacktestResult]


def page(results: Runs, log: list[str]) -> Page:
    runs = {label(name): run for name, run in results.items()}
    events = {name: run.events for name, run in runs.items()}
    alert = records.alert(events, log, {name: run.ruined for name, run in runs.items()})
    weights = [
        weights_chart(n, run.weights, run.ruined or run.stats["end"]) for n, run in runs.items()
    ]
    warnings = [*records.log_folds(log), *records.event_folds(events)]
    first = next(iter(results.values()))
    sources = {str(run.data): records.data_table(run.data) for run in runs.values()}
    settings = records.settings_table({name: run.settings for name, run in runs.items()})
    return Page(
        f"Backtest of {', '.join(runs)}",
        f"{len(first.data['assets'])} assets, {first.start} to {first.stats['end']}",
        [
            Section(
                "Results", [Table(comparison_table(results)), records.conventions(results), alert]
            ),
            Section("Performance", _history(results)),
            Section("The last window", _last_window(results)),
            Section("Target weights", weights),
            records.warnings_section([Table(events_table(results)), *warnings]),
            Section("Settings and data", [settings, *sources.values()]),
        ],
    )


def _history(results: Runs) -> list[Chart]:
    spread = (
        "From every start date. The box holds the middle half, the whiskers reach from 5% to 95%, "
        "and the dot is the worst."
    )
    return [
        chart("Value", "From the first decision, after commission.", plot_values, results),
        chart(
            f"The first {WEEKS[-1]} weeks",
            "The paper's horizons, up close. They follow from one start date alone.",
            plot_values,
            results,
            weeks=WEEKS[-1],
        ),
        drawdowns_chart(results),
        chart("Rolling changes", spread, plot_rolling_changes, results),
    ]


def _last_window(results: Runs) -> list[Chart | Notes]:
    try:
        estimates = last_estimates(results)
    except McesrError as error:
        return [Notes([f"Not drawn. {error}"])]
    charted = charted_run(results)
    window = charted.last_window
    assert window is not None
    others = {}
    for name, run in results.items():
        targets = run.rebalances.get(window.decided, {"weights": {}})["weights"]
        held = {asset: weight for asset, weight in targets.items() if weight}
        fits = math.isclose(sum(held.values()), 1) and set(held) <= set(estimates["mean"].index)
        if name not in FOUR and fits:
            others[name] = held
    status = charted.rebalances[window.decided]["status"]
    basis = (
        f"In sample: the {len(window.returns)} {charted.settings['frequency']} returns behind "
        f"{label(charted.strategy)}'s decision of {window.decided} ({status}). "
        "CML is a capital market line."
    )
    scores = (
        "Each rate's tangent portfolio, by its Sharpe ratio over the best one, averaged over "
        "the interval of rates."
    )
    sized = estimates | {"height": FRONTIER_HEIGHT}
    return [
        chart("Efficient frontier", basis, plot_frontier, others=others, **sized),
        chart("Cross-efficiency", scores, plot_cross_efficiency, **sized),
    ]
