"""Alpaca's daily bars as a source for live feeds."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable

import pandas as pd

from mcesr_bt.live.alpaca.gateway import Gateway
from mcesr_bt.live.alpaca.prices import check_symbols

FIRST_DAY = "2016-01-01"  # of Alpaca's bars


class DailyCloses:
    """Call it for the price table. It downloads again only when a session's bars are lacking."""

    def __init__(self, gateway: Gateway, symbols: Iterable[str], start: dt.date | str) -> None:
        self._gateway, self._symbols, self._start = gateway, check_symbols(symbols), start
        self._table: pd.DataFrame | None = None

    def __call__(self) -> pd.DataFrame:
        session, table = self._gateway.last_finished_day(), self._table
        if table is None or table.index[-1] < session or table.iloc[-1].isna().any():
            self._table = table = self._gateway.daily_closes(self._symbols, self._start)
        table.attrs["last_session"] = max(session, table.index[-1])
        return table
