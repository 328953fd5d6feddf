"""backtrader's own `optstrategy` on the sample prices, with its results as a table."""

import backtrader as bt

import mcesr_bt
from mcesr_bt.analyzers import Performance, Rebalances, ValueChange
from mcesr_bt.strategies import MCESRStrategy


def main() -> None:
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker.setcash(1_000_000)
    cerebro.broker.set_coc(True)  # the bars are monthly, so trade at the decision's close
    mcesr_bt.add_prices(cerebro, mcesr_bt.sample_prices().loc["2005":])
    # Without a start, each lookback would be scored over dates of its own.
    cerebro.optstrategy(
        MCESRStrategy, lookback=[24, 48], rf_max=[0.02, 0.05], rebalance="yearly", start="2010-01"
    )
    for analyzer in (ValueChange, Performance, Rebalances):
        cerebro.addanalyzer(analyzer)

    table = mcesr_bt.optimization_table(cerebro.run(maxcpus=2))
    columns = ["lookback", "rf_max", "change_50w", "growth_rate", "sharpe", "fallbacks"]
    print(table.sort_values("sharpe", ascending=False)[columns].to_string(index=False))


# Where workers are spawned, each imports this file again.
if __name__ == "__main__":
    main()
