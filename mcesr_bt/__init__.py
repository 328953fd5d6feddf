"""Minimum variance, tangent, maximum Sharpe and MCESR portfolios for backtrader."""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# In a checkout, strategies/ and analyzers/ lie beside the package rather than inside it.
if not os.path.isdir(os.path.join(__path__[0], "strategies")):
    __path__.append(os.path.dirname(__path__[0]))

if TYPE_CHECKING:
    from mcesr_bt.data import (
        PriceFeed,
        add_prices,
        download_prices,
        read_prices,
        read_rates,
        sample_prices,
    )
    from mcesr_bt.errors import (
        DataError,
        InputError,
        LimitsError,
        McesrError,
        NoTangencyError,
        SingularCovarianceError,
        SolverError,
    )
    from mcesr_bt.portfolio import (
        Portfolio,
        asymptote,
        average_cross_efficiency,
        cross_efficiency,
        estimate,
        frontier,
        gmv,
        max_sharpe,
        mcesr,
        tangent,
    )
    from mcesr_bt.runs import (
        BacktestResult,
        Comparison,
        SweepReview,
        backtest,
        compare,
        optimization_table,
        review_sweep,
        sweep,
    )

__all__ = [
    "BacktestResult",
    "Comparison",
    "DataError",
    "InputError",
    "LimitsError",
    "McesrError",
    "NoTangencyError",
    "Portfolio",
    "PriceFeed",
    "SingularCovarianceError",
    "SolverError",
    "SweepReview",
    "add_prices",
    "asymptote",
    "average_cross_efficiency",
    "backtest",
    "compare",
    "cross_efficiency",
    "download_prices",
    "estimate",
    "frontier",
    "gmv",
    "max_sharpe",
    "mcesr",
    "optimization_table",
    "read_prices",
    "read_rates",
    "review_sweep",
    "sample_prices",
    "sweep",
    "tangent",
]


def __getattr__(name: str) -> Any:
    """Import on first use, lightest layer first: `--help` and the portfolios stay quick."""
    if name in ("analyzers", "data", "live", "portfolio", "report", "runs", "strategies"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in __all__:
        for layer in ("errors", "portfolio", "data", "runs"):
            module = importlib.import_module(f"{__name__}.{layer}")
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
