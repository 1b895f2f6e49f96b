"""What a basket's value depends on besides its level: a few features of who carries the weight.

For holdings e the sums are the basket s₀ = Σe, and sₘ = ½eᵀAₘe for a few matrices Aₘ. A feature is
a combination of the sums' logarithms, squashed into (−1, 1) so that it extrapolates safely. A
channel is a product of Chebyshev polynomials, one in each feature.
"""

import math
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.jit import inlined, kernel

MOST_FEATURES = 3
# A channel's value, its three slopes, and then its bends in these pairs of features.
PAIRS = np.array([(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)])
DERIVATIVES = 10


class Chart(NamedTuple):
    """Before the squash, the features are mixing·log(sums) − centres. Unused ones are zero."""

    mixing: Floats  # (MOST_FEATURES, sum)
    centres: Floats  # (MOST_FEATURES,)
    degrees: Ints  # (channel, MOST_FEATURES)


def sums_of(forms: list[Factored], held: Floats) -> Floats:
    """(sum, n), for holdings (asset, n)."""
    sums, squares = np.empty((1 + len(forms), held.shape[1])), held * held
    sums[0] = held.sum(axis=0)
    for total, form in zip(sums[1:], forms, strict=True):
        total[:] = (form.diagonal @ squares + form.strengths @ (form.factors @ held) ** 2) / 2
    return sums


def before_squash(chart: Chart, sums: Floats) -> Floats:
    """(MOST_FEATURES, n)."""
    return chart.mixing @ np.log(np.maximum(sums, 1e-300)) - chart.centres[:, None]


def channels_at(chart: Chart, sums: Floats, derivatives: int = 1) -> Floats:
    """(n, derivative, channel). Derivatives are in the features before the squash."""
    out = np.empty((sums.shape[1], derivatives, len(chart.degrees)))
    highest = chart.degrees.max(axis=0)
    table = np.zeros((MOST_FEATURES, 3, highest.max() + 2))
    table[:, 0, 0] = 1
    _fill(chart.degrees, highest, before_squash(chart, sums), table, out)
    return out


@inlined
def _chebyshev(x: float, degree: int, table: Floats) -> None:
    """table[k, d] = the kth derivative in x of T_d(x/√(1 + x²)), from d = 1."""
    damping = 1 / math.sqrt(1 + x * x)
    t, slope, bend = x * damping, damping**3, -3 * x * damping**5
    table[0, 1], table[1, 1], table[2, 1] = t, slope, bend
    for d in range(1, degree):
        a, b, c = table[0, d], table[1, d], table[2, d]
        table[0, d + 1] = 2 * t * a - table[0, d - 1]
        table[1, d + 1] = 2 * (slope * a + t * b) - table[1, d - 1]
        table[2, d + 1] = 2 * (bend * a + 2 * slope * b + t * c) - table[2, d - 1]


@kernel
def _fill(degrees: Ints, highest: Ints, unsquashed: Floats, table: Floats, out: Floats) -> None:
    for at in range(out.shape[0]):
        for feature in range(MOST_FEATURES):
            if highest[feature] > 0:
                _chebyshev(unsquashed[feature, at], highest[feature], table[feature])
        row = out[at]
        for channel in range(degrees.shape[0]):
            i, j, k = degrees[channel, 0], degrees[channel, 1], degrees[channel, 2]
            a, b, c = table[0, 0, i], table[1, 0, j], table[2, 0, k]
            row[0, channel] = a * b * c
            if row.shape[0] > 1:
                da, db, dc = table[0, 1, i], table[1, 1, j], table[2, 1, k]
                row[1, channel], row[2, channel] = da * b * c, a * db * c
                row[3, channel], row[4, channel] = a * b * dc, table[0, 2, i] * b * c
                row[5, channel], row[6, channel] = da * db * c, da * b * dc
                row[7, channel], row[8, channel] = a * table[1, 2, j] * c, a * db * dc
                row[9, channel] = a * b * table[2, 2, k]
