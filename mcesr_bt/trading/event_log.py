"""A run's decisions, and everything that did not go as planned."""

from __future__ import annotations

import datetime as dt
import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from mcesr_bt.errors import log

JUMPS_LOGGED = 10  # each names its own asset and date, so one would not do


class EventLog:
    """Plain data. Every event is kept, and the first of each kind is logged."""

    def __init__(self, owner: str) -> None:
        self.decisions: dict[dt.date, dict[str, Any]] = {}
        self.events: list[dict[str, Any]] = []
        self.started: dt.date | None = None  # the first decision that did not wait
        self.ruined: dt.date | None = None
        self._owner = owner
        self._counts: Counter[str] = Counter()
        self._since_decision: list[dict[str, Any]] = []

    def note(self, kind: str, day: int, message: str, *, about_data: bool = False) -> None:
        event = {"date": dt.date.fromordinal(day), "kind": kind, "message": message}
        self.events.append(event)
        self._since_decision.append(event)
        self._counts[kind] += 1
        if self._counts[kind] <= (JUMPS_LOGGED if kind == "jump" else 1):
            prefix = "" if about_data else f"{self._owner}, {event['date']}: "
            log.warning("%s%s", prefix, message, extra={"kind": kind})

    def note_once(self, kind: str, day: int, message: str) -> None:
        if not self._counts[kind]:
            self.note(kind, day, message)

    def log_afresh(self) -> None:
        """Let each kind be logged once more, or a run of months would log only its first."""
        self._counts.clear()

    def decide(self, when: dt.date, details: dict[str, Any], changes: dict[str, str]) -> None:
        """Record a decision, and what was done instead of the usual, as kinds and messages.

        Its "events" go on growing until the next decision. The first has the warm-up's too.
        """
        if self.decisions:
            self._since_decision = []
        status = ", ".join(changes) or "ok"
        self.decisions[when] = {**details, "status": status, "events": self._since_decision}
        for kind, message in changes.items():
            self.note(kind, when.toordinal(), message)
        if self.started is None and "waiting" not in changes:
            self.started = dt.date.fromordinal(when.toordinal())


@contextmanager
def log_only(is_wanted: Callable[[logging.LogRecord], bool]) -> Iterator[None]:
    """Within the block, the package logs only the records that this lets through."""
    log.addFilter(is_wanted)
    try:
        yield
    finally:
        log.removeFilter(is_wanted)


def unlogged(kind: str) -> AbstractContextManager[None]:
    """Keep one kind of event out of the log. It is still recorded."""
    return log_only(lambda record: getattr(record, "kind", None) != kind)
