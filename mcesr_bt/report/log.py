"""What was logged on the way to a result."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from mcesr_bt.trading.event_log import log_only


@contextmanager
def recorded_log() -> Iterator[list[str]]:
    """Collect what the package logs, each line once, for `write_report`. It is still logged.

    A strategy's events are left out, since its result has them all.
    """
    lines: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        line = ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()
        if not hasattr(record, "kind") and line not in lines:
            lines.append(line)
        return True

    # A handler would silence Python's default one.
    with log_only(keep):
        yield lines
