"""A gateway to Alpaca's paper API. `broker` puts it behind backtrader's interface."""

from mcesr_bt.live.alpaca.errors import (
    BrokerError,
    OrderRefusedError,
    OrderUnknownError,
    RefusedError,
    UnavailableError,
)
from mcesr_bt.live.alpaca.gateway import Gateway
from mcesr_bt.live.alpaca.pacing import Pacing
from mcesr_bt.live.alpaca.replies import Account, Asset, Clock, Order, Position, Trade

__all__ = [
    "Account",
    "Asset",
    "BrokerError",
    "Clock",
    "Gateway",
    "Order",
    "OrderRefusedError",
    "OrderUnknownError",
    "Pacing",
    "Position",
    "RefusedError",
    "Trade",
    "UnavailableError",
]
