"""The four portfolios as strategies."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mcesr_bt.errors import InputError, NoTangencyError, SingularCovarianceError, SolverError
from mcesr_bt.portfolio import Portfolio, gmv, max_sharpe, tangent
from mcesr_bt.portfolio.estimates import usable_estimates
from mcesr_bt.portfolio.limits import Limits
from mcesr_bt.portfolio.optimizer import Optimizer
from mcesr_bt.portfolio.portfolios import best_over
from mcesr_bt.strategies.rebalancing import RebalancingStrategy, declares
from mcesr_bt.trading.params import MCESR, MSR, OPTIMIZATION, defaults
from mcesr_bt.trading.targets import Answer

FALLBACKS = {
    "gmv": "The GMV portfolio is held instead.",
    "hold": "The holdings stay as they are.",
    "cash": "Everything is sold.",
    "raise": "Set fallback to 'gmv', 'hold' or 'cash' to go on.",
}


@declares(OPTIMIZATION)
class OptimizedStrategy(RebalancingStrategy):
    """Estimates, solves, and gets through the windows that have no plain answer."""

    params: dict[str, Any] = defaults(OPTIMIZATION)

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        raise NotImplementedError

    def target_weights(self, returns: pd.DataFrame) -> Answer:
        try:
            mean, cov, changes = usable_estimates(returns, self.p.covariance)
            for status, message in changes.items():
                self.record_status(status, message)
            self.record_estimates(mean, cov)
            return self._solve_or_fall_back(mean, cov)
        except (SingularCovarianceError, SolverError) as error:
            if self.p.fallback == "raise":
                raise
            self.record_status("unsolved", f"{FALLBACKS['hold']} {error}")
            return None

    def _solve_or_fall_back(self, mean: pd.Series, cov: pd.DataFrame) -> Answer:
        limits, fallback = self.limits(mean.index), self.p.fallback
        try:
            return self._solve(mean, cov, limits)
        except NoTangencyError as error:
            rate, limit = (self.periods_per_year * r for r in (error.rate, error.limit))
            message = f"No tangent portfolio exists at {rate:.2%} a year, only below {limit:.2%}."
            message += f" {FALLBACKS[fallback]}"
            if fallback == "raise":
                raise NoTangencyError(message, rate, limit) from None
        self.record_status(f"fallback-{fallback}", message)
        if fallback == "gmv":
            return gmv(mean, cov, **limits)
        return {} if fallback == "cash" else None

    def _refuse_beside_rates(self, **given: bool) -> None:
        if self.p.rates is not None and any(given.values()):
            names = " and ".join(name for name in given if given[name])
            raise InputError(f"{names} would be ignored beside rates. Give one or the other.")


@declares({})
class GMVStrategy(OptimizedStrategy):
    """The global minimum variance portfolio.

    Parameters
    ----------
    $params

    Examples
    --------
    $example
    """

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        return gmv(mean, cov, **limits)


@declares({})
class TPStrategy(OptimizedStrategy):
    """The tangent portfolio: the best Sharpe ratio at a rate of 0.

    Parameters
    ----------
    $params

    Examples
    --------
    $example
    """

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        return tangent(mean, cov, **limits)


@declares(MSR)
class MSRStrategy(OptimizedStrategy):
    """The best Sharpe ratio at `rf`, an annual decimal, or at the latest of `rates`.

    Parameters
    ----------
    $params

    Examples
    --------
    $example
    """

    params: dict[str, Any] = defaults(MSR)

    def _check_params(self) -> None:
        super()._check_params()
        self._refuse_beside_rates(rf=self.p.rf != 0)

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        rate = self.p.rf if self.p.rates is None else self.rate_range(window=False)[0]
        return max_sharpe(mean, cov, rate / self.periods_per_year, **limits)


@declares(MCESR)
class MCESRStrategy(OptimizedStrategy):
    """The best tangent portfolio for a rate anywhere from `rf_min` to `rf_max`.

    Both are annual decimals, and an `rf_max` of None is the GMV portfolio's mean, or `rf_min` if
    that is higher. With `rates`, the interval is their range in the trailing window.

    Parameters
    ----------
    $params

    Examples
    --------
    $example
    """

    params: dict[str, Any] = defaults(MCESR)

    def _check_params(self) -> None:
        super()._check_params()
        low, high = self.p.rf_min, self.p.rf_max
        if high is not None and high < low:
            raise InputError(f"rf_min={low:g} is above rf_max={high:g}. Swap them.")
        self._refuse_beside_rates(rf_min=low != 0, rf_max=high is not None)

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        low, high = self.p.rf_min, self.p.rf_max
        if self.p.rates is not None:
            low, high = self.rate_range()
        periods, optimizer = self.periods_per_year, Optimizer(mean, cov, Limits(**limits))
        *interval, was_cut = optimizer.usable_interval(low / periods, high and high / periods)
        portfolio = best_over(optimizer, *interval)
        if was_cut:
            self.record_status(
                "interval-cut",
                f"No tangent portfolio exists at {high:.2%} a year, so the interval is cut at "
                f"{interval[1] * periods:.2%}.",
            )
        return portfolio
