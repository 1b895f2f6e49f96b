"""The basket's second feature: its variance, which depends on which assets carry the weight.

With holdings eⱼ, three sums describe a basket: F = Σeⱼ, L = Σ lⱼeⱼ and N = Σ aⱼeⱼ², where
L² + N is its variance rate at middling volatility in a one-factor model. The feature is the log
of that rate (relative to F², for a long basket), centred, scaled and squashed into (−1, 1) so
that a polynomial in it extrapolates safely.
"""

import math
from typing import NamedTuple

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import inlined


class Feature(NamedTuple):
    common: Floats  # (asset,): l
    specific: Floats  # (asset,): a
    floor: float  # added to the variance of a long-short basket, which can vanish
    relative: bool
    centre: float
    scale: float


class Expansion(NamedTuple):
    """The feature and its derivatives in (F, L, N/2)."""

    value: float
    gradient: tuple[float, float, float]
    hessian: tuple[float, float, float, float, float, float]  # 00, 01, 02, 11, 12, 22


@inlined
def expand(feature: Feature, total: float, common: float, specific: float) -> Expansion:
    variance = common**2 + specific + feature.floor
    z = math.log(variance / total**2 if feature.relative else variance)
    z0 = -2 / total if feature.relative else 0.0
    z1, z2 = 2 * common / variance, 2 / variance
    y = (z - feature.centre) / feature.scale
    damping = 1 / math.sqrt(1 + y * y)
    slope = damping**3 / feature.scale
    bend = -3 * y * damping**5 / feature.scale**2
    return Expansion(
        y * damping,
        (slope * z0, slope * z1, slope * z2),
        (
            (bend + slope / 2) * z0 * z0,
            bend * z0 * z1,
            bend * z0 * z2,
            (bend - slope) * z1 * z1 + slope * z2,
            (bend - slope) * z1 * z2,
            (bend - slope) * z2 * z2,
        ),
    )
