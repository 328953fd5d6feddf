"""The settings of a simulated broker, each declared once, and what they make a trade cost.

`--help` reads them, so this module imports no heavy library.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from mcesr_bt.errors import InputError, check_number
from mcesr_bt.trading.params import Param, check_money, check_values, defaults, one_of


def _check_cost(name: str, value: Any) -> None:
    if check_number(name, value, low=0) >= 0.1:
        raise InputError(
            f"{name}={value:g} is {value:.0%} of each trade. It is a decimal: "
            f"for {value:g}%, write {value / 100:g}."
        )


# fmt: off
BROKER = {
    "cash": Param(
        1_000_000.0, float, "MONEY", "At the start, in the money of the prices.", check_money),
    "commission": Param(
        0.0, float, "SHARE", "Of each trade's amount, as a decimal: 0.001 is 0.1%.", _check_cost),
    "fill": Param(
        None, str, "WHEN",
        "Trade at the price of the bar after the decision (next) or at its own (close). By "
        "default, next for daily bars and close for coarser ones.",
        one_of("next", "close")),
}
# fmt: on


class BrokerSettings(SimpleNamespace):
    """Checked values of `BROKER`, as attributes. It takes its own from any keywords."""

    def __init__(self, keywords: Mapping[str, Any] = {}) -> None:
        super().__init__(**{name: keywords.get(name, d) for name, d in defaults(BROKER).items()})
        check_values(BROKER, self)

    def for_bars(self, length: str) -> BrokerSettings:
        """With `fill` settled: a week or a month would be too long to wait for the next bar."""
        usual = "close" if length in ("weekly", "monthly") else "next"
        return BrokerSettings(vars(self) | {"fill": self.fill or usual})

    def commission_on(self, size: float, price: float) -> float:
        """In money, on a trade of so many shares."""
        return abs(size) * self.commission * price


def strategy_params(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that are not the broker's."""
    return {name: value for name, value in keywords.items() if name not in BROKER}
