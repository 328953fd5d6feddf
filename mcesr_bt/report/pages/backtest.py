"""The page of a backtest, or of several side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping

from mcesr_bt.analyzers.value_change import WEEKS
from mcesr_bt.errors import McesrError
from mcesr_bt.report.charts.efficiency import plot_cross_efficiency
from mcesr_bt.report.charts.frontier import FOUR, plot_frontier
from mcesr_bt.report.charts.history import plot_rolling_changes, plot_values
from mcesr_bt.report.charts.style import BENCHMARK
from mcesr_bt.report.charts.weights import shared_scale
from mcesr_bt.report.estimates import charted_run, last_estimates
from mcesr_bt.report.pages import records
from mcesr_bt.report.pages.drawing import (
    FRONTIER_HEIGHT,
    as_series,
    chart,
    drawdowns_chart,
    weights_chart,
)
from mcesr_bt.report.pages.layout import Chart, Fold, Notes, Page, Section, Table
from mcesr_bt.report.pages.returns import drawdowns_section, returns_section
from mcesr_bt.report.tables import (
    benchmark_of,
    benchmark_title,
    comparison_table,
    events_table,
    label,
    weights_table,
)
from mcesr_bt.runs import BacktestResult

Runs = Mapping[str, BacktestResult]


def page(results: Runs, log: list[str]) -> Page:
    runs = {label(name): run for name, run in results.items()}
    events = {name: run.events for name, run in runs.items()}
    alert = records.alert(events, log, {name: run.ruined for name, run in runs.items()})
    ran_out = [
        f"{n} ran out of money on {r.stats['ran_out']}."
        for n, r in runs.items()
        if r.stats["ran_out"]
    ]
    alert = Notes([*ran_out, *alert.lines], alert=True)
    curves, title = {name: run.curve for name, run in runs.items()}, None
    if benchmark := benchmark_of(results):
        title = benchmark_title(benchmark.name, curves)
        curves[title] = benchmark.curve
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
            returns_section(curves, title),
            drawdowns_section(curves),
            Section("Latest weights", _latest_weights(runs)),
            Section("Target weights", _weight_charts(runs)),
            Section("The last window", _last_window(results)),
            records.warnings_section([Table(events_table(results)), *warnings]),
            Section("Settings and data", [settings, *sources.values()]),
        ],
    )


def _history(results: Runs) -> list[Chart]:
    spread = (
        "From every start date. The box holds the middle half, the whiskers reach from 5% to 95%, "
        "and the dot is the worst."
    )
    growth = {name: as_series(run.curve) for name, run in results.items()}
    if benchmark := benchmark_of(results):
        growth[BENCHMARK + benchmark.name] = as_series(benchmark.curve)
    values = [chart("Value", "From the first decision, after costs.", plot_values, results)]
    if any(run.stats["paid_in"] for run in results.values()):
        caption = "What the starting money alone has become, without money paid in or taken out."
        values.append(chart("Time-weighted value", caption, plot_values, growth))
    return [
        *values,
        chart(
            f"The first {WEEKS[-1]} weeks",
            "The paper's horizons, up close. They follow from one start date alone.",
            plot_values,
            growth,
            weeks=WEEKS[-1],
        ),
        drawdowns_chart(growth),
        chart("Rolling changes", spread, plot_rolling_changes, results),
    ]


def _latest_weights(runs: Runs) -> list[Table | Fold]:
    solvent = {
        name: run for name, run in runs.items() if not run.ruined and run.values.iloc[-1] > 0
    }
    targets = {name: run.weights.iloc[-1] for name, run in runs.items() if len(run.weights)}
    held = {name: run.holdings.iloc[-1] / run.values.iloc[-1] for name, run in solvent.items()}
    blocks: list[Table | Fold] = [Table(weights_table(targets), "Targets of the last decision")]
    if held:
        blocks.append(Fold("Held at the end, after prices moved", Table(weights_table(held))))
    return blocks


def _weight_charts(runs: Runs) -> list[Chart]:
    tables = {name: run.weights for name, run in runs.items()}
    scale = shared_scale(tables.values())
    return [
        weights_chart(name, tables[name], run.ruined or run.stats["end"], scale)
        for name, run in runs.items()
    ]


def _last_window(results: Runs) -> list[Chart | Notes]:
    try:
        estimates = last_estimates(results)
    except McesrError as error:
        return [Notes([f"Not drawn. {error}"])]
    charted = charted_run(results)
    window = charted.last_window
    assert window is not None
    others, decision = {}, charted.rebalances[window.decided]
    shares = decision.get("scenario_shares")
    for name, run in results.items():
        targets = run.rebalances.get(window.decided, {"weights": {}})["weights"]
        invested = run.rebalances.get(window.decided, {}).get("invested", 1.0)
        risky = {a: w for a, w in targets.items() if w and a != run.settings.get("cash_asset")}
        held = {asset: weight / invested for asset, weight in risky.items()}
        fits = math.isclose(sum(held.values()), 1) and set(held) <= set(estimates["mean"].index)
        # Under another run's scenarios, the chart's own four are not what those runs held.
        if fits and (name not in FOUR or (shares and run is not charted)):
            others[name] = held
    status = decision["status"]
    basis = (
        f"In sample: the {len(window.returns)} {charted.settings['frequency']} returns behind "
        f"{label(charted.strategy)}'s decision of {window.decided} ({status}). "
        "CML is a capital market line."
    )
    if shares:
        parts = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        basis += f" The means are a blend of its scenarios: {parts}."
    if (invested := decision.get("invested", 1.0)) < 1:
        basis += f" For its target volatility, it holds {invested:.0%} of that portfolio."
    scores = (
        "Each rate's tangent portfolio, by its Sharpe ratio over the best one, averaged over "
        "the interval of rates."
    )
    sized = estimates | {"height": FRONTIER_HEIGHT}
    frontier = chart("Efficient frontier", basis, plot_frontier, others=others, **sized)
    if shares:  # a curve over the rates alone would leave the scenarios out
        score = f"{decision['cross_efficiency']:.1%}"
        return [frontier, Notes([f"Its cross-efficiency over scenarios and rates is {score}."])]
    return [frontier, chart("Cross-efficiency", scores, plot_cross_efficiency, **sized)]
