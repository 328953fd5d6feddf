"""Rank a grid of params on the sample prices, then ask whether the winner is luck."""

import mcesr_bt

grid = {"strategy": ["gmv", "mcesr"], "lookback": [24, 48], "rf_max": [0.02, 0.05]}
table = mcesr_bt.sweep(mcesr_bt.sample_prices(), grid=grid, rebalance="quarterly", commission=0.001)
print(table[[*grid, "change_50w", "growth_rate", "sharpe", "fallbacks"]].to_string(), end="\n\n")

review = mcesr_bt.review_sweep(table)
print(f"Confidence that the winner's Sharpe ratio is above 0: {review.deflated_sharpe:.2f}")
print(f"Confidence that it is above equal weight's: {review.deflated_lead:.2f}")
if review.walk_forward:
    print(f"Sharpe ratio of choosing on the past alone: {review.walk_forward.stats['sharpe']:.2f}")
print(review.verdict)
