"""Chooses a basket's sub-baskets: the weighted sums of its holdings in which the value is linear.

The features fix the basket's variances, but not how fast those change. That depends on further
moments of the volatilities over the holdings. Their effect is small, so it is nearly linear, but it
lasts, and hindsight steers toward it.
"""

import numpy as np

from dualvol_engine.bases.basket.training import pilot_holdings
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.processes.basket.extremes import Starts

_UNIT = 8.0  # in standard deviations, as for the features
_NEW = 1e-3  # of a candidate's size: if less is left beside the earlier ones, it is dropped


def sub_baskets(
    market: Period,
    contract: Contract,
    correlations: list[Correlation],
    starts: Starts,
    forms: list[Factored],
    mixing: Floats,
) -> Floats:
    """(sub-basket, asset), the most useful first. On typical holdings they are uncorrelated with
    one another, with the basket, and with the features' linear parts."""
    today = contract.underlying.weights * market.spot
    gross = np.abs(today).sum()
    held = pilot_holdings(market, contract)
    held = held / np.abs(held).sum(axis=1, keepdims=True)
    slopes = [np.ones(len(today)) / gross]
    for form in forms:
        slope = form.times(today[:, None])[:, 0]
        slopes.append(slope / (slope @ today / 2 + 1e-300))
    known = [slopes[0], *(mixing @ slopes)]
    found = list[Floats]()
    kept = list[Floats]()
    for at, weights in enumerate([*known, *_traits(correlations, starts, today)]):
        size = np.linalg.norm(held @ weights)
        for earlier in found:
            weights = weights - earlier * np.mean((held @ weights) * (held @ earlier))
        left = np.linalg.norm(held @ weights)
        if left > _NEW * size:
            found.append(weights * np.sqrt(len(held)) / left)
            kept += found[-1:] * (at >= len(known))
    return np.reshape(kept, (-1, len(today))) / (_UNIT * gross)


def _traits(correlations: list[Correlation], starts: Starts, today: Floats) -> list[Floats]:
    """Products of each asset's volatility and its covariance with the basket, at the most and the
    least variance."""
    high, low = starts.sigma[[-1, 0]]
    up, down = (
        vols * correlations[starts.scenarios[end]].times(vols * today)
        for vols, end in ((high, -1), (low, 0))
    )
    return [up**2, up * down, high**2, up * high**2, down**2, high**4, up, down, up**3, high * low]
