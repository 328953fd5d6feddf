"""Every error that the package raises, the checks that raise the common ones, and its logger."""

from __future__ import annotations

import difflib
import importlib
import logging
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")  # all but the line end


def printable(text: object) -> str:
    """The text with its control characters spelled out. They would steer a terminal."""
    return CONTROLS.sub(lambda found: repr(found[0])[1:-1], str(text))


def _make_printable(record: logging.LogRecord) -> bool:
    if CONTROLS.search(message := record.getMessage()):
        record.msg, record.args = printable(message), ()
    return True


log = logging.getLogger("mcesr_bt")
log.addFilter(_make_printable)


class McesrError(Exception):
    """The base class of every error that the package raises."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(McesrError, ValueError):
    """An argument or param has an unusable value. The message names the remedy."""


class DataError(InputError):
    """Prices or rates cannot be read, are ambiguous, or do not cover the dates needed."""


class SingularCovarianceError(InputError):
    """A covariance matrix has no inverse, or is not positive definite."""


class LimitsError(InputError):
    """No fully invested portfolio meets the limits on the weights."""


class SolverError(McesrError):
    """The solver found no solution that passes the optimality conditions."""


class NoTangencyError(McesrError, ValueError):
    """No tangent portfolio exists at a risk-free rate, because the rate is too high.

    Parameters
    ----------
    message
        The text of the error.
    rate, limit
        The rate that was asked for, and the one at which the usable rates end. Both are kept as
        attributes. They are in the units of the mean, or annual decimals if a strategy raised it.
    """

    def __init__(self, message: str, rate: float, limit: float) -> None:
        super().__init__(message)
        self.rate = rate
        self.limit = limit

    def __reduce__(self) -> tuple[Any, ...]:
        # An error that cannot be unpickled hangs a process pool.
        return type(self), (str(self), self.rate, self.limit)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value outside `choices`, offering the nearest spelling."""
    options = list(choices)
    if isinstance(value, str) and value in options:
        return
    by_lower = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(value).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"Unknown {name} {value!r}.{hint} Choose from: {listing(options, 25)}.")


def check_number(
    name: str, value: object, low: float = -math.inf, below: float = math.inf
) -> float:
    """The value as a float, if it is a finite number in [low, below)."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) < below:
        upper = f" and below {below:g}" if below < math.inf else ""
        raise InputError(f"{name} must be at least {low:g}{upper}, not {value!r}.")
    return float(value)


def check_count(name: str, value: object, least: int) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    """The value as a bool. Text is refused, because "no" would count as true."""
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def import_extra(module: str, extra: str) -> Any:
    """Import a module that only an optional extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise McesrError(
            f"This needs the optional extra {extra!r} ({error}). "
            f'Install it from the mcesr-bt folder with: pip install ".[{extra}]"'
        ) from None
