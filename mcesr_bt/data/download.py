"""Daily adjusted closes from Yahoo, through yfinance and a short-lived disk cache."""

from __future__ import annotations

import contextlib
import hashlib
import os
import time
import uuid
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from mcesr_bt.data.selection import Date, as_names, as_span, select
from mcesr_bt.errors import DataError, import_extra, listing, log

DAY = pd.Timedelta(days=1)
# Yahoo can publish a close late, so even a table from earlier today may lack its last row.
CACHE_SECONDS = 3600


def download_prices(
    tickers: str | Iterable[str],
    *,
    start: Date = None,
    end: Date = None,
    cache: bool | str | os.PathLike[str] = True,
) -> pd.DataFrame:
    """Daily adjusted closes from Yahoo. It needs the optional extra "yahoo".

    Parameters
    ----------
    tickers
        Yahoo's symbols. The columns keep their order, in upper case.
    start, end
        The first and last date, both included, as for `read_prices`. Today (in UTC) is left out:
        its bar may be unfinished.
    cache
        True for the user's cache folder, a folder of your own, or False. A table is reused for
        an hour at most, and never past midnight UTC. It is never extended with new rows, because
        every dividend rescales the adjusted history.

    Returns
    -------
    DataFrame
        As `read_prices` returns, with each asset in its own currency.

    Raises
    ------
    DataError
        For a bad date, a failed download, or a ticker with no prices.
    McesrError
        If yfinance is not installed.

    Examples
    --------
    >>> download_prices(["spy", "tlt"], start=2020).columns.tolist()  # doctest: +SKIP
    ['SPY', 'TLT']
    """
    names = as_names(" ".join(as_names(tickers)).replace(",", " ").upper().split())
    if not names:
        raise DataError("Name at least one ticker, as in --tickers SPY TLT GLD.")
    first, last = as_span(start, end)
    yesterday = pd.Timestamp(time.time(), unit="s").normalize() - DAY
    last = yesterday if last is None else min(last, yesterday)
    if first is not None and first > last:
        raise DataError(f"No day from {first:%Y-%m-%d} on has finished. Give an earlier --from.")

    path = cache_path(cache, repr((sorted(names), first, last, yesterday)))
    prices = read_cache(path, names)
    if prices is None:
        prices = fetch(names, first, last)
        write_cache(path, prices)
    prices.attrs["source"] = f"Yahoo Finance through yfinance: {listing(names)} (adjusted close)"
    prices = select(prices, names)
    if late := [name for name in names if pd.isna(prices[name].iloc[-1])]:
        log.warning("No price on the last day, %s, for %s.", prices.index[-1].date(), listing(late))
    return prices


def fetch(names: tuple[str, ...], first: pd.Timestamp | None, last: pd.Timestamp) -> pd.DataFrame:
    yfinance = import_extra("yfinance", "yahoo")
    try:
        bars = yfinance.download(
            list(names),
            # With no start, yfinance gives one month.
            start="1950-01-01" if first is None else f"{first:%Y-%m-%d}",
            end=f"{last + DAY:%Y-%m-%d}",
            auto_adjust=True,
            progress=False,
        )
    except Exception as error:
        raise DataError(f"The download of {listing(names)} failed: {error}") from error
    closes = pd.DataFrame(index=pd.DatetimeIndex([]))
    if bars is not None and len(bars):
        days = pd.DatetimeIndex(bars.index).tz_localize(None).normalize()
        closes = bars["Close"].groupby(days).last().loc[first:last]
    closes = closes.reindex(columns=list(names)).astype(float)
    if (unusable := (closes <= 0) | np.isinf(closes)).any(axis=None):
        log.warning(
            "Zero or negative prices of %s count as missing.",
            listing(closes.columns[unusable.any()]),
        )
    closes = closes.mask(unusable)
    # yfinance swallows each ticker's failure and leaves its column empty.
    if failed := [name for name in names if closes[name].isna().all()]:
        raise DataError(
            f"Yahoo gave no prices for {listing(failed, 50)}. Check the spelling and the dates; "
            "if they are right, the network is down or Yahoo is limiting requests, so try later."
        )
    return closes


def cache_path(cache: bool | str | os.PathLike[str], request: str) -> Path | None:
    if cache is False:
        return None
    if cache is True:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        cache = os.environ.get("MCESR_BT_CACHE") or Path(home, "mcesr-bt")
    return Path(cache, f"yahoo-{hashlib.sha256(request.encode()).hexdigest()[:24]}.npz")


def is_fresh(path: Path) -> bool:
    return -5 <= time.time() - path.stat().st_mtime < CACHE_SECONDS


def read_cache(path: Path | None, names: tuple[str, ...]) -> pd.DataFrame | None:
    # An entry that cannot be read, or fails the archive's checksum, is downloaded again.
    with contextlib.suppress(Exception):
        if path and is_fresh(path):
            with path.open("rb") as file, np.load(file) as saved:
                return pd.DataFrame(saved["prices"], saved["dates"], sorted(names))
    return None


def write_cache(path: Path | None, prices: pd.DataFrame) -> None:
    if path is None:
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for old in path.parent.glob("yahoo-*.npz"):
            with contextlib.suppress(FileNotFoundError):
                if not is_fresh(old):
                    old.unlink()
        # Another process may be reading the entry, so it is replaced atomically.
        draft = path.with_name(f"yahoo-{uuid.uuid4().hex}.npz")
        np.savez(draft, prices=prices.sort_index(axis=1).to_numpy(), dates=prices.index.to_numpy())
        draft.replace(path)
    except OSError as error:
        log.warning("The download was not cached: %s.", error)
