"""Whether the bars on hand may be traded on."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mcesr_bt.errors import check_number, listing
from mcesr_bt.trading.feeds import next_stamp
from mcesr_bt.trading.logbook import Logbook
from mcesr_bt.trading.market import Market
from mcesr_bt.trading.periods import period_of
from mcesr_bt.trading.window import Window


class Readiness:
    """Holds a strategy back on a live feed's history, and until all of a day's bars are in."""

    def __init__(self, market: Market, window: Window, logbook: Logbook, wait: float) -> None:
        self._market, self._window, self._logbook = market, window, logbook
        self._wait = check_number("wait", wait, low=0)
        self._live = [asset for asset, feed in enumerate(market.feeds) if feed.islive()]
        self._live_stamps = dict.fromkeys(self._live, 0.0)
        self._history = set(self._live)  # feeds whose latest bar came before they were live
        self._deadline: float | None = None
        self._awaited = 0.0

    @property
    def is_live(self) -> bool:
        return bool(self._live)

    @property
    def is_overdue(self) -> bool:
        """Whether some live feeds have kept the others waiting for long enough."""
        return self._deadline is not None and time.monotonic() >= self._deadline

    @property
    def bar(self) -> float:
        """A number for the current bar, the same whichever feed reports it."""
        market = self._market
        return (
            market.stamps.max() if market.intraday else period_of(market.today, self._window.step)
        )

    def watch(self) -> None:
        """Tell history from live bars as they arrive."""
        for asset in self._live:
            feed, stamp = self._market.feeds[asset], self._market.stamps[asset]
            if stamp > self._live_stamps[asset]:
                self._live_stamps[asset] = stamp
                if feed._laststatus == feed.LIVE:
                    self._history.discard(asset)
                else:
                    self._history.add(asset)

    def allows_trading(self) -> bool:
        if self._live and not self._live_bars_are_in():
            return False
        return self._market.complete or not self._more_bars_are_loaded()

    def _more_bars_are_loaded(self) -> bool:
        """Feeds stamp one day at different hours, and Cerebro hands those over one by one."""
        market, step = self._market, self._window.step
        if market.intraday:
            return False
        now = period_of(market.today, step)
        for asset in np.flatnonzero(~market.fresh(step) & (market.stamps > 0)).tolist():
            stamp = next_stamp(market.feeds[asset])
            if stamp is not None and period_of(market.day_of(asset, stamp), step) <= now:
                return True
        return False

    def _live_bars_are_in(self) -> bool:
        market = self._market
        fresh, silent = market.fresh(self._window.step), self._window.silent()
        reported = [asset for asset in self._live if fresh[asset] and asset not in self._history]
        if not reported:
            self._deadline = None
            self._warn_of_mute_feeds()
            return False
        late = [
            market.names[asset]
            for asset in self._live
            if asset not in reported and not _has_nothing_more(market.feeds[asset], silent[asset])
        ]
        if late and self._awaited != self.bar:
            self._awaited, self._deadline = self.bar, time.monotonic() + self._wait
        if late and self._deadline is not None:
            if not self.is_overdue:
                return False
            message = (
                f"No bar came from {listing(late)} within {self._wait:g} seconds of the others."
            )
            self._logbook.note("late-feed", market.today, message)
        self._deadline = None
        return True

    def _warn_of_mute_feeds(self) -> None:
        feeds = [self._market.feeds[asset] for asset in self._live]
        if all(feed._laststatus == feed.CONNECTED for feed in feeds):
            message = "The live feeds have not announced LIVE, so their bars count as history."
            self._logbook.note_once("not-live", self._market.today, message)


def _has_nothing_more(feed: Any, is_silent: bool) -> bool:
    """Whether waiting is pointless: the feed is past its history, and dead or already ahead."""
    return feed._laststatus != feed.DELAYED and (is_silent or next_stamp(feed) is not None)


class Heartbeat:
    """A store that only calls back. Between bars, Cerebro calls nothing of a strategy's own."""

    def __init__(self, on_beat: Callable[[], None]) -> None:
        self._on_beat = on_beat

    def get_notifications(self) -> list[Any]:
        self._on_beat()
        return []
