"""Real prices to try things on, from a file that matplotlib installs."""

from __future__ import annotations

import importlib.util
from pathlib import Path

import pandas as pd

from mcesr_bt.data.reader.numbers import EXACT
from mcesr_bt.data.selection import select
from mcesr_bt.errors import DataError

SOURCE = (
    "Sample data (matplotlib's Stocks.csv, from Yahoo): monthly adjusted closes of 8 US "
    "technology stocks, 1990-2022; a row is dated the 1st but holds that month's close; "
    "AMZN, GOOGL and DELL list late"
)


def sample_prices() -> pd.DataFrame:
    """Monthly adjusted closes of eight US stocks in dollars, January 1990 to June 2022.

    Returns
    -------
    DataFrame
        As `read_prices` returns. A row is dated the first of its month and holds that month's
        close. AMZN, GOOGL and DELL start late.

    Raises
    ------
    DataError
        If matplotlib was installed without its sample data, which is where the prices come from.

    Examples
    --------
    >>> sample_prices().shape
    (390, 8)
    """
    # Importing matplotlib to ask for the path would take longer than the rest of a command.
    spec = importlib.util.find_spec("matplotlib")
    folder = Path(spec.origin).parent if spec and spec.origin else None
    path = folder and folder / "mpl-data" / "sample_data" / "Stocks.csv"
    if not path or not path.is_file():
        raise DataError(
            "The sample prices come with matplotlib, but its Stocks.csv is not installed. "
            "Name a price file instead."
        )
    table = pd.read_csv(path, comment="#", index_col=0, parse_dates=True, **EXACT)
    # Rows on other days are empty, or repeat the last month.
    stocks = table[table.index.day == 1].drop(columns=["^GSPC", "^IXIC"])
    stocks.attrs["source"] = SOURCE
    return select(stocks)
