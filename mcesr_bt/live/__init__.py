"""Paper trading: a live feed, two brokers, and the account that they keep in one file."""

from mcesr_bt.live.account.statement import Statement, read_account
from mcesr_bt.live.alpaca.broker import AlpacaBroker
from mcesr_bt.live.local import LocalBroker
from mcesr_bt.live.prices.feed import LiveFeed, add_live_prices

__all__ = [
    "AlpacaBroker",
    "LiveFeed",
    "LocalBroker",
    "Statement",
    "add_live_prices",
    "read_account",
]
