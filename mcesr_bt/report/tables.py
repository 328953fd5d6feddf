"""Results as tables of text, for the terminal and the page alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from mcesr_bt.live.account.orders import shares
from mcesr_bt.strategies import BUILT_IN
from mcesr_bt.trading.params import LIMITS

if TYPE_CHECKING:
    from mcesr_bt.runs import BacktestResult

FILLS = {"next": "on the bar after the decision", "close": "at the decision's close"}


def label(strategy: str) -> str:
    return BUILT_IN[strategy][1] if strategy in BUILT_IN else strategy


def formatter(spec: str) -> Callable[[Any], str]:
    """Formats a figure, and says so where there is none."""
    return lambda figure: "n/a" if pd.isna(figure) else format(figure, spec)


change, percent, ratio, money = map(formatter, ("+.1%", ".1%", ".2f", ",.0f"))

FIGURES = {
    "change_25w": ("After 25 weeks", change),
    "change_50w": ("After 50 weeks", change),
    "change_75w": ("After 75 weeks", change),
    "growth_rate": ("Growth a year", change),
    "volatility": ("Volatility", percent),
    "sharpe": ("Sharpe ratio", ratio),
    "sortino": ("Sortino ratio", ratio),
    "max_drawdown": ("Worst drawdown", percent),
    "turnover": ("Turnover a year", formatter(".0%")),
    "costs": ("Commission paid", money),
}


def text_table(rows: Mapping[str, Mapping[str, str]]) -> pd.DataFrame:
    """A table from each row's cells by heading. A cell that a row lacks is blank."""
    return pd.DataFrame(list(rows.values()), list(rows)).fillna("")


def ruin_cell(ruined: object) -> dict[str, str]:
    """The date of a ruin under its heading, so a table has that heading only if it needs it."""
    return {"RUINED on": str(ruined)} if ruined else {}


def comparison_table(results: Mapping[str, BacktestResult]) -> pd.DataFrame:
    """A row per figure and a column per strategy."""
    columns = {}
    for name, result in results.items():
        summary = result.summary
        column = {title: show(summary[key]) for key, (title, show) in FIGURES.items()}
        columns[label(name)] = column | ruin_cell(result.ruined)
    return text_table(columns).T


def events_table(results: Mapping[str, BacktestResult]) -> pd.DataFrame:
    """How many rebalances each strategy had, and how many events of each kind."""
    counts = {
        label(name): {"Rebalances": len(result.rebalances), **result.event_counts}
        for name, result in results.items()
    }
    rows = list(dict.fromkeys(kind for column in counts.values() for kind in column))
    return pd.DataFrame(counts, rows).fillna(0).astype(int).astype(str)


def run_notes(results: Mapping[str, BacktestResult]) -> list[str]:
    """What a reader needs in order to trust the comparison: data, dates, costs and conventions."""
    first = next(iter(results.values()))
    data = first.data
    used = {key: value for result in results.values() for key, value in result.settings.items()}
    often = used["rebalance"]
    if not isinstance(often, str):
        often = f"every {often} bars" if isinstance(often, Real) else f"on {len(often)} given dates"
    often = f"at each {often}" if often.endswith("-end") else often
    end = f" To {first.stats['end']}." if first.stats["end"] < data["last"] else ""
    return [
        f"Data: {data['source']}",
        f"{len(data['assets'])} assets, {data['first']} to {data['last']}. "
        f"Scored from {first.start}, the first decision.{end}",
        f"Window: {used['lookback']} {used['frequency']} returns. Rebalanced {often}, "
        f"{'with short sales' if used['allow_short'] else 'long only'}.{_limits_note(used)}",
        trading_note(used["fill"], used["commission"]),
        "A horizon ends on the last bar on or before it; n/a means that the data ends first.",
        _rates_note(used, results),
    ]


def trading_note(fill: str, commission: float) -> str:
    costs = f"{100 * commission:g}% commission" if commission else "no commission"
    return f"Trades fill {FILLS[fill]} (fill={fill}), with {costs}."


def _limits_note(used: dict[str, Any]) -> str:
    limits = [
        f"{name}={used[name]:g}" if isinstance(used[name], Real) else name
        for name in ("universe", *LIMITS, "lot_size")
        if used[name] is not None and name != "allow_short"
    ]
    return f" Limits: {', '.join(limits)}." if limits else ""


def _rates_note(used: dict[str, Any], results: Mapping[str, BacktestResult]) -> str:
    if used["rates"] is not None:
        return "Rates: the given series, for MSR, MCESR and the Sharpe and Sortino ratios."
    parts = []
    if "rf" in used:
        twin = ", which makes it TP" if used["rf"] == 0 and "tp" in results else ""
        parts.append(f"MSR at {100 * used['rf']:g}%{twin}")
    if "rf_min" in used:
        high = "the GMV mean" if used["rf_max"] is None else f"{100 * used['rf_max']:g}%"
        parts.append(f"MCESR from {100 * used['rf_min']:g}% to {high}")
    return f"Rates: {'; '.join([*parts, 'Sharpe and Sortino ratios over 0%'])}."


def targets_table(decision: dict[str, Any]) -> pd.DataFrame:
    """Today's weights, largest first, with share counts if the decision has them."""
    rows = {}
    for name, weight in sorted(decision["weights"].items(), key=lambda item: -item[1]):
        price = decision["prices"][name]
        rows[name] = {"Weight": f"{weight:.2%}", "Price": f"{price:,.6g}"}
        if "shares" in decision:
            size = decision["shares"][name]
            rows[name] |= {"Shares": shares(size), "Amount": f"{size * price:,.2f}"}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Asset")
