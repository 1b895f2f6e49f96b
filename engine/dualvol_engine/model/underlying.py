"""The underlying and the payoff as plain functions of the assets' prices."""

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.legs import Leg
from dualvol_engine.numerics.arrays import Floats


def underlying_of(claim: Claim, prices: Floats) -> Floats:
    """`prices` is (..., asset)."""
    if claim.underlying in ("geometric", "outperformer"):
        return np.exp(np.log(prices) @ claim.exponents)
    if claim.underlying in ("max", "min"):
        return np.asarray(getattr(prices * claim.weights, claim.underlying)(axis=-1))
    return prices @ claim.weights


def legs_pay(legs: tuple[Leg, ...], levels: Floats) -> Floats:
    total = np.zeros(np.shape(levels))
    for leg in legs:
        total += leg.lines(levels, levels >= leg.strike)[0]
    return total


def legs_slope(legs: tuple[Leg, ...], levels: Floats) -> Floats:
    return np.sum([leg.lines(levels, levels >= leg.strike)[1] for leg in legs], axis=0)


def payoff_of(claim: Claim, prices: Floats) -> Floats:
    units = prices[..., 0] if claim.pays_in_first_asset else 1.0
    return units * legs_pay(claim.legs, underlying_of(claim, prices))
