"""The continuation value and the martingale increment of a basket step, from its sums.

The value is f(B, t) = Σₖ tᵏfₖ(B), for the basket B and its variance feature t. Over a step B moves
almost like a proxy B̃ with the same mean, driven by the exactly normal G = Σ eⱼσⱼΔWⱼ. With g, g₁
and g₂ for f and its first two t-derivatives at the forward t, ℓ for the linear noise of t and q
for its centred quadratic noise, Δ and Γ for the derivatives of E g(B̃) in the mean:

    ΔM = g(B̃) − E g(B̃)                              the proxy
       + Δ·(B′ − B̃) + (g′(B̃) − Δ)·R + Γκ·G(G² − var G)   the true basket less the proxy
       + ℓ·g₁(B̃) − E[ℓ·g₁(B̃)] + q·E g₁ + ½(ℓ² − var ℓ)·E g₂      the feature

R is the basket's quadratic noise less its expectation given G, and κ(G² − var G) is that
expectation less the proxy's. Each term has mean zero for any control and any f.
"""

import math

from dualvol_engine.basket.feature import Expansion, expand
from dualvol_engine.basket.sums import (
    COVARIANCE,
    GROWTH,
    LEVEL,
    NEXT,
    NOISE,
    SKEW,
    SQUARES,
    Basket,
)
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import inlined, routine
from dualvol_engine.splines.gaussian import expect
from dualvol_engine.splines.pieces import Pieces, cubic, locate

Symmetric = tuple[float, float, float, float, float, float]
_NO_VARIANCE = 1e-24  # relative to the variance of the feature's model


@inlined
def forward_feature(basket: Basket, sums: Floats) -> Expansion:
    return expand(basket.feature, sums[LEVEL], sums[LEVEL + 1], sums[LEVEL + 2])


@inlined
def integrate(
    basket: Basket, sums: Floats, pieces: Pieces, slot: int, window: Floats, moments: Floats
) -> None:
    """Each channel's expectation under the proxy, with two derivatives in its mean."""
    deviation = math.sqrt(sums[COVARIANCE]) / (sums[LEVEL] if basket.long_only else 1.0)
    expect(pieces, slot, sums[LEVEL], deviation, basket.long_only, window, moments)


@inlined
def in_feature(moments: Floats, order: int, t: float) -> tuple[float, float, float]:
    """Σₖ tᵏ·moments[k, order], and its first two derivatives in t."""
    value = slope = bend = 0.0
    for channel in range(moments.shape[0] - 1, -1, -1):
        bend, slope = bend * t + 2 * slope, slope * t + value
        value = value * t + moments[channel, order]
    return value, slope, bend


@inlined
def _trace(matrix: Symmetric, c: Floats) -> float:
    diagonal = matrix[0] * c[0] + matrix[3] * c[3] + matrix[5] * c[5]
    return diagonal + 2 * (matrix[1] * c[1] + matrix[2] * c[2] + matrix[4] * c[4])


@inlined
def feature_curvature(feature: Expansion, moments: Floats) -> tuple[Symmetric, float, float]:
    """The Hessian in (F, L, N/2) that f owes to the feature, without the cross term with B.

    Also E g₁ and its derivative in the mean.
    """
    _, slope, bend = in_feature(moments, 0, feature.value)
    (a, b, c), h = feature.gradient, feature.hessian
    hessian = (
        slope * h[0] + bend * a * a,
        slope * h[1] + bend * a * b,
        slope * h[2] + bend * a * c,
        slope * h[3] + bend * b * b,
        slope * h[4] + bend * b * c,
        slope * h[5] + bend * c * c,
    )
    return hessian, slope, in_feature(moments, 1, feature.value)[1]


@inlined
def _along(gradient: tuple[float, float, float], vector: Floats) -> float:
    return gradient[0] * vector[0] + gradient[1] * vector[1] + gradient[2] * vector[2]


@inlined
def continuation(feature: Expansion, sums: Floats, moments: Floats) -> float:
    """E f at the next date, to second order in the feature's noise."""
    hessian, slope, cross = feature_curvature(feature, moments)
    covariances = sums[COVARIANCE:]
    drift = _trace(hessian, covariances) + slope * feature.gradient[2] * sums[GROWTH]
    level = in_feature(moments, 0, feature.value)[0]
    return level + 0.5 * drift + cross * _along(feature.gradient, covariances)


@routine
def increment(
    basket: Basket, feature: Expansion, sums: Floats, moments: Floats, pieces: Pieces, slot: int
) -> float:
    """ΔM."""
    mean, noise, variance, t = sums[LEVEL], sums[NOISE], sums[COVARIANCE], feature.value
    if basket.long_only:
        proxy = mean * math.exp((noise - 0.5 * variance / mean) / mean)
    else:
        proxy = mean + noise
    piece, offset = locate(pieces, slot, proxy)
    value = by_feature = by_basket = 0.0
    for channel in range(moments.shape[0] - 1, -1, -1):
        level, slope = cubic(pieces, slot, piece, channel, offset)
        by_feature, value, by_basket = (
            by_feature * t + value,
            value * t + level,
            by_basket * t + slope,
        )

    delta, gamma = in_feature(moments, 1, t)[0], in_feature(moments, 2, t)[0]
    total = value - in_feature(moments, 0, t)[0] + delta * (sums[NEXT] - proxy)
    if variance > _NO_VARIANCE * (sums[LEVEL + 1] ** 2 + sums[LEVEL + 2]):
        loading, centred = sums[SKEW] / variance**2, noise**2 - variance
        total += 0.5 * (by_basket - delta) * (sums[SQUARES] - loading * centred)
        total += 0.5 * gamma * (loading - (1 / mean if basket.long_only else 0.0)) * noise * centred

    h, slope, cross = feature_curvature(feature, moments)
    gradient, covariances, n = feature.gradient, sums[COVARIANCE:], sums[NOISE:]
    total += by_feature * _along(gradient, n) - cross * _along(gradient, covariances)
    realised = h[0] * n[0] ** 2 + h[3] * n[1] ** 2 + h[5] * n[2] ** 2
    realised += 2 * (h[1] * n[0] * n[1] + h[2] * n[0] * n[2] + h[4] * n[1] * n[2])
    squares = _along(gradient, sums[SQUARES:]) + gradient[2] * sums[SQUARES + 2]
    return total + 0.5 * (realised - _trace(h, covariances) + slope * squares)
