"""The benchmark."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mcesr_bt.portfolio import gmv
from mcesr_bt.strategies.rebalancing import RebalancingStrategy, declares


@declares({})
class EqualWeightStrategy(RebalancingStrategy):
    """The same weight in each asset with a full window, or the nearest that the limits allow.

    Parameters
    ----------
    $params

    Examples
    --------
    $example
    """

    def target_weights(self, returns: pd.DataFrame) -> pd.Series:
        assets = returns.columns
        equal = pd.Series(1 / len(assets), assets)
        if not self.broken_limits(equal):
            return equal
        self.record_status("limited", "Equal weights break the limits; the nearest are held.")
        # The least sum of squares is the least distance from equal weights.
        return gmv(equal, np.eye(len(assets)), **self.limits(assets)).weights
