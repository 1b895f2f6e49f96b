"""Coordinate ascent on a dispersion book's Hamiltonian, with a state in each lane."""

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.lanes import WIDTH, lanes, load, store, tile, where

_SWEEPS = 4  # each stock answers mostly to the basket's volatility, which soon settles


@kernel
def ascend(
    own: Floats,
    terms: Floats,
    reward: Floats,
    factors: Floats,
    strengths: Floats,
    start: Floats,
    low: Floats,
    high: Floats,
    scratch: Floats,
    sigma: Floats,
    values: Floats,
) -> None:
    """Coordinate ascent on ½Σ own·σ² + reward·σ + Σ (left·σ)ᵀρ(right·σ).

    `terms` has the lefts and then the rights. The first sweep only moves from zero to the start.
    """
    count = own.shape[1]
    size = terms.shape[0]
    totals = tile(scratch)  # of each term·σ, along each factor
    for first in range(0, count, WIDTH):
        left = count - first
        for term in range(size):
            for r in range(strengths.size):
                totals[term, r] = lanes(0)
        value = lanes(0)
        for sweep in range(_SWEEPS + 1):
            for j in range(own.shape[0]):
                before = load(sigma, (j, first), left if sweep else 0)
                explained = 0.0
                for r in range(strengths.size):
                    explained += strengths[r] * factors[j, r] * factors[j, r]
                products = lanes(0)
                slope = load(reward, (j, first), left)
                for term in range(size):
                    other = (term + size // 2) % size
                    exposure = load(terms, (term, j, first), left)
                    products = products + exposure * load(terms, (other, j, first), left)
                    common = lanes(0)
                    for r in range(strengths.size):
                        common = common + strengths[r] * factors[j, r] * totals[other, r]
                    slope = slope + exposure * common
                slope = slope - explained * products * before
                curvature = load(own, (j, first), left) + products
                end = where(slope + curvature * (low[j] + high[j]) / 2 > 0, high[j], low[j])
                peak = min(max(slope / max(-curvature, 1e-300), low[j]), high[j])
                after = where(curvature < 0, peak, end) if sweep else lanes(start[j])
                change = after - before
                value = value + change * (slope + curvature * (after + before) / 2)
                store(sigma, (j, first), left, after)
                for term in range(size):
                    moved = change * load(terms, (term, j, first), left)
                    for r in range(strengths.size):
                        totals[term, r] = totals[term, r] + factors[j, r] * moved
        store(values, (0, first), left, value)
