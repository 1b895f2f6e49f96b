"""Normal expectations of sigmoids and of Black's formula, with their derivatives in the mean.

A sigmoid is Φ((x − centre)/width). Its mean over a normal x is another, only wider. Batches are on
the last axis, so a state is in each lane.
"""

import math
from typing import NamedTuple

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import exp, normal_tail
from dualvol_engine.numerics.jit import inlined, kernel
from dualvol_engine.numerics.lanes import WIDTH, Lanes, Tile, lanes, load, store, tile, where

_LEAST_VARIANCE = 1e-30  # stands for none, as on the date when a leg pays


class Sigmoids(NamedTuple):
    starts: Ints  # (coordinate + 1,): where each coordinate's begin
    centres: Floats
    widths: Floats


class Legs(NamedTuple):
    """Each is worth level + slope·F, and above its strike jump + kink·(F − strike) more.

    Amounts are in today's money, and F is its coordinate's forward.
    """

    coordinates: Ints
    growths: Floats  # the logarithm of the forward over the level
    variances: Floats  # until it pays, at the reference volatility
    log_strikes: Floats
    levels: Floats
    slopes: Floats
    jumps: Floats
    kinks: Floats


@inlined
def _normal(z: Lanes) -> tuple[Lanes, Lanes]:
    tail, density = normal_tail(abs(z))
    return where(z < 0, tail, 1 - tail), density


@inlined
def _fill_sigmoid(centre: float, width: float, mean: Lanes, variance: Lanes, out: Tile) -> None:
    """Its mean, and then its derivatives, which follow Hermite's recurrence."""
    scale = 1 / math.sqrt(width * width + variance)
    z = (mean - centre) * scale
    out[0], density = _normal(z)
    current = density * scale
    previous = lanes(0)
    for order in range(1, out.size):
        out[order] = current
        previous, current = current, -scale * (z * current + (order - 1) * scale * previous)


@kernel
def fill_sigmoids(
    sigmoids: Sigmoids, first: int, means: Floats, variances: Floats, scratch: Floats, out: Floats
) -> None:
    """out[order, sigmoid, state], for as many coordinates from `first` on as there are means."""
    count = means.shape[1]
    offset = sigmoids.starts[first]
    own = tile(scratch)
    for k in range(means.shape[0]):
        for a in range(sigmoids.starts[first + k], sigmoids.starts[first + k + 1]):
            for start in range(0, count, WIDTH):
                left = count - start
                mean = load(means, (k, start), left)
                variance = load(variances, (k, start), left)
                _fill_sigmoid(sigmoids.centres[a], sigmoids.widths[a], mean, variance, own)
                for order in range(own.size):
                    store(out, (order, a - offset, start), left, own[order])


@kernel
def fill_pairs(
    sigmoids: Sigmoids,
    coefficients: Floats,
    columns: Ints,
    means: Floats,
    variances: Floats,
    partners: Floats,
    scratch: tuple[Floats, Floats, Floats],
    out: Floats,
) -> None:
    """out[basket, row, order, coordinate] = Σ coefficient·sigmoid⁽ᵒʳᵈᵉʳ⁾·partner, for each state.

    `coefficients` is (sigmoid, column), and `partners` is (row, column, state). `columns` says
    where each basket's begin. No expectation needs an order more than two from its row, and those
    entries are left alone.
    """
    count = means.shape[1]
    own = tile(scratch[0])  # (sigmoid, order)
    others = tile(scratch[1])  # (row, column)
    weights = tile(scratch[2])  # (sigmoid,)
    for start in range(0, count, WIDTH):
        left = count - start
        for row in range(partners.shape[0]):
            for column in range(partners.shape[1]):
                others[row, column] = load(partners, (row, column, start), left)
        for k in range(means.shape[0]):
            first = sigmoids.starts[k]
            size = sigmoids.starts[k + 1] - first
            mean = load(means, (k, start), left)
            variance = load(variances, (k, start), left)
            for a in range(first, first + size):
                _fill_sigmoid(
                    sigmoids.centres[a], sigmoids.widths[a], mean, variance, own[a - first]
                )
            for basket in range(columns.size - 1):
                for row in range(partners.shape[0]):
                    for a in range(size):
                        weight = lanes(0)
                        for column in range(columns[basket], columns[basket + 1]):
                            weight = weight + coefficients[first + a, column] * others[row, column]
                        weights[a] = weight
                    for order in range(max(row - 2, 0), min(row + 3, own.shape[1])):
                        total = lanes(0)
                        for a in range(size):
                            total = total + weights[a] * own[a, order]
                        store(out, (basket, row, order, k, start), left, total)


@kernel
def add_legs(legs: Legs, means: Floats, variances: Floats, out: Floats) -> None:
    """To out[order, coordinate, state], up to the second derivative at most."""
    count = means.shape[1]
    for leg in range(legs.coordinates.size):
        k = legs.coordinates[leg]
        strike = exp(legs.log_strikes[leg])
        kink = legs.kinks[leg]
        jump = legs.jumps[leg]
        for start in range(0, count, WIDTH):
            left = count - start
            variance = load(variances, (k, start), left)
            log_forward = load(means, (k, start), left) + variance / 2 + legs.growths[leg]
            forward = exp(log_forward)
            deviation = math.sqrt(variance + (legs.variances[leg] + _LEAST_VARIANCE))
            scale = 1 / deviation
            d2 = (log_forward - legs.log_strikes[leg]) * scale - deviation / 2
            chance, density = _normal(d2)
            held = forward * (legs.slopes[leg] + kink * _normal(d2 + deviation)[0])
            value = legs.levels[leg] + held + (jump - kink * strike) * chance
            slope = held + jump * density * scale
            curvature = held + (kink * strike - jump * d2 * scale) * density * scale
            found = value, slope, curvature
            for order in range(min(out.shape[0], 3)):
                at = order, k, start
                store(out, at, left, load(out, at, left) + found[order])
