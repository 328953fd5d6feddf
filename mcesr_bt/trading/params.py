"""The strategies' params, each declared once: its default, its check and its help.

The classes, their docstrings, the flags and the sweep's grid are all made from these tables.
`--help` reads them, so this module imports no heavy library.
"""

from __future__ import annotations

import inspect
import pkgutil
import re
from collections.abc import Callable, Mapping
from functools import partial
from textwrap import fill, indent
from typing import Any, NamedTuple

from mcesr_bt.docstrings import Documented, filled
from mcesr_bt.errors import InputError, check_choice, check_count, check_flag, check_number

FREQUENCIES = ("daily", "weekly", "monthly")  # from short to long


class Param(NamedTuple):
    """A setting that users give by name.

    `parse` turns a flag's text into a value; it is bool for a switch, and None where one word
    cannot hold the value. `check` takes the name and the value, and raises `InputError`. A check
    that needs a heavy library is named as "module:function". A default of None passes unchecked.
    """

    default: Any
    parse: Callable[[str], Any] | None
    metavar: str
    help: str
    check: Callable[[str, Any], Any] | str | None = None


Params = Mapping[str, Param]


def defaults(params: Params) -> dict[str, Any]:
    return {name: param.default for name, param in params.items()}


def check_values(params: Params, owner: object) -> None:
    """Refuse a bad value among the owner's attributes of these names."""
    for name, (default, _, _, _, check) in params.items():
        if check and not ((value := getattr(owner, name)) is None and default is None):
            (pkgutil.resolve_name(check) if isinstance(check, str) else check)(name, value)


def described(params: Params) -> str:
    """The entries of a NumPy docstring."""
    return "\n".join(
        f"{name} : default {param.default!r}\n" + indent(fill(param.help, 88), "    ")
        for name, param in params.items()
    )


def takes(params: Params) -> Callable[[Documented], Documented]:
    """Show these params in the signature and docstring of a function that takes `**keywords`."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *named, rest = signature.parameters.values()
        kind = inspect.Parameter.KEYWORD_ONLY
        named += [inspect.Parameter(name, kind, default=p.default) for name, p in params.items()]
        function.__signature__ = signature.replace(parameters=[*named, rest])
        return filled(params=described(params))(function)

    return decorate


def one_of(*choices: str) -> Callable[[str, Any], None]:
    return partial(check_choice, choices=choices)


def check_money(name: str, value: Any) -> None:
    if check_number(name, value) <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}.")


def check_rate(name: str, value: Any) -> None:
    if abs(rate := check_number(name, value)) >= 1:
        raise InputError(
            f"{name}={rate:g} is {rate:.0%} a year. Rates are annual decimals: "
            f"for {rate:g}%, write {name}={rate / 100:g}."
        )


def _check_lots(name: str, value: Any) -> None:
    for lot in dict(value).values() if hasattr(value, "keys") else [value]:
        check_money(name, lot)


def _schedule(text: str) -> int | str | list[str]:
    if re.match(r"\d{4}-", text):
        return [date.strip() for date in text.split(",")]
    return int(text) if text.lstrip("-").isdecimal() else text


check_share = partial(check_number, low=0, below=1)

# fmt: off
WINDOW = {
    "lookback": Param(
        104, int, "N", "Returns in the trailing window.", partial(check_count, least=2)),
    "frequency": Param(
        "weekly", str, "PERIOD",
        "Of the returns: daily, weekly or monthly. Coarser bars set it themselves.",
        one_of(*FREQUENCIES)),
    "universe": Param(
        None, None, "",
        "The feeds that may be held; the others are only read. A list of names, a function of the "
        "date that returns one, or a table of spells with the columns asset, start and end.",
        "mcesr_bt.trading.universe:check_universe"),
}
SCHEDULE = {
    "rebalance": Param(
        "monthly", _schedule, "WHEN",
        "On the first bar of each period (daily, weekly, monthly, quarterly, yearly), on its "
        "last day (week-end, month-end, quarter-end, year-end), on a list of dates, once, or every "
        "N bars.",
        "mcesr_bt.trading.schedule:check_schedule"),
    "start": Param(None, str, "DATE", "No trade before this date.", "mcesr_bt.data.periods:as_day"),
}
# `Limits` checks these together, as it does for the plain functions.
LIMITS = {
    "allow_short": Param(False, bool, "", "Allow short sales."),
    "min_weight": Param(
        None, float, "SHARE", "The least share of value in each asset. In Python, also by name."),
    "max_weight": Param(
        None, float, "SHARE", "The largest share of value in each asset. In Python, also by name."),
    "max_gross": Param(None, float, "TIMES", "A cap on longs plus shorts: 2 is 150/50."),
    "groups": Param(
        None, None, "", "Limits on sums of weights: {'banks': (['BBVA', 'SAN'], 0.0, 0.3)}."),
}
RATES = {
    "rates": Param(
        None, None, "",
        "A Series of annual decimal risk-free rates, by the date on which each was known.",
        "mcesr_bt.trading.rates:check_rates"),
}
EXECUTION = {
    "fractional": Param(False, bool, "", "Trade fractions of a share.", check_flag),
    "lot_size": Param(
        None, float, "SHARES", "Hold multiples of this many shares. In Python, also by name.",
        _check_lots),
    "cash_buffer": Param(
        0.005, float, "SHARE", "The share of value kept in cash for gaps and costs.", check_share),
    "min_trade": Param(0.0, float, "SHARE", "Skip trades under this share of value.", check_share),
}
LIVE = {
    "wait": Param(
        60.0, float, "SECONDS", "On live feeds, the seconds to wait for an asset's late price.",
        partial(check_number, low=0)),
}
OPTIMIZATION = {
    "covariance": Param(
        "sample", str, "NAME",
        "The estimator: sample, constant-correlation or ledoit-wolf. In Python, also a function "
        "of the returns or a scikit-learn estimator.",
        "mcesr_bt.portfolio.estimates:check_estimator"),
    "fallback": Param(
        "gmv", str, "WHAT", "Where no tangent portfolio exists: gmv, hold, cash or raise.",
        one_of("gmv", "hold", "cash", "raise")),
}
MSR = {"rf": Param(0.0, float, "RATE", "MSR's annual rate, as a decimal: 0.03 is 3%.", check_rate)}
MCESR = {
    "rf_min": Param(0.0, float, "RATE", "The low end of MCESR's annual rates.", check_rate),
    "rf_max": Param(
        None, float, "RATE", "The high end, which by default is the GMV portfolio's mean.",
        check_rate),
}
# fmt: on

REBALANCING = WINDOW | SCHEDULE | LIMITS | RATES | EXECUTION | LIVE
PARAMS = REBALANCING | OPTIMIZATION | MSR | MCESR
