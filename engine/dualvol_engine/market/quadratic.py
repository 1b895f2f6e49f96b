"""Coordinate ascent on a Hamiltonian that is quadratic in the volatilities:

H(σ) = ½ Σₘₙ Mₘₙ (Eₘ∘σ)ᵀ ρ (Eₙ∘σ) + ½ Σⱼ dⱼσⱼ² + Σⱼ tⱼσⱼ,   vol_min ≤ σ ≤ vol_max,

where the rows of E are the exposures of a few features to each asset, and t is a control reward.
"""

from typing import NamedTuple

import numpy as np

from dualvol_engine.market.correlation import Scenarios
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import dot
from dualvol_engine.numerics.jit import kernel


class Quadratic(NamedTuple):
    exposures: Floats  # (feature, asset): E
    matrix: Floats  # (feature, feature): M, symmetric
    diagonal: Floats  # (asset,): d
    sums: Floats  # (feature, factor): scratch
    products: Floats  # (feature,): scratch


def empty_quadratic(features: int, scenarios: Scenarios) -> Quadratic:
    _, factors, assets = scenarios.factors.shape
    shapes = (features, assets), (features, features), assets, (features, factors), features
    return Quadratic(*(np.zeros(shape) for shape in shapes))


@kernel
def ascend(
    form: Quadratic,
    reward: Floats,
    scenarios: Scenarios,
    scenario: int,
    vol_min: Floats,
    vol_max: Floats,
    sweeps: int,
    tolerance: float,
    backward: bool,
    sigma: Floats,
) -> None:
    """Improve `sigma` in place until a sweep gains no more than `tolerance`.

    Each coordinate moves to its exact best, which may be interior. A sweep costs
    O(assets × features × factors).
    """
    exposures = form.exposures
    sums = form.sums
    products = form.products
    features, assets = exposures.shape
    strengths = scenarios.strengths[scenario]
    levels = scenarios.diagonals[scenario]
    for m in range(features):
        for k in range(strengths.size):
            total = 0.0
            for j in range(assets):
                total += scenarios.factors[scenario, k, j] * exposures[m, j] * sigma[j]
            sums[m, k] = strengths[k] * total

    for _ in range(sweeps):
        gained = 0.0
        for index in range(assets):
            j = assets - 1 - index if backward else index
            loadings = scenarios.loadings[scenario, j]
            for m in range(features):
                products[m] = levels[j] * exposures[m, j] * sigma[j] + dot(loadings, sums[m])
            slope = form.diagonal[j] * sigma[j] + reward[j]
            curvature = form.diagonal[j]
            for m in range(features):
                for n in range(features):
                    slope += exposures[m, j] * form.matrix[m, n] * products[n]
                    curvature += exposures[m, j] * form.matrix[m, n] * exposures[n, j]
            if curvature < 0:
                best = min(max(sigma[j] - slope / curvature, vol_min[j]), vol_max[j])
            elif slope + curvature * (0.5 * (vol_min[j] + vol_max[j]) - sigma[j]) > 0:
                best = vol_max[j]
            else:
                best = vol_min[j]
            move = best - sigma[j]
            if move != 0:
                gained += move * (slope + 0.5 * curvature * move)
                sigma[j] = best
                for m in range(features):
                    for k in range(strengths.size):
                        sums[m, k] += strengths[k] * loadings[k] * exposures[m, j] * move
        if gained <= tolerance:
            break
