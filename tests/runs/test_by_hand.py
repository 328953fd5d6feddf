"""One small backtest, worked by hand.

Weekly bars, GMV, a window of 4 returns, 10,000 in cash, 0.1% commission, one decision.

    A's returns: +10%, -10%, +10%, -10%     variance 0.04 / 3
    B's returns: +20%, +20%, -20%, -20%     variance 0.16 / 3, and no covariance with A

So the weights are 4/5 and 1/5. The closes are then 98.01 and 46.08, and 9,950 is invested:

    A: 7,960 / 98.01 = 81.2 -> 81 shares        B: 1,990 / 46.08 = 43.2 -> 43 shares
"""

import datetime as dt

import pytest

from mcesr_bt import backtest
from mcesr_bt.analyzers import ValueChange
from mcesr_bt.strategies import GMVStrategy
from tests.markets import Run, cerebro_with, table

# The decision is on bar 4. Prices change on the bars 25, 50 and 75 weeks after it, and just after.
A = [100, 110, 99, 108.9, 98.01] + [98] * 24 + [100] + [101] * 24 + [110] + [111] * 24 + [90, 91]
B = [50, 60, 72, 57.6, 46.08] + [46] * 24 + [50] + [51] * 24 + [40] + [41] * 24 + [44, 45]
PRICES = table("2021-01-01", "W-FRI", A=A, B=B)
WORTH = {25: 81 * 100 + 43 * 50, 50: 81 * 110 + 43 * 40, 75: 81 * 90 + 43 * 44}
PARAMS = {"lookback": 4, "rebalance": "once"}


def test_in_a_default_cerebro_orders_fill_at_the_next_open():
    cerebro = cerebro_with(PRICES, cash=10_000, stdstats=True)
    cerebro.broker.setcommission(commission=0.001)
    cerebro.addanalyzer(ValueChange)
    run = Run(cerebro, GMVStrategy, **PARAMS)

    assert list(run.decisions) == [dt.date(2021, 1, 29)]
    assert run.decisions[dt.date(2021, 1, 29)]["weights"] == pytest.approx({"A": 0.8, "B": 0.2})
    # A fifth of the largest purchase goes last, so that a gap could cost no more than that.
    assert [order.created.size for order in run.orders] == [65, 43, 16]
    assert run.fills == [
        ("2021-02-05", "A", 65, 98),
        ("2021-02-05", "B", 43, 46),
        ("2021-02-05", "A", 16, 98),
    ]
    cash = 10_000 - 9_916 - 9.916  # 81 * 98 + 43 * 46, and 0.1% of it
    assert run.broker.getcash() == pytest.approx(cash)
    assert run.analyzers.valuechange.get_analysis() == pytest.approx(
        {25: 0.0324084, 50: 0.0704084, 75: -0.0743916}
    )
    assert (WORTH[25] + cash) / 10_000 - 1 == pytest.approx(0.0324084)


def test_backtest_fills_weekly_bars_at_the_close():
    result = backtest(PRICES, "gmv", cash=10_000, commission=0.001, **PARAMS)

    assert result.settings["fill"] == "close"
    assert result.trades.astype({"date": str}).to_numpy().tolist() == [
        ["2021-01-29", "A", 81, 98.01, pytest.approx(7.93881)],
        ["2021-01-29", "B", 43, 46.08, pytest.approx(1.98144)],
    ]
    cash = 10_000 - 7_938.81 - 1_981.44 - 9.92025
    assert (result.cash, result.positions) == (pytest.approx(cash), {"A": 81, "B": 43})
    assert result.value_change == pytest.approx({w: (WORTH[w] + cash) / 1e4 - 1 for w in WORTH})
    assert result.values.iloc[0] == 10_000
    assert result.stats["costs"] == pytest.approx(9.92025)
