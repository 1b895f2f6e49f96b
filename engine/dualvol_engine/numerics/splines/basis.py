"""Regression on cubic B-splines in the underlying, times a few channels of other features.

Coefficient (spline, channel) is at index spline × channels + channel, so XᵀX is banded.
"""

from collections.abc import Sequence

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_banded
from dualvol_engine.numerics.splines.penalty import StateAxis, penalty_for
from dualvol_engine.numerics.splines.pieces import Curve


def normal_equations(
    knots: Floats, at: Floats, channels: Floats, targets: Floats, emphasis: Floats | None = None
) -> NormalEquations:
    """`at` and `targets` are (path,); `channels` is (path, channel); end knots are fourfold.

    `emphasis` multiplies each path's error.
    """
    if emphasis is not None:
        channels = channels * emphasis[:, None]
        targets = targets * emphasis
    size = (len(knots) - 4) * channels.shape[1]
    band = np.zeros((size, 4 * channels.shape[1]))
    moment = np.zeros(size)
    rows = np.zeros((4, band.shape[1]))
    _accumulate(knots, at.argsort(), at, channels, targets, rows, band, moment)
    return NormalEquations(band, moment, float(targets @ targets), len(targets))


def fit(
    equations: NormalEquations, knots: Floats, powers: int = 1, axes: Sequence[StateAxis] = ()
) -> Fit:
    """The channels are the products of a function on each axis and one of `powers` of features."""
    return solve_banded(equations, penalty_for(equations, knots, powers, axes))


def distinct(knots: Floats) -> tuple[Floats, Ints]:
    """The breaks, and which of them are repeated."""
    starts = np.concatenate([[True], knots[1:] != knots[:-1], [True]]).nonzero()[0]
    return knots[starts[:-1]], (starts[1:] - starts[:-1] > 1).nonzero()[0]


def curve(knots: Floats, coefficients: Floats) -> Curve:
    """The spline as polynomial pieces, continued linearly beyond its knots."""
    breaks, rough = distinct(knots)
    table = coefficients.reshape(len(knots) - 4, -1)
    powers = np.zeros((len(breaks) + 1, table.shape[1], 4))
    _expand(knots, np.ascontiguousarray(table), np.zeros((2, 4)), powers)
    return Curve(breaks, powers, rough)


@routine
def b_splines(knots: Floats, x: float) -> tuple[int, tuple[float, float, float, float]]:
    """The index of the first B-spline that is not zero at x, and the four values."""
    k = min(max(rank(knots, knots.size, x) - 1, 3), knots.size - 5)
    l0 = x - knots[k]
    l1 = x - knots[k - 1]
    l2 = x - knots[k - 2]
    r0 = knots[k + 1] - x
    r1 = knots[k + 2] - x
    r2 = knots[k + 3] - x
    a = r0 / (r0 + l0) / (r0 + l1)
    b = l0 / (r0 + l0) / (r1 + l0)
    a, b, c = r0 * a / (r0 + l2), (l1 * a + r1 * b) / (r1 + l1), l0 * b / (r2 + l0)
    return k - 3, (r0 * a, l2 * a + r1 * b, l1 * b + r2 * c, l0 * c)


@kernel
def _accumulate(
    knots: Floats,
    order: Ints,
    at: Floats,
    channels: Floats,
    targets: Floats,
    rows: Floats,
    band: Floats,
    moment: Floats,
) -> None:
    """Up to four paths of a span at a time, so that the band is read far less often."""
    count = channels.shape[1]
    size = rows.shape[1]
    done = 0
    while done < order.size:
        first = b_splines(knots, at[order[done]])[0]
        own = moment[first * count :]
        for place in range(4):
            row = rows[place]
            path = order[min(done, order.size - 1)]
            span, values = b_splines(knots, at[path])
            taken = done < order.size and span == first
            for spline in range(4):
                weight = values[spline] * taken
                part = row[spline * count :]
                for channel in range(count):
                    part[channel] = weight * channels[path, channel]
            for i in range(size):
                own[i] += row[i] * targets[path]
            done += taken
        for i in range(size):
            line = band[first * count + i]
            a = rows[0, i:]
            b = rows[1, i:]
            c = rows[2, i:]
            d = rows[3, i:]
            p = a[0]
            q = b[0]
            r = c[0]
            s = d[0]
            if p != 0 or q != 0 or r != 0 or s != 0:
                for k in range(size - i):
                    line[k] += p * a[k] + q * b[k] + r * c[k] + s * d[k]


@kernel
def _expand(knots: Floats, table: Floats, scratch: Floats, powers: Floats) -> None:
    """Taylor coefficients at the left end of each span, by differencing and de Boor's rule."""
    local = scratch[0]
    blend = scratch[1]
    piece = 0
    for span in range(3, knots.size - 4):
        if knots[span] == knots[span + 1]:
            continue
        piece += 1
        t = knots[span - 3 :]
        for channel in range(table.shape[1]):
            for i in range(4):
                local[i] = table[span - 3 + i, channel]
            for order in range(4):
                degree = 3 - order
                for i in range(4):
                    blend[i] = local[i]
                for level in range(1, degree + 1):
                    for i in range(3, order + level - 1, -1):
                        share = (t[3] - t[i]) / (t[i + degree + 1 - level] - t[i])
                        blend[i] = blend[i - 1] + share * (blend[i] - blend[i - 1])
                powers[piece, channel, order] = blend[3]
                for i in range(3, order, -1):
                    slope = (local[i] - local[i - 1]) / (t[i + degree] - t[i])
                    local[i] = degree * slope / (order + 1)
    for channel in range(table.shape[1]):
        last = table[-1, channel]
        rise = table[-1, channel] - table[-2, channel]
        powers[0, channel, 0], powers[0, channel, 1] = powers[1, channel, 0], powers[1, channel, 1]
        powers[-1, channel, 0], powers[-1, channel, 1] = last, 3 * rise / (knots[-1] - knots[-5])
