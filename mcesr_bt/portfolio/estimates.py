"""Means and covariances from a table of returns."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from mcesr_bt.errors import InputError, LimitsError, SingularCovarianceError, check_choice, listing
from mcesr_bt.portfolio.moments import Array, Mask, Matrix, Moments, as_floats, check_unique


class SklearnEstimator(Protocol):
    """`fit` takes an array of returns, and returns an object with a `covariance_`."""

    def fit(self, returns: Array, /) -> Any: ...


Estimator: TypeAlias = "str | Callable[[pd.DataFrame], Matrix] | SklearnEstimator"

RISKLESS = 1e-6  # the volatility of decimal returns; a bill fund's is some 1e-4 a day


def sample(returns: Array) -> Array:
    """The sample covariance, with the divisor n - 1."""
    centred = returns - returns.mean(axis=0)
    return centred.T @ centred / (len(returns) - 1)


def constant_correlation(returns: Array) -> Array:
    """Sample variances, with every correlation set to the mean sample correlation."""
    cov = sample(returns)
    risk = np.sqrt(cov.diagonal())
    products = np.outer(risk, risk)
    pairs = (products > 0) & ~np.eye(len(cov), dtype=bool)
    if pairs.any():
        cov[pairs] = (cov[pairs] / products[pairs]).mean() * products[pairs]
    return cov


def ledoit_wolf(returns: Array) -> Array:
    """Ledoit and Wolf's (2004) shrinkage towards a multiple of the identity, with the divisor n."""
    count, assets = returns.shape
    centred = returns - returns.mean(axis=0)
    cov = centred.T @ centred / count
    target = np.eye(assets) * cov.trace() / assets
    distance = ((cov - target) ** 2).sum()
    noise = (((centred**2).sum(axis=1) ** 2).mean() - (cov**2).sum()) / count
    intensity = min(noise / distance, 1.0) if distance > 0 else 0.0
    return cov + intensity * (target - cov)


ESTIMATORS: dict[str, Callable[[Array], Array]] = {
    "sample": sample,
    "constant-correlation": constant_correlation,
    "ledoit-wolf": ledoit_wolf,
}


def is_riskless(returns: pd.DataFrame) -> Mask:
    """Per asset, whether its price is constant or, up to its rounding, grows at a fixed rate."""
    return returns.to_numpy().std(axis=0) <= RISKLESS


def check_estimator(name: str, covariance: Any) -> None:
    """Refuse what is neither a known name, a function nor a scikit-learn estimator."""
    if isinstance(covariance, type):
        raise InputError(f"{name} is a class. Pass an instance: {covariance.__name__}().")
    if not callable(covariance) and not hasattr(covariance, "fit"):
        check_choice(name, covariance, ESTIMATORS)


def estimate(returns: Matrix, covariance: Estimator = "sample") -> tuple[pd.Series, pd.DataFrame]:
    """The mean and covariance of returns, per period and in the returns' own units.

    Parameters
    ----------
    returns
        A row per period and a column per asset: at least two rows, with nothing missing.
    covariance
        "sample", "constant-correlation" or "ledoit-wolf"; a function from a DataFrame of
        returns to a matrix; or a scikit-learn covariance estimator.

    Returns
    -------
    mean : Series
    cov : DataFrame
        Both are labelled by the columns of `returns`, or from 0 for an array.

    Raises
    ------
    InputError
        For missing or non-numeric returns, repeated names, an unknown estimator, or an estimator
        whose result does not fit the assets.

    Examples
    --------
    >>> mean, cov = estimate([[1.0, 2.0], [3.0, 0.0], [2.0, 4.0]])
    >>> mean.tolist(), cov.to_numpy().tolist()
    ([2.0, 2.0], [[1.0, -1.0], [-1.0, 4.0]])
    """
    check_estimator("covariance", covariance)
    values = as_floats("returns", returns)
    if values.ndim != 2 or len(values) < 2 or not values.size:
        raise InputError(
            f"returns has shape {values.shape}. Give a column per asset and at least two rows."
        )
    names = returns.columns if isinstance(returns, pd.DataFrame) else pd.RangeIndex(values.shape[1])
    check_unique(names)
    finite = np.isfinite(values).all(axis=0)
    if not finite.all():
        raise InputError(
            f"returns has NaN or infinite values for {listing(names[~finite])}. "
            "Drop those rows with returns.dropna(), or leave those assets out."
        )
    if isinstance(covariance, str):
        cov = ESTIMATORS[covariance](values)
    else:
        table = pd.DataFrame(values, getattr(returns, "axes", [None])[0], names, copy=True)
        cov = _custom(covariance, table)
    mean = pd.Series(values.mean(axis=0), names, copy=False)
    return mean, pd.DataFrame(cov, names, names, copy=not isinstance(covariance, str))


def usable_estimates(
    returns: pd.DataFrame, covariance: Estimator = "sample"
) -> tuple[pd.Series, pd.DataFrame, dict[str, str]]:
    """Like `estimate`, but it leaves out constant prices and shrinks a singular covariance.

    The third value says which of those it did, as statuses and their messages.
    """
    constant, changes = is_riskless(returns), {}
    if constant.all():
        raise LimitsError("No asset's price has moved in the window.")
    if constant.any():
        names, returns = listing(returns.columns[constant]), returns.loc[:, ~constant]
        changes["constant-left-out"] = f"{names}: left out for a constant price."
    try:
        mean, cov = estimate(returns, covariance)
        Moments.of(mean, cov)
    except SingularCovarianceError:
        mean, cov = estimate(returns, "ledoit-wolf")
        changes["shrunk"] = (
            f"The covariance of {returns.shape[1]} assets over {len(returns)} returns is "
            "singular, so Ledoit-Wolf shrinkage is used."
        )
    return mean, cov, changes


def _custom(estimator: Any, returns: pd.DataFrame) -> Array:
    names = returns.columns
    if hasattr(estimator, "fit"):
        # A copy, so that what it learns from one window cannot affect another window or run.
        cov = copy.deepcopy(estimator).fit(returns.to_numpy()).covariance_
    else:
        cov = estimator(returns)
    if isinstance(cov, pd.DataFrame):
        if set(cov.index) == set(cov.columns) == set(names):
            cov = cov.loc[names, names]
        elif not isinstance(cov.columns, pd.RangeIndex):
            raise InputError(
                f"The covariance estimator gave the labels {listing(cov.columns)} for the assets "
                f"{listing(names)}. It must keep their names, or return a plain array."
            )
    matrix = as_floats("The covariance estimator's result", cov)
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"The covariance estimator gave shape {matrix.shape} for {len(names)} assets. "
            "It must return a square matrix with a row per asset."
        )
    return matrix
