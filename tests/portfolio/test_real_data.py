"""The paper's ten industries, and trailing windows of real stocks."""

import math

import numpy as np
import pandas as pd
import pytest

from mcesr_bt import NoTangencyError, estimate, gmv, max_sharpe, mcesr, tangent
from tests.portfolio.reference import is_allowed, sharpe, tangent_by_qp


@pytest.fixture(scope="module")
def industries(real_data):
    """The first table's returns for 1963 to 2012, in percent a month."""
    lines = (real_data / "10_Industry_Portfolios.CSV").read_text().splitlines()
    first = next(number for number, line in enumerate(lines) if line.startswith("196301"))
    return np.loadtxt(lines[first : first + 600], delimiter=",")[:, 1:]


@pytest.mark.parametrize(
    ("covariance", "short", "solve", "rates", "rate", "mean", "risk"),
    [
        ("sample", True, gmv, (), None, 0.9592, 3.4474),
        ("sample", True, tangent, (), 0.0, 1.0918, 3.6780),
        ("sample", True, max_sharpe, (0.9,), 0.9, 3.1084, 21.0602),
        ("sample", True, mcesr, (), 0.57053, 1.2864, 4.6788),
        ("constant-correlation", False, gmv, (), None, 0.9258, 3.6968),
        ("constant-correlation", False, tangent, (), 0.0, 1.0322, 3.9012),
        ("constant-correlation", False, max_sharpe, (0.9,), 0.9, 1.0764, 4.1445),
        ("constant-correlation", False, mcesr, (0.0, 0.9), 0.57992, 1.0729, 4.0889),
        ("sample", False, mcesr, (0.0, 0.9), 0.57876, 1.0770, 4.0386),
    ],
)
def test_case_2(industries, covariance, short, solve, rates, rate, mean, risk):
    found = solve(*estimate(industries, covariance), *rates, allow_short=short)
    assert found.rate == pytest.approx(rate, abs=1e-5)
    assert (found.expected_return, found.volatility) == pytest.approx((mean, risk), abs=1e-4)


def test_case_2_on_the_interval_that_the_paper_states(industries):
    found = mcesr(*estimate(industries), 0.0, 0.9, allow_short=True)
    assert found.rate == pytest.approx(0.5323, abs=1e-4)


def test_case_1_from_the_printed_gmv_and_tangent_rows():
    apex, floor, tangent_mean = 0.003386, 0.02762, 0.01612
    # Any two assets with this apex, floor and tangent portfolio span the same hyperbola.
    spread = math.sqrt(apex * (tangent_mean - apex))
    mean, cov = [apex - spread, apex + spread], 2 * floor**2 * np.eye(2)
    found = mcesr(mean, cov, allow_short=True)
    assert found.rate == pytest.approx(0.001727, abs=1e-6)
    assert found.expected_return == pytest.approx(0.0294, abs=1e-4)
    assert found.volatility == pytest.approx(0.113, abs=1e-3)


@pytest.mark.parametrize("file", ["eurstx_const_daily.csv", "dj_const_daily.csv"])
def test_trailing_windows(real_data, file):
    prices = pd.read_csv(real_data / file, index_col=0, parse_dates=True).loc["2000":]
    returns = prices.resample("W-FRI").last().ffill().pct_change()
    solved = 0
    for end in range(105, len(returns), 90):
        window = returns.iloc[end - 104 : end].dropna(axis=1)
        window = window.loc[:, window.tail(50).std() > 0]
        for weeks in (104, window.shape[1] + 2):
            mean, cov = estimate(100 * window.tail(weeks))
            for limits in ({}, {"max_weight": 0.1}, {"allow_short": True, "max_gross": 2}):
                try:
                    found = mcesr(mean, cov, 0.0, 0.1, **limits)
                except NoTangencyError:
                    continue
                solved += 1
                other = tangent_by_qp(mean, cov, found.rate, **limits)
                assert is_allowed(found.weights, **limits)
                assert sharpe(found.weights, mean, cov, found.rate) == pytest.approx(
                    sharpe(other, mean, cov, found.rate), rel=1e-7
                )
    assert solved > 40
