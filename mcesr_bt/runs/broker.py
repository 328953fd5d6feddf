"""backtrader's broker, spared the work that plain stocks do not need."""

from __future__ import annotations

from typing import Any

import backtrader as bt

from mcesr_bt.runs.settings import BROKER, BrokerSettings
from mcesr_bt.trading.params import defaults
from mcesr_bt.trading.valuation import market_value


class Commissions(bt.CommInfoBase):
    """Charges for stocks what the broker's settings say."""

    params: dict[str, Any] = {"settings": None, "stocklike": True, "percabs": True}

    def _getcommission(self, size: float, price: float, pseudoexec: bool) -> float:
        return self.p.settings.commission_on(size, price)


class StockBroker(bt.brokers.BackBroker):
    """Fills as `BackBroker` does. It must have no interest, leverage or futures."""

    params: dict[str, Any] = defaults(BROKER)

    def __init__(self) -> None:
        self.settings = settings = BrokerSettings(vars(self.p))
        self.p.cash, self.p.coc = float(settings.cash), self.p.coc or settings.fill == "close"
        # backtrader expects a scheme there.
        self.p.commission = Commissions(settings=settings, commission=settings.commission)
        super().__init__()

    def next(self) -> None:
        if self.submitted or self.pending:
            super().next()
        else:
            self._get_value()

    def notify(self, order: bt.Order) -> None:
        """Queue what `order.clone()` gives, without the slow `copy.copy`."""
        order.executed.markpending()
        clone = _copied(order)
        clone.executed = _copied(order.executed)
        self.notifs.append(clone)

    def _get_value(self, datas: Any = None, lever: bool = False) -> float:
        if datas or self._cash_addition:
            return super()._get_value(datas, lever)
        held = market_value(
            (position.size, feed.lines.lines[0][0])
            for feed, position in self.positions.items()
            if position.size
        )
        self._valuemkt = self._valuemktlever = held
        self._value = self._valuelever = self.cash + held
        self._fundval = self._value / self._fundshares
        return self._value


def _copied(original: Any) -> Any:
    copy = object.__new__(type(original))
    copy.__dict__.update(original.__dict__)
    return copy
