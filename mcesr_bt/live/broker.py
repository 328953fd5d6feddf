"""What the two brokers share: joining a Cerebro run to an account file."""

from __future__ import annotations

import contextlib
import logging
import os
from collections.abc import Callable
from typing import Any

import backtrader as bt

from mcesr_bt.data.json_data import json_data
from mcesr_bt.errors import InputError, check_choice, check_flag
from mcesr_bt.live import catch_up, state
from mcesr_bt.live.account.books import Books
from mcesr_bt.live.account.orders import OrderRecord
from mcesr_bt.live.account.settings import settings_of
from mcesr_bt.live.account.settling import checked_prices
from mcesr_bt.live.account.statement import Statement
from mcesr_bt.live.account.store import AccountStore
from mcesr_bt.live.resuming import check_can_resume, check_run, follow, open_trade, try_out
from mcesr_bt.trading.engine import engine_of
from mcesr_bt.trading.feeds import assets_of
from mcesr_bt.trading.readiness import Heartbeat

log = logging.getLogger("mcesr_bt")


class PaperBroker(bt.BrokerBase):
    """Sits out the history, takes the account up on its last bar, and commits after each bar.

    Bars are known by their stamps. The state has "booked_through", the last one entered, and
    "traded_through", the last one on which the strategy could trade.
    """

    params: dict[str, Any] = {"dry_run": False, "announce": None, "remember": None, "settle": None}
    name: str  # in the settings
    statement: Statement  # the account as the last run left it, even a dry one

    def __init__(self, account: str | os.PathLike[str], **unknown: Any) -> None:
        super().__init__()
        for name in unknown:  # backtrader has taken out the params that it knows
            check_choice(f"{type(self).__name__} param", name, self.p._getkeys())
        check_flag("dry_run", self.p.dry_run)
        self._path = account
        self._journal: AccountStore | None = None

    def start(self) -> None:
        super().start()
        self.close()
        # Until the history is through, the account shows as cash, so no analyzer sees a jump.
        with contextlib.closing(AccountStore.copy_of(self._path)) as store:
            values = Statement.of(store).values.tolist() or [self._opening_value()]
        self.startingcash, self.cash = values[0], values[-1]
        self._open: dict[int, tuple[Any, OrderRecord]] = {}
        self._stamps: list[float] = []
        self._is_live = self._is_resumed = self._is_trading = self._has_changed = False
        self._heartbeats = Heartbeat(self._attach), Heartbeat(self._between_bars)
        self.cerebro.addstore(self._heartbeats[0])

    def stop(self) -> None:
        self.cerebro.stores[:] = [s for s in self.cerebro.stores if s not in self._heartbeats]
        if self._journal is not None:
            self._keep_settings()
            if self._settings != self._books.settings:
                log.warning("The new settings could not be checked yet. Give them again.")
            self._commit()
            self.statement = Statement.of(self._journal)
        self.close()

    def close(self) -> None:
        """Release the account. Only needed after a run that raised, if the process lives on."""
        if self._journal is not None:
            self._journal.close()
        self._journal = None

    def next(self) -> None:
        stamps = [feed.lines.datetime[0] if len(feed) else 0.0 for feed in self._feeds.values()]
        if stamps == self._stamps or not any(stamps):  # Cerebro calls while it is idle, too
            return
        self._stamps, self._now = stamps, max(stamps)
        if self._now < self._books.state.get("booked_through", 0.0):
            return
        newest = [f for f, at in zip(self._feeds.values(), stamps, strict=True) if at == self._now]
        self._books.today = newest[0].datetime.date(0)
        self._is_live = any(feed._laststatus == feed.LIVE for feed in newest)
        if not self._is_resumed:
            self._resume()
        self._has_changed = self._books.is_open
        self._on_bar()
        if self._engine is None and self._is_live:
            self._may_trade()

    def notify(self, order: Any) -> None:
        self.notifs.append(notice := order.clone())
        if order.ref not in self._open:
            return
        _, record = self._open[order.ref] if order.alive() else self._open.pop(order.ref)
        for bit in notice.executed.iterpending():
            self._books.enter_fill(record, order.data.num2date(bit.dt).date(), bit)
        record.take_status(order)
        self._books.enter_order(record)
        self._has_changed = True

    def _between_bars(self) -> None:
        if self._is_live:
            self._keep_settings()
        # Missed days share one transaction, as each would wait for the disk.
        if self._has_changed and not self._is_live:
            self._enter()
        else:
            self._commit()

    def _attach(self) -> None:
        """Open the account. By now the strategy has checked its params."""
        self._heartbeats[0].stop()
        self.cerebro.addstore(self._heartbeats[1])  # after the strategy's own, which may trade
        self._strategy = check_run(self.cerebro)
        self._engine = engine_of(self._strategy)
        self._feeds = assets_of(self._strategy.datas)
        self._names = {id(feed): name for name, feed in self._feeds.items()}
        self._streams = {feed.stream for feed in self._feeds.values() if hasattr(feed, "stream")}
        self._check_setup()
        self._journal = (AccountStore.copy_of if self.p.dry_run else AccountStore.locked)(
            self._path
        )
        self._books = books = Books(self._journal, self.p.announce or log.info)
        try:
            self._settle = checked_prices(self.p.settle, books)
            check_can_resume(books, self.name, self._feeds, self._streams, self._settle)
            own = self._load()
        except BaseException:
            self.close()
            raise
        self._traded_before = books.state.get("traded_through", 0.0)
        for stream in self._streams:
            stream.traded_through, stream.tell = self._traded_before, books.note_of_prices
            books.today = stream.source.table.index[-1].date()
        if self._engine is not None:
            self._engine._readiness.gate, self._engine._readiness.told = self._may_trade, books.told
            if "engine" in books.state:
                state.restore(self._engine, books.state["engine"])
        given = {"assets": list(self._feeds), "broker": self.name, **own, **(self.p.remember or {})}
        self._settings = settings_of(self._strategy) | json_data(given)
        self._is_untried = books.is_open and self._settings != books.settings

    def _keep_settings(self) -> None:
        """Called only once the newest bar is through, so that a refused setting is not stored."""
        if self._has_checked_settings():
            self._books.enter_settings(self._settings)

    def _has_checked_settings(self) -> bool:
        return True

    def _resume(self) -> None:
        """Take up the positions and the open orders, now that the feeds have their prices."""
        self._is_resumed = True
        if self._books.is_open:
            self.cash = self._books.state["cash"]
        for row in self._books.store.rows("positions"):
            if row["size"] and row["asset"] in self._feeds:
                self._hold(row["asset"], row["size"], row["cost"])
        for record in self._books.open_orders():
            kind = bt.BuyOrder if record.size > 0 else bt.SellOrder
            feed, size = self._feeds[record.asset], abs(record.size - record.filled)
            order = kind(owner=self._strategy, data=feed, size=size, price=record.price)
            self._open[order.ref] = order, record
            self._reopen(order, record)
            if self._engine is not None:
                follow(self._engine, order, record)

    def _hold(self, name: str, size: float, cost: float) -> None:
        feed = self._feeds[name]
        self.positions[feed] = position = bt.Position(size, cost)
        position.adjbase, position.datetime = cost, bt.num2date(self._now)
        open_trade(self._strategy, feed, position)

    def _may_trade(self) -> bool:
        """Asked on a live bar. One that an earlier run has traded on is not traded on again."""
        if self._engine is not None and self._is_untried:
            try_out(self._engine)
            self._is_untried = False
        if self._is_resumed and self._now > self._traded_before and self._prepare():
            if self._engine is not None and self._books.is_open:
                catch_up.drop_needless_exits(self._engine, self._books, self._streams)
                catch_up.note_missed_anomalies(self._engine, self._books)
            self._books.state["traded_through"] = self._now
            self._is_trading = self._has_changed = True
        return self._is_trading

    def _admit(self, order: Any) -> OrderRecord | None:
        """The new order's record, or None if it has been rejected."""
        is_plain = order.exectype in (order.Market, order.Close)
        if not is_plain or order.parent is not None or not order.transmit:
            raise InputError("A paper account takes only market orders, with no brackets.")
        if not self._is_trading:
            self._end(
                order, order.Rejected, "the bar is history, or an earlier run has traded on it"
            )
            return None
        if self._engine is not None:  # so that the news has the decision before its orders
            self._books.enter_event_log(self._engine.event_log)
        name, closes = self._names[id(order.data)], self._expected(order.data) * order.size < 0
        record = self._books.new_order(name, order.size, float(order.created.price), closes)
        self._open[order.ref] = order, record
        return record

    def _end(self, order: Any, status: int, reason: str) -> None:
        order.status = status
        order.addinfo(reason=reason)
        self.notify(order)

    def _expected(self, feed: Any) -> float:
        """The shares held once the open orders have filled."""
        coming = sum(o.executed.remsize for o, _ in self._open.values() if o.data is feed)
        return (self.positions[feed].size if feed in self.positions else 0.0) + coming

    def _holdings(self) -> dict[str, tuple[Any, float]]:
        held = {self._names[id(feed)]: p for feed, p in self.positions.items() if p.size}
        return {name: (position, self._price(name)) for name, position in held.items()}

    def _worth(self) -> float:
        return self.cash + sum(held.size * price for held, price in self._holdings().values())

    def _commit(self) -> None:
        self._enter()
        self._books.commit()

    def _enter(self) -> None:
        books = self._books
        if self._engine is not None:
            books.enter_event_log(self._engine.event_log)
            if self._is_trading:  # or a run of months would log only its first refusal
                self._engine.event_log._counts.clear()
        if self._has_changed:
            books.state["booked_through"] = self._now
            if self._engine is not None:
                books.state["engine"] = state.save(self._engine)
            books.enter_holdings(self.cash, self._holdings())
            self._save()
        self._is_trading = self._has_changed = False

    # What each broker supplies.
    _opening_value: Callable[[], float]  # of a new account
    _check_setup: Callable[[], None]
    _load: Callable[[], dict[str, Any]]  # reads the account, and gives the broker's settings
    _reopen: Callable[[Any, OrderRecord], None]
    _on_bar: Callable[[], None]  # for the account's last bar, and each later one
    _prepare: Callable[[], bool]  # says whether the strategy can trade now
    _price: Callable[[str], float]
    _save: Callable[[], None]  # enters the day's value, and the broker's part of the state
