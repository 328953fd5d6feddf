"""Checking that a run can go on from an account, and handing the strategy what it had."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import backtrader as bt

from mcesr_bt.errors import DataError, InputError, listing
from mcesr_bt.live.account.books import Books
from mcesr_bt.live.account.orders import OrderRecord
from mcesr_bt.live.prices.stream import Stream
from mcesr_bt.trading.engine import Engine
from mcesr_bt.trading.legs import Leg


def check_run(cerebro: Any) -> Any:
    """The run's one strategy."""
    if len(cerebro.runningstrats) != 1 or cerebro._dooptimize:
        raise InputError("An account belongs to one strategy. Give each its own Cerebro and file.")
    if cerebro.p.exactbars > 0 or cerebro.p.cheat_on_open:
        raise InputError("A paper account works with neither exactbars=1 nor cheat_on_open.")
    return cerebro.runningstrats[0]


def check_can_resume(
    books: Books,
    broker: str,
    feeds: Mapping[str, Any],
    streams: Iterable[Stream],
    settled: Collection[str],
) -> None:
    if not books.is_open:
        return
    path = books.store.path
    if books.settings["broker"] != broker:
        raise InputError(
            f"{path} is an account of the broker {books.settings['broker']!r}. "
            f"Name a new file for {broker!r}."
        )
    reached = dt.date.fromordinal(int(books.state["booked_through"]))
    for source in (stream.source for stream in streams):
        if source.as_of is not None and source.as_of < reached.toordinal():
            raise InputError(
                f"{path} has reached {reached}, and --as-of (as_of=) cannot take it back. "
                "Give a later day, or a new file."
            )
        if source.last_day < reached.toordinal():
            raise DataError(
                f"The finished prices end on {dt.date.fromordinal(source.last_day)}, but {path} "
                f"has reached {reached}. Restore the later rows, or run again when they are in."
            )
    needed = {record.asset for record in books.open_orders()}
    if broker == "local":  # at Alpaca, they become outside positions
        needed |= {row["asset"] for row in books.store.rows("positions", "size")}
        needed -= {*settled}
    if missing := sorted(needed - feeds.keys()):
        remedy = " until they have ended"
        if broker == "local":
            remedy = f", or close it at its last price: --settle {missing[0]} (settle=)"
        raise DataError(
            f"The account has shares or open orders in {listing(missing)}, which the prices lack. "
            f"Put that back{remedy}."
        )


def try_out(engine: Engine) -> None:
    """Raise now what the next rebalance would, as for rates that miss the window."""
    if engine.event_log.ruined is None:
        engine.decider.decide()


def follow(engine: Engine, order: Any, record: OrderRecord) -> None:
    asset = engine.market.names.index(record.asset)
    engine.executor.orders.follow(Leg(asset, order.size, bool(record.closes)), order)


def open_trade(strategy: Any, feed: Any, position: Any) -> None:
    """Without it, `notify_trade` would take the sale of old shares for a short sale."""
    trades = strategy._trades[feed][0]
    if trades and trades[-1].isopen:
        trades.pop()
    if position.size:
        trade = bt.Trade(data=feed, size=position.size, price=position.price)
        trade.isopen, trade.long, trade.status = True, position.size > 0, trade.Open
        trade.baropen, trade.dtopen = len(feed), feed.datetime[0]
        trades.append(trade)
