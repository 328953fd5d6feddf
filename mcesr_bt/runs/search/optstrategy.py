"""The results of `cerebro.optstrategy` as a table."""

from __future__ import annotations

import datetime as dt
import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import backtrader as bt
import pandas as pd
from backtrader.cerebro import OptReturn

from mcesr_bt.analyzers import Performance, Rebalances, RollingValueChange, ValueChange
from mcesr_bt.errors import InputError
from mcesr_bt.runs.catalogue import STRATEGIES
from mcesr_bt.runs.search.fingerprint import fingerprint
from mcesr_bt.runs.search.ranking import param_columns
from mcesr_bt.runs.search.trial import decision_counts

log = logging.getLogger("mcesr_bt")

OURS = (Performance, Rebalances, RollingValueChange, ValueChange)


def optimization_table(results: Iterable[Any]) -> pd.DataFrame:
    """A row per strategy in what `cerebro.run()` returned, in that order.

    The columns are the strategy, the params that differ between rows, and the analyzers'
    figures, in their own units. Those of other analyzers, and of ours under a `_name`, begin with
    the analyzer's name. Series by date are left out.
    """
    groups = results if isinstance(results, Iterable) else [results]
    runs = [run for group in groups for run in (group if isinstance(group, list) else [group])]
    if not runs or not all(isinstance(run, (bt.Strategy, OptReturn)) for run in runs):
        raise InputError("results holds no strategies. Give what cerebro.run() returned.")
    figures = pd.DataFrame([_figures(run) for run in runs], pd.RangeIndex(len(runs)))
    params = [{"strategy": _name(run), **run.params._getkwargs()} for run in runs]
    names = dict.fromkeys(name for row in params for name in row)
    shown = [name for name in names if name == "strategy" or _varies(name, params)]
    starts = {start.toordinal() for run in runs if (start := _start(run))}
    if len(starts) > 1 and "start" not in shown:
        first, last = (dt.date.fromordinal(pick(starts)) for pick in (min, max))
        log.warning(
            "These runs begin between %s and %s, so their figures cover different dates. "
            "To compare them, give all start='%s', or use sweep().",
            first,
            last,
            last,
        )
    return param_columns(params, shown, list(figures)).join(figures)


def _name(run: Any) -> str:
    rule = getattr(run, "strategycls", type(run))
    return next((name for name in STRATEGIES if STRATEGIES[name] is rule), rule.__name__)


def _varies(name: str, params: list[dict[str, Any]]) -> bool:
    """Values come back from workers as copies, and not all of them can be compared by ==."""
    values = [row[name] for row in params if name in row]
    return len({fingerprint(value) or repr(value) for value in values}) > 1


def _start(run: Any) -> dt.date | None:
    """When its figures begin, if one of our analyzers can tell."""
    for analyzer in run.analyzers:
        if isinstance(analyzer, Performance):
            return analyzer.get_analysis()["start"]
    decisions = (a.get_analysis() for a in run.analyzers if isinstance(a, Rebalances))
    return min(next(decisions, {}), default=None)


def _figures(run: Any) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, analyzer in run.analyzers.getitems():
        is_plain = type(analyzer) in OURS and name == type(analyzer).__name__.lower()
        for title, figure in _flatten(_titled(analyzer), "" if is_plain else name):
            while title in row and row[title] != figure:  # one analyzer, added twice
                title += "_again"
            row[title] = figure
    return row


def _titled(analyzer: Any) -> Any:
    analysis = analyzer.get_analysis()
    if isinstance(analyzer, Rebalances):
        return decision_counts(analysis)
    if isinstance(analyzer, ValueChange):
        kind = "rolling" if isinstance(analyzer, RollingValueChange) else "change"
        return {key if key == "ruined" else f"{kind}_{key}w": analysis[key] for key in analysis}
    return analysis


def _flatten(data: Any, title: str) -> Iterator[tuple[str, Any]]:
    if isinstance(data, Mapping):
        for key, value in data.items():
            if not isinstance(key, dt.date):
                yield from _flatten(value, f"{title}_{key}" if title else str(key))
    elif pd.api.types.is_scalar(data):
        yield title, data
