"""Files and downloads -> a price table -> backtrader feeds."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mcesr_bt.data.download import download_prices
from mcesr_bt.data.prices import read_prices
from mcesr_bt.data.rates import read_rates
from mcesr_bt.data.sample import sample_prices

if TYPE_CHECKING:
    from mcesr_bt.data.feed import PriceFeed, add_prices

__all__ = [
    "PriceFeed",
    "add_prices",
    "download_prices",
    "read_prices",
    "read_rates",
    "sample_prices",
]


def __getattr__(name: str) -> Any:
    """The feeds load on first use, so reading prices does not import backtrader."""
    if name in ("PriceFeed", "add_prices"):
        return getattr(importlib.import_module(f"{__name__}.feed"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
