"""A rule of your own is one method. Windows, schedule, orders and results come with the class."""

import pandas as pd

import mcesr_bt
from mcesr_bt.strategies import RebalancingStrategy


class InverseVolatility(RebalancingStrategy):
    params = {"power": 1.0}

    def target_weights(self, returns: pd.DataFrame) -> pd.Series:
        calm = returns.std() ** -self.p.power
        return calm / calm.sum()


prices = mcesr_bt.sample_prices().loc["2015":]
results = mcesr_bt.compare(
    prices, [InverseVolatility, "gmv", "equal"], lookback=36, commission=0.001
)
print(results.table[["change_50w", "growth_rate", "volatility", "sharpe", "turnover"]].round(3))
