"""The problem that a run solved at its last decision."""

from __future__ import annotations

from typing import Any

from mcesr_bt.errors import InputError
from mcesr_bt.portfolio.estimates import usable_estimates
from mcesr_bt.portfolio.limits import LimitKeywords, Limits
from mcesr_bt.runs.results import BacktestResult, Results, by_name
from mcesr_bt.trading.rates import Rates


def leading(results: Results) -> BacktestResult:
    """The run whose window stands for all. Of those that decided last, MCESR's comes first."""

    def standing(run: BacktestResult) -> tuple[int, bool, bool]:
        if (window := run.last_window) is None:
            return 0, False, False
        return window.decided.toordinal(), "rf_min" in run.settings, window.estimates is not None

    return max(by_name(results).values(), key=standing)


def last_estimates(results: Results, *, annual: bool = True) -> dict[str, Any]:
    """The keywords with which `plot_frontier` and `plot_cross_efficiency` show the last decision.

    They are its mean, covariance, rates and limits, as decimals a year. With `annual=False`
    they are per period of the window's returns.
    """
    lead = leading(results)
    runs, window = (*by_name(results).values(), lead), lead.last_window
    settings = {key: value for run in runs for key, value in run.settings.items()}
    if window is None:
        raise InputError("The last decision had too few assets for a portfolio. End earlier.")
    # A rule that estimates nothing, such as equal weight, is drawn on the window's own figures.
    mean, cov = window.estimates or usable_estimates(window.returns)[:2]
    limits = Limits(**{key: settings[key] for key in LimitKeywords.__annotations__})
    rf, low, high = settings.get("rf", 0.0), settings.get("rf_min", 0.0), settings.get("rf_max")
    if settings["rates"] is not None:
        rates, day = Rates(settings["rates"]), window.decided.toordinal()
        rf, _ = rates.range_between(day, day)
        low, high = rates.range_between(window.opened.toordinal(), day)
    periods = window.periods_per_year
    grown, shrunk = (periods, 1.0) if annual else (1.0, periods)
    period = {"daily": "day", "weekly": "week", "monthly": "month"}[settings["frequency"]]
    return {
        "mean": mean * grown,
        "cov": cov * grown,
        "rf": rf / shrunk,
        "rf_min": low / shrunk,
        "rf_max": None if high is None else high / shrunk,
        "period": "year" if annual else period,
        **vars(limits.among(mean.index)),
    }
