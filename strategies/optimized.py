"""The four portfolios as strategies."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mcesr_bt.errors import (
    InputError,
    LimitsError,
    NoTangencyError,
    SingularCovarianceError,
    SolverError,
    check_choice,
    listing,
)
from mcesr_bt.portfolio import Portfolio, estimate, gmv, max_sharpe, mcesr, tangent
from mcesr_bt.portfolio.estimates import check_estimator, is_riskless
from mcesr_bt.strategies.rebalancing import RebalancingStrategy
from mcesr_bt.trading.rates import check_rate

FALLBACKS = {
    "gmv": "The GMV portfolio is held instead.",
    "hold": "The holdings stay as they are.",
    "cash": "Everything is sold.",
    "raise": "Set fallback to 'gmv', 'hold' or 'cash' to go on.",
}


class OptimizedStrategy(RebalancingStrategy):
    """Estimates, solves, and gets through the windows that have no plain answer.

    Params
    ------
    covariance
        "sample", "constant-correlation", "ledoit-wolf", a function or a scikit-learn estimator.
    fallback
        Where no tangent portfolio exists: "gmv", "hold", "cash" or "raise".
    """

    params: dict[str, Any] = {"covariance": "sample", "fallback": "gmv"}
    _no_tangent = "No tangent portfolio exists at {rate:.2%} a year, only below {limit:.2%}."

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        raise NotImplementedError

    def _check_params(self) -> None:
        check_estimator("covariance", self.p.covariance)
        check_choice("fallback", self.p.fallback, FALLBACKS)

    def target_weights(self, returns: pd.DataFrame) -> Any:
        returns = self._without_constants(returns)
        try:
            try:
                return self._solve_or_fall_back(*estimate(returns, self.p.covariance))
            except SingularCovarianceError:
                self._engine.decider.instead(
                    "shrunk",
                    f"The covariance of {returns.shape[1]} assets over {len(returns)} returns is "
                    "singular, so Ledoit-Wolf shrinkage is used.",
                )
                return self._solve_or_fall_back(*estimate(returns, "ledoit-wolf"))
        except (SingularCovarianceError, SolverError) as error:
            if self.p.fallback == "raise":
                raise
            self._engine.decider.instead("unsolved", f"{FALLBACKS['hold']} {error}")
            return None

    def _without_constants(self, returns: pd.DataFrame) -> pd.DataFrame:
        constant = is_riskless(returns)
        if constant.all():
            raise LimitsError("No asset's price has moved in the window.")
        if not constant.any():
            return returns
        names = listing(returns.columns[constant])
        self._engine.decider.instead(
            "constant-left-out", f"{names}: left out for a constant price."
        )
        return returns.loc[:, ~constant]

    def _solve_or_fall_back(self, mean: pd.Series, cov: pd.DataFrame) -> Any:
        limits, fallback = self.limits(mean.index), self.p.fallback
        try:
            return self._solve(mean, cov, limits)
        except NoTangencyError as error:
            rate, limit = (self.periods_per_year * r for r in (error.rate, error.limit))
            message = f"{self._no_tangent.format(rate=rate, limit=limit)} {FALLBACKS[fallback]}"
            if fallback == "raise":
                raise NoTangencyError(message, rate, limit) from None
        self._engine.decider.instead(f"fallback-{fallback}", message)
        if fallback == "gmv":
            return gmv(mean, cov, **limits)
        return {} if fallback == "cash" else None

    def _refuse_beside_rates(self, **given: bool) -> None:
        if self.p.rates is not None and any(given.values()):
            names = " and ".join(name for name in given if given[name])
            raise InputError(f"{names} would be ignored beside rates. Give one or the other.")


class GMVStrategy(OptimizedStrategy):
    """The global minimum variance portfolio."""

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        return gmv(mean, cov, **limits)


class TPStrategy(OptimizedStrategy):
    """The tangent portfolio: the best Sharpe ratio at a rate of 0."""

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        return tangent(mean, cov, **limits)


class MSRStrategy(OptimizedStrategy):
    """The best Sharpe ratio at `rf`, an annual decimal, or at the latest of `rates`."""

    params: dict[str, Any] = {"rf": 0.0}

    def _check_params(self) -> None:
        super()._check_params()
        self._refuse_beside_rates(rf=check_rate("rf", self.p.rf) != 0)

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        rate = self.p.rf if self.p.rates is None else self._engine.rate_range(window=False)[0]
        return max_sharpe(mean, cov, rate / self.periods_per_year, **limits)


class MCESRStrategy(OptimizedStrategy):
    """The best tangent portfolio for a rate anywhere from `rf_min` to `rf_max`.

    Both are annual decimals, and an `rf_max` of None is the GMV portfolio's mean. With `rates`,
    the interval is their range in the trailing window.
    """

    params: dict[str, Any] = {"rf_min": 0.0, "rf_max": None}
    _no_tangent = (
        "No tangent portfolio is left in the interval: it starts at {rate:.2%} a year, and must "
        "end by {limit:.2%}."
    )

    def _check_params(self) -> None:
        super()._check_params()
        low, high = check_rate("rf_min", self.p.rf_min), self.p.rf_max
        if high is not None and check_rate("rf_max", high) < low:
            raise InputError(f"rf_min={low:g} is above rf_max={high:g}. Swap them.")
        self._refuse_beside_rates(rf_min=low != 0, rf_max=high is not None)

    def _solve(self, mean: pd.Series, cov: pd.DataFrame, limits: dict[str, Any]) -> Portfolio:
        low, high = self.p.rf_min, self.p.rf_max
        if self.p.rates is not None:
            low, high = self._engine.rate_range(window=True)
        periods = self.periods_per_year
        if high is None:
            return mcesr(mean, cov, low / periods, None, **limits)
        try:
            return mcesr(mean, cov, low / periods, high / periods, **limits)
        except NoTangencyError:
            portfolio = mcesr(mean, cov, low / periods, None, **limits)
        self._engine.decider.instead(
            "interval-cut",
            f"No tangent portfolio exists at {high:.2%} a year, so the interval is cut at the "
            "GMV portfolio's mean.",
        )
        return portfolio
