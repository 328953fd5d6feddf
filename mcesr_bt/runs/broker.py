"""backtrader's broker, spared the work that plain stocks do not need."""

from __future__ import annotations

from typing import Any

import backtrader as bt

from mcesr_bt.errors import InputError, check_number


class StockBroker(bt.brokers.BackBroker):
    """Fills as `BackBroker` does. It must have no interest, leverage, futures or added cash."""

    @classmethod
    def of(cls, cash: float, commission: float = 0.0, fill: str = "next") -> Any:
        """A broker with the checked settings of `backtest`."""
        if check_number("cash", cash) <= 0:
            raise InputError(f"cash must be above 0, not {cash!r}.")
        if check_number("commission", commission, low=0) >= 0.1:
            raise InputError(
                f"commission={commission:g} is {commission:.0%} of each trade. It is a decimal: "
                f"for {commission:g}%, write {commission / 100:g}."
            )
        broker = cls(cash=float(cash), coc=fill == "close")
        broker.setcommission(commission=commission)
        return broker

    def next(self) -> None:
        if self.submitted or self.pending:
            super().next()
        else:
            self._get_value()

    def notify(self, order: Any) -> None:
        """Queue what `order.clone()` gives, without the slow `copy.copy`."""
        order.executed.markpending()
        clone = _copied(order)
        clone.executed = _copied(order.executed)
        self.notifs.append(clone)

    def _get_value(self, datas: Any = None, lever: bool = False) -> float:
        if datas:
            return super()._get_value(datas, lever)
        held = 0.0
        for feed, position in self.positions.items():
            if position.size:
                close = feed.lines.lines[0]
                held += position.size * close.array[close._idx]
        self._valuemkt = self._valuemktlever = held
        self._value = self._valuelever = self.cash + held
        self._fundval = self._value / self._fundshares
        return self._value


def _copied(original: Any) -> Any:
    copy = object.__new__(type(original))
    copy.__dict__.update(original.__dict__)
    return copy
