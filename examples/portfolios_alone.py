"""The four portfolios without backtrader, on the sample prices."""

import pandas as pd

import mcesr_bt

returns = mcesr_bt.sample_prices().pct_change(fill_method=None).dropna()
mean, cov = mcesr_bt.estimate(returns)

# Rates are in the units of the mean, and these returns are monthly.
rf_min, rf_max = 0.0, 0.06 / 12
limits = {"max_weight": 0.4}
portfolios = {
    "GMV": mcesr_bt.gmv(mean, cov, **limits),
    "TP": mcesr_bt.tangent(mean, cov, **limits),
    "MSR": mcesr_bt.max_sharpe(mean, cov, rf_max, **limits),
    "MCESR": mcesr_bt.mcesr(mean, cov, rf_min, rf_max, **limits),
}

table = {}
for name, portfolio in portfolios.items():
    score = mcesr_bt.average_cross_efficiency(portfolio, mean, cov, rf_min, rf_max, **limits)
    table[name] = {
        **portfolio.weights,
        "monthly mean": portfolio.expected_return,
        "monthly volatility": portfolio.volatility,
        "cross-efficiency": score,
    }

print(f"Estimated on {len(returns)} monthly returns, {returns.index[0]:%B %Y} onwards.\n")
print(pd.DataFrame(table).round(4))
print(f"\nMCESR is the tangent portfolio at {12 * portfolios['MCESR'].rate:.2%} a year.")
