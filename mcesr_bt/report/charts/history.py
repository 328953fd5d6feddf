"""Charts of equity curves: value, drawdowns and rolling changes."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.ticker import LogLocator, NullLocator

from mcesr_bt.analyzers.curve import EquityCurve
from mcesr_bt.analyzers.value_change import WEEKS, rolling_value_change
from mcesr_bt.data.periods import to_days, to_index
from mcesr_bt.errors import InputError, check_count
from mcesr_bt.report.charts import style
from mcesr_bt.report.docstrings import documented
from mcesr_bt.report.tables import label
from mcesr_bt.runs.results import BacktestResult, by_name

Accounts: TypeAlias = "BacktestResult | Mapping[str, BacktestResult | pd.Series]"

WIDE_RANGE = 8  # highest value over lowest, beyond which the scale is logarithmic
CROWDED = 0.14  # of the width: marks closer than this share one label


@documented
def plot_values(accounts: Accounts, *, weeks: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw value over time, in money, with marks 25, 50 and 75 weeks after the start.

    A wide range of values gets a log scale, and a cross marks where a value reached 0.

    Parameters
    ----------
    $accounts
    weeks
        Show only so many calendar weeks from the start.
    $ax_and_returns

    Raises
    ------
    $no_values

    Examples
    --------
    >>> from mcesr_bt import backtest, sample_prices
    >>> result = backtest(sample_prices().loc["2018":], "equal", lookback=24)
    >>> plot_values(result).get_ylabel()
    'Value, in money'
    """
    curves = whole = _curves(accounts)
    if weeks is not None:
        span = 7 * check_count("weeks", weeks, 1)
        kept = {name: curve.days <= curve.days[0] + span for name, curve in curves.items()}
        curves = {
            n: EquityCurve(days[kept[n]], values[kept[n]]) for n, (days, values) in curves.items()
        }
    ax = style.prepared(ax)
    entries = _lines(ax, curves, curves)
    floor = _scale(ax, list(curves.values()))
    for (line, _), curve in zip(entries, curves.values(), strict=True):
        if curve.ruined:
            left = max(curve.values[curve.values <= 0][0], floor)
            ax.plot(
                date2num(curve.ruined), left, "X", c=line.get_color(), clip_on=False, gid="ruin"
            )
    _mark_horizons(ax, list(whole.values()), weeks)
    ax.yaxis.set_major_formatter(_money)
    style.legend(ax, entries)
    return ax


@documented
def plot_drawdowns(accounts: Accounts, *, ax: Axes | None = None) -> Axes:
    """Draw the fall from the highest value so far, in percent. A ruin ends its line at -100%.

    Parameters
    ----------
    $accounts
    $ax_and_returns

    Raises
    ------
    $no_values

    Examples
    --------
    >>> from mcesr_bt import backtest, sample_prices
    >>> result = backtest(sample_prices().loc["2018":], "equal", lookback=24)
    >>> plot_drawdowns(result).get_ylabel()
    'Below the peak, %'
    """
    curves, ax = _curves(accounts), style.prepared(ax)
    falls = {}
    for name, curve in curves.items():
        days, values = curve.until_ruin()
        falls[name] = EquityCurve(days, values / np.maximum.accumulate(values) - 1)
    entries = _lines(ax, falls, curves)
    ax.set_ylim(min(ax.get_ylim()[0], -0.01), 0)
    ax.set_ylabel("Below the peak, %")
    style.as_percent(ax.yaxis)
    style.legend(ax, entries)
    return ax


@documented
def plot_rolling_changes(accounts: Accounts, *, ax: Axes | None = None) -> Axes:
    """Draw box plots of the 25, 50 and 75-week changes from every start date, in percent.

    A box holds the middle half, with a line at the median. Its whiskers reach from 5% to 95%,
    and a dot is the worst.

    Parameters
    ----------
    $accounts
    $ax_and_returns

    Raises
    ------
    $no_values

    Examples
    --------
    >>> from mcesr_bt import backtest, sample_prices
    >>> result = backtest(sample_prices().loc["2018":], "equal", lookback=24)
    >>> plot_rolling_changes(result).get_ylabel()
    'Change in value, %'
    """
    curves, ax = _curves(accounts), style.prepared(ax)
    palette, width, boxes = style.colours(curves), 0.8 / len(curves), {}
    for order, (name, curve) in enumerate(curves.items()):
        spreads, colour = rolling_value_change(curve), palette[name]
        for place, weeks in enumerate(WEEKS):
            if not (spread := spreads[weeks])["count"]:
                continue
            x, half = place - 0.4 + (order + 0.5) * width, 0.36 * width
            lowest, low, high, highest = spread["quantiles"].values()
            ax.plot([x, x], [lowest, highest], color=colour, linewidth=1.1, gid="whiskers")
            boxes[name] = ax.bar(x, high - low, 2 * half, low, color=colour)[0]
            ax.plot([x - half, x + half], [spread["median"]] * 2, color="white", gid="median")
            ax.plot(x, spread["worst"], ".", color=colour, gid="worst")
    if not boxes:
        return style.nothing_to_show(ax, f"The values cover less than {WEEKS[0]} weeks.")
    ax.axhline(0, color=style.INK, linewidth=0.7, zorder=0.9)
    ax.use_sticky_edges = False
    ax.set_xticks(range(len(WEEKS)), [f"{weeks} weeks" for weeks in WEEKS])
    ax.set(xlim=(-0.5, len(WEEKS) - 0.5), ylabel="Change in value, %")
    style.as_percent(ax.yaxis)
    style.legend(ax, [(box, _title(name, curves[name])) for name, box in boxes.items()])
    return ax


def _curves(accounts: Accounts) -> dict[str, EquityCurve]:
    named: Any = accounts if isinstance(accounts, Mapping) and accounts else by_name(accounts)
    curves = {}
    for name, account in named.items():
        if isinstance(account, BacktestResult):
            curves[str(name)] = account.curve
            continue
        values = account
        is_dated = isinstance(values, pd.Series) and isinstance(values.index, pd.DatetimeIndex)
        if not is_dated or (values := values.dropna().sort_index()).empty or values.iloc[0] <= 0:
            raise InputError(
                f"{name!r} has no values to chart. Give a result, or a Series of values by date "
                "that starts above 0."
            )
        curves[str(name)] = EquityCurve(
            to_days(values.index.tz_localize(None)), values.to_numpy(float)
        )
    return curves


def _title(name: str, curve: EquityCurve) -> str:
    return style.shortened(label(name)) + (f", ruined {curve.ruined}" if curve.ruined else "")


def _lines(
    ax: Axes, drawn: dict[str, EquityCurve], curves: dict[str, EquityCurve]
) -> list[style.Entry]:
    palette, entries = style.colours(drawn), []
    is_long = max(len(days) for days, _ in drawn.values()) > 500
    for name, (days, heights) in drawn.items():
        (line,) = ax.plot(
            to_index(days).to_numpy(),
            heights,
            color=palette[name],
            linestyle=style.DASHES.get(name, "-"),
            linewidth=0.9 if is_long else 1.4,
            marker="o" if len(days) == 1 else "",
            zorder=1.9 if name == "equal" else 2,
            gid=style.shortened(name),
        )
        entries.append((line, _title(name, curves[name])))
    style.as_dates(ax)
    return entries


def _scale(ax: Axes, curves: list[EquityCurve]) -> float:
    """Choose the scale, and give the lowest value that it can show."""
    # Tiny values just before a ruin would stretch a log scale, so they do not set its range.
    lowest = min(t.values[0] / 2 if t.ruined else t.values.min() for t in curves)
    highest = max(curve.values.max() for curve in curves)
    if highest < WIDE_RANGE * lowest:
        ax.set_ylabel("Value, in money")
        return -np.inf
    floor = lowest / (5 if any(curve.ruined for curve in curves) else 1.15)
    ax.set(yscale="log", ylim=(floor, 1.3 * highest), ylabel="Value, in money (log scale)")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if highest < 500 * floor else (1,)))
    ax.yaxis.set_minor_locator(NullLocator())
    return floor


def _mark_horizons(ax: Axes, curves: list[EquityCurve], most: int | None) -> None:
    starts = {int(curve.days[0]) for curve in curves}
    if len(starts) > 1:  # each account has horizons of its own
        return
    (start,), end = starts, max(int(curve.days[-1]) for curve in curves)
    span = min((end - start) / 7, most or np.inf)
    reached = [weeks for weeks in WEEKS if weeks <= span]
    is_crowded = WEEKS[0] < CROWDED * span
    for weeks in reached:
        day = date2num(dt.date.fromordinal(start + 7 * weeks))
        ax.axvline(day, color=style.FAINT, linewidth=0.9, linestyle=":", zorder=1, gid="horizon")
        if is_crowded and weeks != reached[-1]:
            continue
        ax.annotate(
            ", ".join(map(str, reached if is_crowded else [weeks])) + " weeks",
            (day, 1),
            (-2 if is_crowded else 0, 2),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            ha="left" if is_crowded else "right" if weeks == span else "center",
            va="bottom",
            fontsize="small",
        )


def _money(amount: float, _: Any) -> str:
    for size, suffix in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k")):
        if abs(amount) >= size:
            return f"{amount / size:,.7g}{suffix}"
    return f"{round(amount, 6) + 0:g}"
