"""What a basket's value depends on besides its level: a few features of its composition.

For holdings e the sums are the basket s₀ = Σe, and sₘ = ½eᵀAₘe for a few matrices Aₘ. A feature is
a combination of the sums' logarithms, squashed into (−1, 1) so that it extrapolates safely. A
channel is a product of Chebyshev polynomials, one in each feature, or else a sub-basket: another
weighted sum of the holdings.
"""

import math
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import log
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.lanes import Lanes, Tile, lanes, tile
from dualvol_engine.numerics.stack import Stack, inner, project
from dualvol_engine.numerics.tiles import empty_tiles, places_of, to_rows, to_tiles, zero_tiles

MOST_FEATURES = 3


class Chart(NamedTuple):
    """Before the squash, the features are mixing·log(sums) − centres. Unused ones are zero."""

    mixing: Floats  # (MOST_FEATURES, sum)
    centres: Floats  # (MOST_FEATURES,)
    degrees: Ints  # (channel, MOST_FEATURES), in order of their sum
    sub_baskets: Stack  # its factors are their weights; their channels follow the polynomials'

    @property
    def channels(self) -> int:
        return len(self.degrees) + len(self.sub_baskets.factors)


class Coordinates(NamedTuple):
    """Of a batch of states."""

    sums: Floats  # (n, sum)
    features: Floats  # (n, MOST_FEATURES), before the squash
    channels: Floats  # (n, channel)


def coordinates_of(forms: Stack, chart: Chart, weights: Floats, states: Floats) -> Coordinates:
    """The stack starts with the Aₘ."""
    n = len(states)
    count = chart.mixing.shape[1]
    places = places_of(np.arange(n))
    prices = to_tiles(states, places)
    totals = empty_tiles(len(weights))
    table = polynomial_table(int(chart.degrees.max()))
    found = [empty_tiles(len(places), size) for size in (count, MOST_FEATURES, chart.channels)]
    sums, features, channels = found
    _coordinates(forms, chart, weights, prices, totals, table, sums, features, channels)
    return Coordinates(*(to_rows(each, places, np.empty((n, each.shape[1]))) for each in found))


def polynomial_table(degree: int) -> Floats:
    """(feature, derivative, degree, lane), for `fill_polynomials`."""
    table = zero_tiles(MOST_FEATURES, 3, degree + 1)
    table[:, 0, 0] = 1
    return table


@routine
def fill_sums(forms: Stack, held: Tile, totals: Tile, sums: Tile) -> None:
    sums[0] = basket_of(held)
    for m in range(1, sums.size):
        project(forms, m - 1, held, totals)
        sums[m] = 0.5 * inner(forms, m - 1, held, totals, held, totals)


@inlined
def basket_of(held: Tile) -> Lanes:
    a = b = lanes(0)
    for j in range(held.size):
        a, b = b, a + held[j]
    return a + b


@routine
def fill_polynomials(chart: Chart, sums: Tile, table: Tile) -> tuple[Lanes, Lanes, Lanes]:
    """Returns the features before the squash. The table's derivatives are in those."""
    a = lanes(-chart.centres[0])
    b = lanes(-chart.centres[1])
    c = lanes(-chart.centres[2])
    for m in range(sums.size):
        term = log(max(sums[m], 1e-300))
        mixing = chart.mixing[:, m]
        a = a + mixing[0] * term
        b = b + mixing[1] * term
        c = c + mixing[2] * term
    if table.shape[2] > 1:
        for feature, x in enumerate((a, b, c)):
            _chebyshev(x, table[feature])
    return a, b, c


@inlined
def _chebyshev(x: Lanes, table: Tile) -> None:
    """table[k, d] = the kth derivative in x of T_d(x/√(1 + x²)), from d = 1."""
    damping = 1 / math.sqrt(1 + x * x)
    t = x * damping
    slope = damping * damping * damping
    curvature = -3 * t * slope * damping
    table[0, 1], table[1, 1], table[2, 1] = t, slope, curvature
    for d in range(1, table.shape[1] - 1):
        a = table[0, d]
        b = table[1, d]
        c = table[2, d]
        table[0, d + 1] = 2 * t * a - table[0, d - 1]
        table[1, d + 1] = 2 * (slope * a + t * b) - table[1, d - 1]
        table[2, d + 1] = 2 * (curvature * a + 2 * slope * b + t * c) - table[2, d - 1]


@inlined
def channel_weight(chart: Chart, table: Tile, channel: int) -> Lanes:
    degrees = chart.degrees[channel]
    return table[0, 0, degrees[0]] * table[1, 0, degrees[1]] * table[2, 0, degrees[2]]


@kernel
def _coordinates(
    forms: Stack,
    chart: Chart,
    weights: Floats,
    states: Floats,
    totals: Floats,
    table: Floats,
    sums: Floats,
    features: Floats,
    channels: Floats,
) -> None:
    for at in range(states.shape[0]):
        held = tile(states[at])
        own = tile(features[at])
        out = tile(channels[at])
        for j in range(held.size):
            held[j] *= weights[j]
        fill_sums(forms, held, tile(totals), tile(sums[at]))
        own[0], own[1], own[2] = fill_polynomials(chart, tile(sums[at]), tile(table))
        polynomials = chart.degrees.shape[0]
        for channel in range(polynomials):
            out[channel] = channel_weight(chart, tile(table), channel)
        project(chart.sub_baskets, 0, held, out[polynomials:])
