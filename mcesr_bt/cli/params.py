"""The strategies' params and the broker's settings as flags. Their owners check the values."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from typing import Any

import click

from mcesr_bt.errors import InputError

Command = Callable[..., Any]


def bars_or_name(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


# Per param: what turns its text into a value (bool for a switch), a metavar and the help.
PARAMS: dict[str, tuple[Any, str, str]] = {
    "lookback": (int, "N", "Returns in the trailing window. [104]"),
    "frequency": (str, "PERIOD", "Of the returns: daily, weekly or monthly. [weekly]"),
    "rebalance": (
        bars_or_name,
        "WHEN",
        "daily, weekly, monthly, quarterly, yearly, once, or every N bars. [monthly]",
    ),
    "start": (str, "DATE", "No trade before this date."),
    "rf": (float, "RATE", "MSR's annual rate, as a decimal: 0.03 is 3%. [0]"),
    "rf_min": (float, "RATE", "The low end of MCESR's annual rates. [0]"),
    "rf_max": (float, "RATE", "The high end. [the GMV portfolio's mean]"),
    "covariance": (str, "NAME", "sample, constant-correlation or ledoit-wolf. [sample]"),
    "allow_short": (bool, "", "Allow short sales."),
    "min_weight": (float, "SHARE", "The least in each asset, as a decimal."),
    "max_weight": (float, "SHARE", "The most in each asset, as a decimal."),
    "max_gross": (float, "TIMES", "A cap on longs plus shorts: 2 is 150/50."),
    "fallback": (str, "WHAT", "With no tangent portfolio: gmv, hold, cash or raise. [gmv]"),
    "fractional": (bool, "", "Trade fractions of a share."),
    "cash_buffer": (float, "SHARE", "Of the value, kept in cash. [0.005]"),
    "min_trade": (float, "SHARE", "Skip trades under this share of the value. [0]"),
}
BROKER: dict[str, tuple[Any, str, str]] = {
    "cash": (float, "MONEY", "At the start. [1000000]"),
    "commission": (float, "SHARE", "Of each trade, as a decimal: 0.001 is 0.1%. [0]"),
    "fill": (str, "WHEN", "next (bar) or close. [next for daily bars, else close]"),
}
COMPOUND = (
    click.option(
        "--group",
        nargs=4,
        multiple=True,
        type=(str, str, float, float),
        metavar="NAME A,B LEAST MOST",
        help="Limit the sum of some weights: --group banks BBVA,SAN 0 0.3",
    ),
    click.option("--rates", metavar="FILE", help="Dated risk-free rates, instead of --rf..."),
    click.option("--rates-column", metavar="NAME", help="The column of --rates to take."),
    click.option("--rates-percent", is_flag=True, help="--rates is in percent a year."),
)


def strategy_params(*, broker: bool = True, without: tuple[str, ...] = ()) -> Callable[..., Any]:
    """Add the flags, and pass on those that were given as `params`, which JSON can hold."""
    flags = {
        n: spec for n, spec in (PARAMS | (BROKER if broker else {})).items() if n not in without
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(*args: Any, **options: Any) -> Any:
            params = {name: options.pop(name) for name in flags}
            params["groups"] = _groups(options.pop("group"))
            params["rates"] = _rates(
                *(options.pop(f"rates{n}") for n in ("", "_column", "_percent"))
            )
            given = {name: value for name, value in params.items() if value is not None}
            return command(*args, params=given, **options)

        decorated: Command = run
        for option in reversed(
            [*(_option(name, *spec) for name, spec in flags.items()), *COMPOUND]
        ):
            decorated = option(decorated)
        return decorated

    return decorate


def with_rates(params: dict[str, Any]) -> dict[str, Any]:
    """The params as the strategies take them: with the file of rates read."""
    if "rates" not in params:
        return params
    from mcesr_bt.data import read_rates

    return params | {"rates": read_rates(**params["rates"])}


def _option(name: str, kind: Any, metavar: str, text: str) -> Callable[[Command], Command]:
    flag = name.replace("_", "-")
    if kind is bool:
        return click.option(f"--{flag}/--no-{flag}", default=None, help=text)
    return click.option(f"--{flag}", type=kind, metavar=metavar, help=text)


def _groups(given: tuple[tuple[str, str, float, float], ...]) -> dict[str, Any] | None:
    groups = {
        name: [[member.strip() for member in members.split(",")], least, most]
        for name, members, least, most in given
    }
    if len(groups) < len(given):
        raise InputError("Two --group flags have the same name. Give each its own.")
    return groups or None


def _rates(path: str | None, column: str | None, percent: bool) -> dict[str, Any] | None:
    if path is None:
        if column or percent:
            raise InputError(
                "--rates-column and --rates-percent describe a file. Add --rates FILE."
            )
        return None
    return {"path": os.path.abspath(os.path.expanduser(path)), "column": column, "percent": percent}
