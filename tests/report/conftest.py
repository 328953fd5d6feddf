import pytest

import mcesr_bt
from tests.markets import random_prices, rule, table


@pytest.fixture(scope="session")
def weekly():
    return random_prices(4, 150, seed=1, freq="W-FRI", drift=0.004, risk=0.02)


@pytest.fixture(scope="session")
def results(weekly):
    return mcesr_bt.compare(weekly, lookback=40, rebalance="quarterly", rf=0.03, commission=0.001)


@pytest.fixture(scope="session")
def ruined():
    """Short twice its value in B, which doubles on 11 January: 1,000 becomes -1,000."""
    prices = table(A=[10] * 8, B=[10, 11, 10, 10, 12, 20, 20, 20])
    exact = {"cash": 1000, "fill": "close", "fractional": True, "cash_buffer": 0.0}
    return mcesr_bt.backtest(prices, rule({"A": 3, "B": -2}), allow_short=True, **exact)
