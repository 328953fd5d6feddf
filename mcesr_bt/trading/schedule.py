"""When to rebalance. It goes by dates, as backtrader's timers miss bars and leak between runs."""

from __future__ import annotations

from typing import Any

from mcesr_bt.data.periods import period_of
from mcesr_bt.errors import check_choice, check_count

CHOICES = ("daily", "weekly", "monthly", "quarterly", "yearly", "once")


def check_schedule(name: str, value: Any) -> None:
    if isinstance(value, str):
        check_choice(name, value, CHOICES)
    else:
        check_count(f"{name}, as a number of bars,", value, 1)


class Schedule:
    """Due on a period's first bar, every so many bars, or once. It stays due until it is done."""

    def __init__(self, rebalance: str | int) -> None:
        self.period = rebalance if isinstance(rebalance, str) else None
        self._every = 0 if isinstance(rebalance, str) else rebalance
        self.last_day: int | None = None
        self._bars = 0  # since the last rebalance
        self._latest_bar = 0.0
        self._restored = False

    def count(self, bar: float, day: int) -> None:
        """Count a bar once, however many feeds report it. `bar` is any number that rises."""
        if bar > self._latest_bar:
            self._latest_bar = bar
            self._bars += self.last_day is not None and day >= self.last_day + self._restored

    def is_due(self, day: int) -> bool:
        if self.last_day is None:
            return True
        if self.period is None:
            return self._bars >= self._every
        if self.period == "once":
            return False
        return period_of(day, self.period) > period_of(self.last_day, self.period)

    def done(self, day: int) -> None:
        self.last_day, self._bars, self._restored = day, 0, False

    def restore(self, last_day: int | None) -> None:
        """Go on from an earlier run. The bars up to its last rebalance come again, uncounted."""
        self.last_day, self._restored = last_day, True
