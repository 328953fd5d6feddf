"""A backtest for every combination of some params."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import pandas as pd

from mcesr_bt.data.frames import as_prices, bar_length, summary_of
from mcesr_bt.data.periods import as_day
from mcesr_bt.errors import InputError, check_choice, check_count
from mcesr_bt.runs.catalogue import Strategy
from mcesr_bt.runs.search.batch import run_batch
from mcesr_bt.runs.search.cluster import cluster_runner
from mcesr_bt.runs.search.grid import Candidate, candidates_of
from mcesr_bt.runs.search.measures import MEASURES
from mcesr_bt.runs.search.ranking import Search
from mcesr_bt.runs.search.saved import SavedRuns
from mcesr_bt.runs.search.start import Opening, openings
from mcesr_bt.runs.search.trial import Runner, Score, Trial
from mcesr_bt.runs.search.workers import cores, local_runner
from mcesr_bt.runs.settings import BROKER, BrokerSettings, strategy_params
from mcesr_bt.trading.params import EXECUTION, takes
from mcesr_bt.trading.rates import Rates

log = logging.getLogger("mcesr_bt")

BENCHMARK_TAKES = ("rebalance", *EXECUTION)  # if they are fixed


@takes(BROKER)
def sweep(
    prices: pd.DataFrame,
    strategy: Strategy | Iterable[Strategy] = "mcesr",
    grid: Mapping[str, Any] | None = None,
    *,
    rank_by: str = "sharpe",
    jobs: int | None = None,
    scheduler: Any = None,
    save: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    start: Any = None,
    **params: Any,
) -> pd.DataFrame:
    """Backtest every combination in a grid over the same dates, and rank them.

    The best of many backtests flatters, so pass the table to `review_sweep`.

    Parameters
    ----------
    prices
        As for `backtest`.
    strategy
        As for `backtest`, or a list of them. The key "strategy" in the grid takes its place.
    grid
        The values to try, by param: `{"lookback": [52, 104], "rf_max": [0.03, 0.06]}`.
    rank_by
        "sharpe", "sortino", "growth_rate", "volatility" or "max_drawdown".
    jobs
        Processes to run in; by default one per core. With 1, it runs in this one.
    scheduler
        Run on a Dask cluster instead: its address, or a `distributed.Client`.
    save
        A file that keeps each finished run, so that the same call can resume.
    progress
        Show a bar on standard error; by default only in a terminal or a notebook.
    start
        No trade before this date. All wait, beyond it, until the last is able to trade.
    $params
    **params
        Fixed params, for each strategy that has them.

    Returns
    -------
    A row per candidate, indexed by rank from 1: its swept params, the figures of
    `BacktestResult.summary`, then start, rebalances, fallbacks, events, and the error of a run
    that failed.
    """
    settings, params = BrokerSettings(params), strategy_params(params)
    candidates = candidates_of(strategy, {} if grid is None else grid, params)
    check_choice("rank_by", rank_by, MEASURES)
    prices = as_prices(prices)
    broker = vars(settings.for_bars(bar_length(prices)))
    if start is not None:
        as_day("start", start)
    rates = _shared_rates(candidates)
    saved = None if save is None else SavedRuns(save)
    with _runner(prices, jobs, scheduler, len(candidates)) as runner:
        windows = openings(prices, candidates, start)  # while the workers start
        start, longest = windows[-1] if windows else (start, {})
        like_them = {name: params[name] for name in BENCHMARK_TAKES if name in params}
        entrants = [*candidates, Candidate("equal", longest | like_them, {})]
        while True:
            trials = [Trial(e.strategy, e.params | broker | {"start": start}) for e in entrants]
            *outcomes, benchmark = run_batch(prices, trials, runner, saved, progress)
            starts = {score.start for score in outcomes if isinstance(score, Score)}
            if starts <= {start}:
                break
            # Limits or indicators have kept a candidate waiting beyond its window.
            start = max(starts)
            log.info("A candidate cannot trade before %s, so all run again from there.", start)
    data = summary_of(prices)
    swept = [candidate.swept for candidate in candidates]
    search = Search(swept, outcomes, benchmark, rank_by, rates, broker | params, data)
    _sum_up(search, windows)
    return search.table()


def _runner(
    prices: pd.DataFrame, jobs: int | None, scheduler: Any, candidates: int
) -> AbstractContextManager[Runner]:
    if scheduler is None:
        wanted = cores() if jobs is None else check_count("jobs", jobs, 1)
        return local_runner(prices, min(wanted, candidates + 1))
    if jobs is not None:
        raise InputError("jobs would be ignored beside scheduler. Give one or the other.")
    return cluster_runner(prices, scheduler)


def _shared_rates(candidates: Sequence[Candidate]) -> Rates | None:
    first, *others = (candidate.setting("rates") for candidate in candidates)
    if any(other is not first for other in others):
        log.warning("The candidates' rates differ, so all Sharpe and Sortino ratios are over 0.")
        return None
    return None if first is None else Rates(first)


def _sum_up(search: Search, windows: Sequence[Opening]) -> None:
    """Say once what the runs would each have said."""
    runs = len(search.outcomes)
    events = [event for score in search.scores.values() for event in score.events.items()]
    for kind in dict.fromkeys(kind for kind, _ in events):
        counts, firsts = zip(*(event for other, event in events if other == kind), strict=True)
        often = f", up to {max(counts)} times" if max(counts) > 1 else ""
        log.warning(
            "%r in %d of %d runs%s. First on %s", kind, len(counts), runs, often, min(firsts)
        )
    if errors := [outcome for outcome in search.outcomes if isinstance(outcome, str)]:
        log.warning("%d of %d runs failed. The first: %s", len(errors), runs, errors[0])
    start, last = search.start, search.data["last"]
    if start and windows and last - start < start - windows[0].date:
        log.warning(
            "All are scored from %s, when the last could trade, though some could from %s. "
            "Drop the longest lookback or the tightest limit to use more of the prices.",
            start,
            windows[0].date,
        )
