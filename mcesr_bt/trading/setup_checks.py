"""Set-ups that cannot give a right result, and those that deserve a word."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mcesr_bt.errors import InputError
from mcesr_bt.trading.account import Account
from mcesr_bt.trading.market import Market
from mcesr_bt.trading.window import Window

HIGH_GROSS = 3.0


def check_setup(strategy: Any, market: Market, account: Account) -> None:
    params = strategy.p
    if len(market.names) < 2:
        raise InputError("A portfolio needs at least two assets. Add a feed for each.")
    if strategy.cerebro.p.oldsync:
        raise InputError("With oldsync=True, Cerebro follows the first feed alone. Leave it out.")
    if params.allow_short and account.is_simulated and not account.broker.p.shortcash:
        raise InputError(
            "With shortcash=False the broker charges cash for a short sale, so a long-short "
            "portfolio does not fit. Call broker.set_shortcash(True), or drop allow_short."
        )
    if account.is_simulated and not account.broker.startingcash > 0:
        raise InputError("The broker has no cash. Call cerebro.broker.setcash(...).")


def setup_warnings(
    strategy: Any, market: Market, gross: float, window: Window, account: Account
) -> Iterator[tuple[str, str]]:
    """The kinds and messages that apply to a decision of this gross exposure."""
    params = strategy.p
    if gross > HIGH_GROSS and params.max_gross is None:
        yield "high-gross", f"Gross exposure is {gross:.1f} times the value. Cap it with max_gross."
    if params.max_gross is not None and not params.allow_short and not account.lends:
        yield "idle-limit", "max_gross does nothing without short sales. Set allow_short=True."
    if window.frequency not in (window.step, params.frequency):
        longest = window.frequency
        yield "mixed-bars", f"Some feeds have {longest} bars, so all returns are {longest}."
    if account.fills_at_close and account.slips and not account.broker.p.slip_out:
        message = (
            "Under cheat-on-close the broker keeps slipped prices within the NEXT bar's high and "
            "low, which makes false gains. Pass slip_out=True where you set the slippage."
        )
        yield "slippage-ahead", message
