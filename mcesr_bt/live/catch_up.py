"""What today's prices say about the days since the strategy last traded."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable

import numpy as np

from mcesr_bt.data.periods import to_days
from mcesr_bt.live.account.books import Books
from mcesr_bt.live.prices.stream import Stream
from mcesr_bt.trading.engine import Engine


def drop_needless_exits(engine: Engine, books: Books, streams: Iterable[Stream]) -> None:
    """Keep a holding that was to be sold for a gap in its prices, if the gap has been filled."""
    market, exits, carry = engine.market, engine.executor.exits, engine.window.carry
    for table in (stream.source.table for stream in streams):
        for asset in [asset for asset in exits if market.names[asset] in table]:
            days = np.append(to_days(table[market.names[asset]].dropna().index), market.today)
            gap_ends = days[1:][np.diff(days) > carry]
            if len(days) > 1 and not (gap_ends >= books.state["traded_through"] - carry).any():
                exits.remove(asset)
                message = f"The gap in {market.names[asset]} has been filled, so it is not sold."
                books.note("prices", message)


def note_missed_anomalies(engine: Engine, books: Books) -> None:
    """The strategy reports those in its window. Any since the opening may have moved the value."""
    if not (anomalies := engine._readiness._anomalies):
        return
    opened = dt.date.fromisoformat(min(row["date"] for row in books.store.rows("daily_values")))
    for kind, day, message in anomalies:
        if day >= opened.toordinal() and message not in books.told:
            engine.event_log.note(kind, day, message, about_data=True)
            books.told.add(message)
