"""Table 3 of DeMiguel, Garlappi and Uppal (2009): monthly Sharpe ratios of excess returns."""

import pandas as pd
import pytest

from mcesr_bt import backtest

# Equal weight, and GMV with shorts, long only, and with weights of at least 1 / 2N.
PRINTED = {
    "SPSectors": (0.1876, 0.0820, 0.0834, 0.1371),
    "Industry": (0.1353, 0.1554, 0.1425, 0.1451),
    "International": (0.1277, 0.1490, 0.1501, 0.1429),
    "MKT_SMB_HML": (0.2240, 0.2493, 0.2493, 0.2467),
    "FF_1factor": (0.1623, 0.2778, 0.1546, 0.1615),
    "FF_4factor": (0.1753, -0.0183, 0.3580, 0.3028),
}


@pytest.mark.parametrize("name", PRINTED)
def test_the_printed_sharpe_ratios_return(real_data, name):
    excess = pd.read_csv(real_data / "dgu2009" / f"{name}.csv", index_col=0).iloc[:, 1:]
    months = pd.date_range("1960-01-31", periods=len(excess) + 1, freq="ME")
    prices = (1 + excess).set_axis(months[1:]).reindex(months, fill_value=1.0).cumprod()
    rules = [
        ("equal", {}),
        ("gmv", {"allow_short": True}),
        ("gmv", {}),
        ("gmv", {"min_weight": 0.5 / excess.shape[1]}),
    ]
    exact = {"lookback": 120, "fractional": True, "cash_buffer": 0}
    returns = [backtest(prices, rule, **exact, **limits).returns for rule, limits in rules]
    assert [r.mean() / r.std() for r in returns] == pytest.approx(PRINTED[name], abs=5e-5)
