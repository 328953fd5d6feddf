"""A stateful stand-in for Alpaca's paper and data APIs, on loopback."""

from tests.live.stand_in.messages import Reply, Request
from tests.live.stand_in.server import KEY_ID, SECRET, StandIn

__all__ = ["KEY_ID", "SECRET", "Reply", "Request", "StandIn"]
