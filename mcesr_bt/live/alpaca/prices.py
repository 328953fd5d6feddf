"""Daily closes and last trades from Alpaca's data host."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import pandas as pd

from mcesr_bt.errors import DataError, InputError, listing
from mcesr_bt.live.alpaca.connection import Connection
from mcesr_bt.live.alpaca.errors import BrokerError, RefusedError
from mcesr_bt.live.alpaca.replies import Trade, read_closes

T = TypeVar("T")

# Each feed of bars, and its feed of last trades that needs no paid plan.
FEEDS = {"sip": "delayed_sip", "iex": "iex"}
BARS_PER_PAGE = 10_000
SYMBOLS_PER_REQUEST = 200  # Keeps the URL short.


def check_symbol(symbol: object) -> str:
    """The symbol, if it is written as Alpaca's replies will write it."""
    if not isinstance(symbol, str) or not re.fullmatch(r"[A-Z0-9][A-Z0-9.-]*", symbol):
        raise InputError(f"{symbol!r} is not a stock symbol. Write it like AAPL or BRK.B.")
    return symbol


def check_symbols(symbols: Iterable[str]) -> list[str]:
    """The symbols in their order, each once."""
    # One bare symbol would be read letter by letter, and most letters are stocks too.
    if isinstance(symbols, str) or not (names := list(dict.fromkeys(symbols))):
        raise InputError(f"symbols must be a list of one or more symbols, not {symbols!r}.")
    return [check_symbol(name) for name in names]


def adjusted_closes(
    data: Connection,
    feed: str,
    symbols: list[str],
    start: pd.Timestamp,
    end: pd.Timestamp,
    adjustment: str,
) -> pd.DataFrame:
    """Closes of the daily bars stamped from `start` to `end`, which both have a time zone."""
    query = {"timeframe": "1Day", "adjustment": adjustment, "limit": BARS_PER_PAGE, "feed": feed}
    query |= {"start": start.isoformat(), "end": end.isoformat()}
    pieces = defaultdict(list)
    for symbol, piece in _by_symbol(data, "/stocks/bars", "bars", read_closes, symbols, query):
        pieces[symbol].append(piece)
    if missing := [symbol for symbol in symbols if symbol not in pieces]:
        raise DataError(
            f"Alpaca's {feed} feed has no finished daily bars for {listing(missing)} from "
            f"{start:%Y-%m-%d} to {end:%Y-%m-%d}. Correct the symbol, or leave it out."
        )
    columns = {symbol: pd.concat(pieces[symbol]) for symbol in symbols}
    if doubled := [symbol for symbol, closes in columns.items() if closes.index.has_duplicates]:
        raise DataError(f"Alpaca sent two bars for one day of {listing(doubled)}. Try again.")
    return pd.DataFrame(columns).sort_index()


def last_trades(data: Connection, feed: str, symbols: list[str]) -> dict[str, Trade]:
    """The last trade in each symbol."""
    query = {"feed": FEEDS[feed]}
    found = dict(_by_symbol(data, "/stocks/trades/latest", "trades", Trade.read, symbols, query))
    if missing := [symbol for symbol in symbols if symbol not in found]:
        raise DataError(
            f"Alpaca's {feed} feed has no latest price for {listing(missing)}. "
            "Correct the symbol, or leave it out."
        )
    return {symbol: found[symbol] for symbol in symbols}


def _by_symbol(
    data: Connection,
    path: str,
    key: str,
    read: Callable[[Any], T],
    symbols: list[str],
    query: dict[str, Any],
) -> Iterator[tuple[str, T]]:
    """Each symbol's part of each page of a reply."""

    def read_page(page: Any) -> tuple[list[tuple[str, T]], str | None]:
        parts = [(symbol, read(part)) for symbol, part in (page[key] or {}).items() if part]
        # Bars with no word on further pages may be only the first of them.
        return parts, page["next_page_token"] if key == "bars" else None

    for first in range(0, len(symbols), SYMBOLS_PER_REQUEST):
        batch = ",".join(symbols[first : first + SYMBOLS_PER_REQUEST])
        token: str | None = None
        used = set()
        while token not in used:
            used.add(token)
            try:
                parts, token = data.call(
                    "GET", path, read_page, symbols=batch, page_token=token, **query
                )
            except RefusedError as error:
                if error.status != 403 or query["feed"] == "iex":
                    raise
                raise RefusedError(f"{error} Every plan has the feed 'iex'.", 403) from None
            yield from parts
        if token is not None:
            raise BrokerError(f"Alpaca's pages of {key} run in a circle. Try again.")
