"""Rehearse live trading offline: a new run each month, on one account file."""

import tempfile
from pathlib import Path

import backtrader as bt

import mcesr_bt
from mcesr_bt.live import LocalBroker, add_live_prices, read_account
from mcesr_bt.strategies import MCESRStrategy

PARAMS = {"lookback": 36, "rebalance": "quarterly", "max_weight": 0.4}
COSTS = {"cash": 100_000, "commission": 0.001}


def trade(prices_file, account_file, day):
    """What cron would run, with once=True in place of as_of."""
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = LocalBroker(account_file, announce=print, **COSTS)
    add_live_prices(cerebro, prices_file, as_of=day)
    cerebro.addstrategy(MCESRStrategy, **PARAMS)
    cerebro.run()


def main():
    prices = mcesr_bt.sample_prices().loc["2015":"2019-08", ["AAPL", "MSFT", "IBM", "ADBE"]]
    months = prices.loc["2019":].index
    with tempfile.TemporaryDirectory() as folder:
        prices_file, account_file = Path(folder, "prices.csv"), Path(folder, "account.db")
        prices.to_csv(prices_file)
        for month in months:
            trade(prices_file, account_file, month)
        account = read_account(account_file)

    print(account)
    print(f"After 25 weeks: {account.value_change[25]:+.1%}")
    result = mcesr_bt.backtest(prices, "mcesr", start=months[0], **COSTS, **PARAMS)
    is_same = (result.positions, result.cash) == (account.positions, account.cash)
    print(f"The same trades as a backtest: {is_same}")


if __name__ == "__main__":
    main()
