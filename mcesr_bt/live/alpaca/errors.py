"""The ways a call to the broker fails, told apart by what the caller may do next."""

from __future__ import annotations

from mcesr_bt.errors import McesrError


class BrokerError(McesrError):
    """A call to the broker failed.

    Parameters
    ----------
    message
        The cause, and the remedy.
    status
        The HTTP status, where a reply gave one.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class UnavailableError(BrokerError):
    """No usable reply came. The same call may work later."""


class RefusedError(BrokerError):
    """Alpaca read the request and said no."""


class OrderRefusedError(RefusedError):
    """Alpaca refused the order, and holds none under its client id."""


class OrderUnknownError(BrokerError):
    """The order may exist. Submit it again under the same client id, never under a new one."""
