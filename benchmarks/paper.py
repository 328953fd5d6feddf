"""A paper account's daily run, and today's orders, at ten times the rows.

Reading the prices is left aside: each run is handed the table.
"""

from __future__ import annotations

import contextlib
import functools
import io
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import backtrader as bt
import pandas as pd

from benchmarks.backtests import market
from benchmarks.turns import Row, in_turns, seconds
from mcesr_bt import orders
from mcesr_bt.cli import main
from mcesr_bt.cli.inputs import PriceSource
from mcesr_bt.live import AlpacaBroker, LocalBroker, add_live_prices
from mcesr_bt.strategies import MCESRStrategy
from tests.live.stand_in import StandIn

ASSETS, ROWS = 20, 756  # three years, of which the window takes two
TARGET = "at most 1.5"

Timer = Callable[[], float]


class WithAverage(MCESRStrategy):
    """Its indicator needs every bar."""

    def __init__(self) -> None:
        self.average = bt.indicators.EMA(period=200)


def script(account: Path, prices: pd.DataFrame, strategy: type = MCESRStrategy, **feed) -> None:
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = LocalBroker(account)
    add_live_prices(cerebro, lambda: prices, as_of=prices.index[-1], **feed)
    cerebro.addstrategy(strategy, rebalance="monthly")
    cerebro.run()


def command(account: Path, prices: pd.DataFrame, replay: bool = False) -> None:
    flags = ["--account", str(account), "--as-of", f"{prices.index[-1]:%Y-%m-%d}"]
    flags += ["--rebalance", "monthly", *["--replay"] * replay]
    with (
        mock.patch.object(PriceSource, "load", return_value=prices),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        main.main(["live", *flags], standalone_mode=False)


def alpaca(account: Path, prices: pd.DataFrame) -> None:
    table = prices.copy(deep=False)
    table.attrs["last_session"] = table.index[-1]
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = AlpacaBroker(account)
    add_live_prices(cerebro, lambda: table, once=True)
    cerebro.addstrategy(MCESRStrategy, rebalance="monthly")
    cerebro.run()


def next_day(trade: Callable[..., None], account: Path, prices: pd.DataFrame) -> Timer:
    """Times the run on the last row, each time from the account as it is now."""
    copy = account.with_suffix(".copy")

    def timer() -> float:
        shutil.copy(account, copy)
        return seconds(lambda: trade(copy, prices))

    return timer


def row(work: str, short: Timer, long: Timer, target: str = TARGET) -> Row:
    few, many = in_turns(short, long, rounds=7)
    return f"{work}, {10 * ROWS:,} rows", f"{ROWS} rows", many / few, target


def local_rows(folder: Path, tables: list[pd.DataFrame]) -> Iterator[Row]:
    for name, trade in (("in a script", script), ("by mcesr-bt live", command)):
        for age, replay in (("a new account", False), ("an account as old as its prices", True)):
            timers = []
            for prices in tables:
                account = folder / f"{trade.__name__}-{replay}-{len(prices)}.db"
                trade(account, prices.iloc[:-3], replay=replay)
                for lacking in (2, 1):  # so that its orders have filled
                    trade(account, prices.iloc[:-lacking])
                timers.append(next_day(trade, account, prices))
            yield row(f"a daily run {name}, {age}", *timers)


def alpaca_row(folder: Path, tables: list[pd.DataFrame]) -> Row:
    """The stand-in runs in this process, so its work counts too."""
    today = tables[0].index[-1] + pd.offsets.BDay()
    recent = tables[0].iloc[-40:]
    closes = recent.reindex([*recent.index, today]).ffill()
    with (
        StandIn(closes, f"{closes.index[-2]:%Y-%m-%d} 11:00") as stand_in,
        mock.patch.dict(os.environ, stand_in.env),
    ):
        account = folder / "alpaca.db"
        alpaca(account, tables[0].iloc[:-1])
        stand_in.move_to(f"{today:%Y-%m-%d} 11:00")
        timers = [next_day(alpaca, account, prices) for prices in tables]
        return row("a daily run at Alpaca's stand-in", *timers)


def run() -> list[Row]:
    """Rows of the work, what it is measured beside, how many times as long it takes, the target."""
    long = market(ASSETS, 10 * ROWS)
    long = long.set_axis(pd.bdate_range(end="2024-04-16", periods=len(long)))
    tables = [long.iloc[-ROWS:], long]
    with tempfile.TemporaryDirectory() as name:
        rows = [*local_rows(Path(name), tables), alpaca_row(Path(name), tables)]
    works = [functools.partial(orders, prices, {"S0": 100}, 1e5) for prices in tables]
    timers = [functools.partial(seconds, work) for work in works]
    return [*rows, row("today's orders", *timers, target="")]
