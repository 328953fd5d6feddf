"""The strategy that all the others extend."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import backtrader as bt
import pandas as pd

from mcesr_bt.errors import InputError, check_choice
from mcesr_bt.trading.engine import Engine


class RebalancingStrategy(bt.Strategy):
    """Rebalances into the weights that `target_weights` gives. Override that one method.

    Params
    ------
    lookback
        Returns in the trailing window.
    frequency
        Their period: "daily", "weekly" or "monthly". Coarser bars set it themselves.
    rebalance
        "daily", "weekly", "monthly", "quarterly", "yearly", "once", or a number of bars.
    start
        No trade before this date.
    allow_short, min_weight, max_weight, max_gross, groups
        Limits on the weights, in shares of value, as for `gmv`.
    rates
        A Series of annual decimal risk-free rates, by the date on which each was known.
    fractional
        Trade fractions of a share.
    cash_buffer, min_trade
        Shares of value: the cash kept back for gaps and costs, and the smallest trade.
    wait
        On live feeds, the seconds to wait for a bar that the other feeds have delivered.
    """

    params: dict[str, Any] = {
        "lookback": 104,
        "frequency": "weekly",
        "rebalance": "monthly",
        "start": None,
        "allow_short": False,
        "min_weight": None,
        "max_weight": None,
        "max_gross": None,
        "groups": None,
        "rates": None,
        "fractional": False,
        "cash_buffer": 0.005,
        "min_trade": 0.0,
        "wait": 60.0,
    }

    def __init__(self, *args: Any, **unknown: Any) -> None:
        # backtrader would drop a misspelt param in silence.
        for name in unknown:
            check_choice(f"{type(self).__name__} param", name, self.p._getkeys())
        if args:
            raise InputError(f"Give {type(self).__name__} its params by name: lookback=104.")

    def target_weights(self, returns: pd.DataFrame) -> Any:
        """The shares of value to hold from today. What they leave over stays in cash.

        `returns` has `lookback` rows of decimal returns, and a column for each asset with a
        full window. Give a mapping or Series by name, an array in the order of the columns, a
        `Portfolio`, or None to keep the holdings as they are.
        """
        raise InputError(
            f"{type(self).__name__} has no rule. Define target_weights(self, returns)."
        )

    @property
    def periods_per_year(self) -> float:
        """Of the window's returns: an annual rate over this is a rate per period."""
        return self._engine.sample.periods_per_year

    def limits(self, assets: Iterable[str]) -> dict[str, Any]:
        """The limits among these assets, as keywords for `gmv`, `mcesr` and the like."""
        return self._engine.decider.targets.keywords(assets)

    def next(self) -> None:
        """A subclass that overrides this must call it."""
        self._engine.on_bar()

    def prenext(self) -> None:
        # backtrader calls next only once every feed has begun.
        self._engine.on_bar()

    def _check_params(self) -> None:
        """Refuse bad values of the params that a subclass adds."""

    # Subclasses write __init__, start and stop without calling ours, as backtrader lets them.
    def _start(self) -> None:
        self._engine = Engine(self)
        self._check_params()
        super()._start()

    def _getminperstatus(self) -> int:
        # Below 0 means that all feeds are past the warm-up, and asking each again takes time.
        return self._minperstatus if self._minperstatus < -1 else super()._getminperstatus()

    def _stop(self) -> None:
        self._engine.finish()
        super()._stop()
