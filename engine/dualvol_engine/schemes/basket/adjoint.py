"""How what hindsight gains on a basket's step depends on the prices before it.

To O(h²) the step's gain is the continuation value less the next value, and these are the
gradients of those two in the log prices. Each costs about one evaluation, for any number of assets.
"""

import dataclasses

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.basket.continuation import (
    Basket,
    Outlook,
    Position,
    expand,
    volatility_slopes,
)
from dualvol_engine.schemes.basket.features import DERIVATIVES, channels_at

_BUMP = 1e-6


def value_gradient(basket: Basket, position: Position) -> Floats:
    """Of the next value itself, at a position with no step before it: (asset, n)."""
    count, n = position.sums.shape
    expansion = expand(basket, position, np.zeros((count, count, n)), np.zeros((count - 1, n)))
    gradient = np.einsum("mi,mji->ji", expansion.slopes, position.exposures)
    return gradient + expansion.delta * position.exposures[0]


def continuation_gradient(
    basket: Basket, position: Position, outlook: Outlook, sigma: Floats
) -> Floats:
    """With the control held. The small correction is differenced in the few sums."""
    expansion, exposures, sums = outlook.expansion, position.exposures, position.sums
    variance = outlook.covariances[0, 0]
    by_sum = expansion.slopes.copy()
    by_sum[0] += expansion.delta
    if basket.long_only:  # at a given variance of the basket, that of its logarithm falls
        by_sum[0] -= expansion.gamma * variance / sums[0]
    bumps = _BUMP * np.vstack([np.abs(exposures[0]).sum(axis=0), sums[1:]])
    for m, bump in enumerate(bumps if basket.forms else []):
        moved = sums.copy()
        moved[m] += bump
        channels = channels_at(basket.chart, moved, DERIVATIVES)
        bumped = dataclasses.replace(position, sums=moved, channels=channels)
        correction = expand(basket, bumped, outlook.covariances, outlook.drifts).correction
        by_sum[m] += (correction - expansion.correction) / bump

    gradient = np.einsum("mi,mji->ji", by_sum, exposures)
    gradient += sigma * volatility_slopes(position, outlook)
    risks, product = position.length * sigma * exposures[0], np.empty_like(gradient)
    for form, row in zip(basket.forms, expansion.hessian[1:], strict=True):
        form.times(risks * np.einsum("ki,kji->ji", row, outlook.products), product)
        gradient += exposures[0] * product
    return gradient
