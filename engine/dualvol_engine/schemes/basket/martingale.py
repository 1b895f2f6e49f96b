"""The martingale increment of a basket step. `continuation.py` has the notation.

The ideal is f(X′) − E f(X′). Its part that is odd in the noise u has mean zero whatever f is, so
that part is taken exactly: half the difference of f after u and after −u. The even part is that of
a model whose mean is known. With g for f along the basket at today's features, B̃ for the proxy,
B′ for the true basket, ℓ for the features' linear noise and Δ for the delta of E g(B̃):

    g(B̃) + Δ·(B′ − B̃) + ℓ·∇g(B̃) + ½Σ slopeₘ·(ΣEₘ(u² − σ²h) + (e∘u)ᵀAₘ(e∘u)) + ½Σ bendₘₖ·NₘNₖ.

Its mean is the continuation value, exactly. So the increment has mean zero for any control and any
f, and where f is smooth it differs from the ideal by O(h²).
"""

import math

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import exp
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.pieces import Pieces, cubic, locate
from dualvol_engine.schemes.basket.continuation import Basket, Expansion, Outlook, Position
from dualvol_engine.schemes.basket.crossing import Split, crossing
from dualvol_engine.schemes.basket.features import channels_at, sums_of

_REACH = 7.0  # standard deviations of the step, beyond which a corner is not crossed
_SLIGHT = 1e-4  # of the value: a corner that changes a step by less is left to the proxy


def increment(
    basket: Basket, position: Position, outlook: Outlook, sigma: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """ΔM, and each price's move relative to its mean, for correlated normals (asset, n)."""
    (count, assets, n), root = position.exposures.shape, math.sqrt(position.length)
    ratios, held = np.empty((assets, n)), np.empty((assets, 3 * n))
    linear, squares = np.zeros((2, count, n))
    _move(position.exposures, root, sigma, normals, ratios, held, linear, squares)
    sums = sums_of(basket.forms, held)
    squares[1:] += 2 * sums[1:, 2 * n :]
    ends = sums[0, : 2 * n].copy(), channels_at(basket.chart, sums[:, : 2 * n])
    variances, realised, jumps = outlook.covariances[0, 0], np.empty(n), np.zeros((3, n))
    start = position.later, position.slots, position.sums, position.channels, variances
    noise = linear, squares, *ends
    _realise(
        basket.chart.mixing, basket.long_only, *start, outlook.expansion, *noise, realised, jumps
    )
    rows = np.flatnonzero(np.any(jumps[1:], axis=0))
    if len(rows):
        deviations, deviation = root * sigma[:, rows], np.sqrt(variances[rows])
        loadings, driver = (
            root * deviations * outlook.products[0][:, rows] / deviation,
            linear[0, rows] / deviation,
        )
        means = position.exposures[0][:, rows] * np.exp(-(deviations**2) / 2)
        split = Split(means, loadings, deviations * normals[:, rows] - loadings * driver, driver)
        terms = crossing(split, position.sums[0, rows], deviation, jumps[0, rows], basket.long_only)
        realised[rows] += np.sum(jumps[1:, rows] * terms, axis=0)
    return realised - outlook.value, ratios


@kernel
def _move(
    exposures: Floats,
    root: float,
    sigma: Floats,
    normals: Floats,
    ratios: Floats,
    held: Floats,
    linear: Floats,
    squares: Floats,
) -> None:
    """`held` gets the holdings after u, those after −u, and e∘u, side by side."""
    count, assets, n = exposures.shape
    for j in range(assets):
        e, vol, normal, ratio = exposures[0, j], sigma[j], normals[j], ratios[j]
        forth, back, shock = held[j, :n], held[j, n : 2 * n], held[j, 2 * n :]
        for i in range(n):
            ratio[i] = exp(root * vol[i] * (normal[i] - 0.5 * root * vol[i]))
        for i in range(n):
            back[i] = e[i] * exp(-root * vol[i] * (normal[i] + 0.5 * root * vol[i]))
        for i in range(n):
            forth[i] = e[i] * ratio[i]
        for i in range(n):
            shock[i] = e[i] * root * vol[i] * normal[i]
        for m in range(count):
            e, first, second = exposures[m, j], linear[m], squares[m]
            for i in range(n):
                first[i] += e[i] * root * vol[i] * normal[i]
            for i in range(n):
                second[i] += e[i] * (root * vol[i]) ** 2 * (normal[i] * normal[i] - 1)


@kernel
def _realise(
    mixing: Floats,
    long_only: bool,
    later: Pieces,
    slots: Ints,
    sums: Floats,
    channels: Floats,
    variances: Floats,
    expansion: Expansion,
    linear: Floats,
    squares: Floats,
    ends: Floats,
    end_channels: Floats,
    out: Floats,
    jumps: Floats,
) -> None:
    """The odd part plus the even part; and the nearest corner: its level, jump and kink."""
    count, n, used = sums.shape[0], slots.size, later.powers.shape[2]
    for at in range(n):
        slot, mean, variance = slots[at], sums[0, at], variances[at]
        total = a = b = c = 0.0
        for m in range(count):
            total += expansion.slopes[m, at] * squares[m, at]
            for other in range(count):
                total += expansion.bends[m, other, at] * linear[m, at] * linear[other, at]
            move = linear[m, at] / sums[m, at] if m > 0 or long_only else 0.0
            a, b, c = a + mixing[0, m] * move, b + mixing[1, m] * move, c + mixing[2, m] * move
        weights = channels[at]
        for side in range(2):
            sign, end = 1 - 2 * side, at + side * n
            proxy = mean + sign * linear[0, at]
            if long_only:
                proxy = mean * math.exp((sign * linear[0, at] - 0.5 * variance / mean) / mean)
            total += expansion.delta[at] * (ends[end] - proxy)
            piece, offset = locate(later, slot, proxy)
            for channel in range(used):
                turn = a * weights[1, channel] + b * weights[2, channel] + c * weights[3, channel]
                value = cubic(later, slot, piece, channel, offset)[0]
                total += value * (weights[0, channel] + sign * turn)
            piece, offset = locate(later, slot, ends[end])
            for channel in range(used):
                value = cubic(later, slot, piece, channel, offset)[0]
                total += sign * value * end_channels[end, 0, channel]
        out[at] = 0.5 * total

        nearest = _REACH * math.sqrt(variance)
        for rough in later.rough[slot]:
            level = later.breaks[slot, rough]
            if rough >= 0 and abs(level - mean) < nearest and (level > 0 or not long_only):
                jump = kink = 0.0
                for channel in range(used):
                    jump += weights[0, channel] * later.jumps[slot, 0, channel, rough]
                    kink += weights[0, channel] * later.jumps[slot, 1, channel, rough]
                if abs(jump) + abs(kink) * math.sqrt(variance) > _SLIGHT * abs(expansion.level[at]):
                    nearest, jumps[0, at] = abs(level - mean), level
                    jumps[1, at], jumps[2, at] = jump, kink
