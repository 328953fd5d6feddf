"""A paper account's daily run, and today's orders, at ten times the rows.

Reading the prices is left aside: each run is handed the table.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import io
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import backtrader as bt
import pandas as pd

from benchmarks.markets import market
from benchmarks.turns import Row, in_turns, seconds
from mcesr_bt import orders
from mcesr_bt.cli import main
from mcesr_bt.cli.inputs import PriceSource
from mcesr_bt.live import AlpacaBroker, LocalBroker, add_live_prices
from mcesr_bt.strategies import MCESRStrategy
from tests.live.stand_in import StandIn

ASSETS, ROWS = 20, 756  # three years, of which the window takes two
TARGET = "at most 1.5"
AGES = {"new": "a new account", "old": "an account as old as its prices allow"}

Timer = Callable[[], float]


def script(account: Path, prices: pd.DataFrame) -> None:
    cerebro = bt.Cerebro(stdstats=False)
    cerebro.broker = LocalBroker(account)
    add_live_prices(cerebro, lambda: prices, as_of=prices.index[-1])
    cerebro.addstrategy(MCESRStrategy, rebalance="monthly")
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
        gc.collect()
        began = time.thread_time()  # without the stand-in, which has threads of its own
        trade(copy, prices)
        return time.thread_time() - began

    return timer


def row(work: str, short: Timer, long: Timer, target: str = TARGET) -> Row:
    few, many = in_turns(short, long, rounds=9)
    return f"{work}, {10 * ROWS:,} rows", f"its time at {ROWS} rows", many / few, target


def local_rows(olds: dict[Path, pd.DataFrame]) -> Iterator[Row]:
    for name, trade in (("in a script", script), ("by mcesr-bt live", command)):
        for age in AGES:
            timers = []
            for old, prices in olds.items():
                account = old.with_name(f"{old.stem} {name}, {age}.db")
                if age == "old":
                    shutil.copy(old, account)
                for lacking in (2, 1):  # so that its settings are stored, and its orders filled
                    trade(account, prices.iloc[:-lacking])
                timers.append(next_day(trade, account, prices))
            yield row(f"a daily run {name}, {AGES[age]}", *timers)


def alpaca_rows(olds: dict[Path, pd.DataFrame]) -> Iterator[Row]:
    first, recent = next(iter(olds.items()))
    today = recent.index[-1] + pd.offsets.BDay()
    closes = recent.reindex([*recent.index[-40:], today]).ffill()
    with (
        StandIn(closes, f"{closes.index[-2]:%Y-%m-%d} 11:00") as stand_in,
        mock.patch.dict(os.environ, stand_in.env),
    ):
        alpaca(new := first.with_name("alpaca.db"), recent.iloc[:-1])
        stand_in.move_to(f"{today:%Y-%m-%d} 11:00")
        for age in AGES:
            timers = [
                next_day(alpaca, aged(new, old) if age == "old" else new, prices)
                for old, prices in olds.items()
            ]
            yield row(f"a daily run at Alpaca's stand-in, {AGES[age]}", *timers)


def aged(account: Path, old: Path) -> Path:
    """A copy with the records of an old local account too, since Alpaca cannot be replayed."""
    copy = shutil.copy(account, old.with_suffix(".alpaca"))
    with contextlib.closing(sqlite3.connect(copy)) as file, file:
        file.execute("ATTACH ? AS old", (str(old),))
        for table in ("decisions", "orders", "fills", "daily_values", "events"):
            file.execute(f"INSERT OR IGNORE INTO {table} SELECT * FROM old.{table}")
    return copy


def run() -> list[Row]:
    """Rows of the work, what it is measured beside, how many times as long it takes, the target."""
    long = market(ASSETS, 10 * ROWS)
    long = long.set_axis(pd.bdate_range(end="2024-04-16", periods=len(long)))
    with tempfile.TemporaryDirectory() as folder:
        olds = {Path(folder, f"{rows}.db"): long.iloc[-rows:] for rows in (ROWS, 10 * ROWS)}
        for account, prices in olds.items():
            command(account, prices.iloc[:-3], replay=True)
        rows = [*local_rows(olds), *alpaca_rows(olds)]
    works = [functools.partial(orders, prices, {"S0": 100}, 1e5) for prices in olds.values()]
    timers = [functools.partial(seconds, work) for work in works]
    return [*rows, row("today's orders", *timers, target="none")]
