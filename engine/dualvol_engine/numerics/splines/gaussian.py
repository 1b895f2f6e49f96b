"""The expectation of a piecewise cubic under a normal or lognormal law, in closed form.

f is the polynomial of the piece at the centre of the law, plus a truncated power for each break.
Each break is integrated on its far side only, so its term dies off like a Gaussian tail and only
nearby breaks cost anything. An error here would bias both bounds; it is of the order of rounding.
"""

import math

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import INV_ROOT_2PI, normal_tail, rank
from dualvol_engine.numerics.jit import inlined, routine, unrolled
from dualvol_engine.numerics.splines.pieces import LANES, Pieces, cubic

_REACH = 7.5  # standard deviations; E(Z − 7.5)₊³ is 5e-16
_SERIES_LIMIT = 0.15  # up to this log deviation the series below is exact to 1e-13
_SHORT_SERIES_LIMIT = 0.025  # and up to this, its first eight terms are
# Taylor coefficients, from x² up, of (eˣ − 1)³, 3eˣ(eˣ − 1)², 6e²ˣ(eˣ − 1), eˣ − 1 and (eˣ − 1)².
# The closed form would lose all its digits to cancellation when the deviation is small.
_SERIES = np.array(
    [
        np.array([3**m - 3 * 2**m + 3, 3 * (3**m - 2 * 2**m + 1), 6 * (3**m - 2**m), 1, 2**m - 2])
        / math.factorial(m)
        for m in range(2, 17)
    ]
)


def window_scratch(pieces: Pieces) -> Floats:
    return np.zeros((3, pieces.breaks.shape[1]))


@routine
def expect(
    pieces: Pieces,
    slot: int,
    mean: float,
    deviation: float,
    lognormal: bool,
    scratch: Floats,
    out: Floats,
) -> None:
    """out[channel] = E f(U), and its first two derivatives in the mean of U.

    `deviation` is the standard deviation of log U if lognormal, else of U.
    """
    count = pieces.used[slot]
    axis = pieces.logs[slot] if lognormal else pieces.breaks[slot]
    centre = math.log(mean) - 0.5 * deviation**2 if lognormal else mean
    piece = rank(axis, count, centre) if deviation > 0 else rank(pieces.breaks[slot], count, mean)
    _central_piece(pieces, slot, piece, mean, deviation, lognormal, out)
    if deviation == 0:
        return

    reach = (_REACH + 3 * deviation * lognormal) * deviation
    first, last = rank(axis, piece, centre - reach), rank(axis, count, centre + reach)
    if lognormal and deviation > _SERIES_LIMIT:
        for at in range(first, last):
            _add_wide(pieces, slot, at, mean, centre - axis[at], deviation, out)
        return
    for at in pieces.rough[slot]:
        if first <= at < last:
            _add_corner(pieces, slot, at, mean, centre - axis[at], deviation, lognormal, out)

    last = first + (last - first + LANES - 1) // LANES * LANES
    logs, breaks = pieces.logs[slot, first:last], pieces.breaks[slot, first:last]
    if not lognormal:
        _normal_cubes(breaks, mean, deviation, scratch)
    elif deviation < _SHORT_SERIES_LIMIT:
        _lognormal_cubes(logs, breaks, mean, centre, deviation, 8, scratch)
    else:
        _lognormal_cubes(logs, breaks, mean, centre, deviation, 15, scratch)
    for channel in range(out.shape[0]):
        jumps = pieces.jumps[slot, 3, channel, first:last]
        value = slope = curvature = 0.0
        for at in range(jumps.size):
            value += jumps[at] * scratch[0, at]
            slope += jumps[at] * scratch[1, at]
            curvature += jumps[at] * scratch[2, at]
        out[channel, 0] += value
        out[channel, 1] += slope
        out[channel, 2] += curvature


@inlined
def _central_piece(
    pieces: Pieces,
    slot: int,
    piece: int,
    mean: float,
    deviation: float,
    lognormal: bool,
    out: Floats,
) -> None:
    x = mean - pieces.breaks[slot, max(piece - 1, 0)]
    spread = math.expm1(deviation**2) if lognormal else 0.0
    inverse = 1 / mean if lognormal else 0.0
    second = mean**2 * spread if lognormal else deviation**2  # central moments
    third = mean**3 * spread**2 * (spread + 3)
    for channel in range(out.shape[0]):
        a, b = cubic(pieces, slot, piece, channel, x)
        d = pieces.powers[slot, piece, channel, 3]
        c = pieces.powers[slot, piece, channel, 2] + 3 * x * d
        out[channel, 0] = a + c * second + d * third
        out[channel, 1] = b + 3 * d * second + (2 * c * second + 3 * d * third) * inverse
        out[channel, 2] = 2 * c * (1 + spread) + 6 * d * (2 * second + third * inverse) * inverse


@inlined
def _tail_moments(gap: float, deviation: float) -> tuple[float, float]:
    """±E[xᵐ; x on the far side of zero] for m = 0, 1 and x ~ N(gap, deviation²); + if above."""
    tail, density = normal_tail(abs(gap) / deviation)
    mass = tail if gap < 0 else -tail
    return mass, gap * mass + deviation * density


@routine
def _normal_cubes(breaks: Floats, mean: float, deviation: float, out: Floats) -> None:
    variance = deviation**2
    for at in range(breaks.size):
        gap = mean - breaks[at]
        mass, first = _tail_moments(gap, deviation)
        second = variance * mass + gap * first
        out[0, at] = 2 * variance * first + gap * second
        out[1, at] = 3 * second
        out[2, at] = 6 * first


@unrolled
def _lognormal_cubes(
    logs: Floats,
    breaks: Floats,
    mean: float,
    centre: float,
    deviation: float,
    terms: int,
    out: Floats,
) -> None:
    variance, inverse = deviation**2, 1 / mean
    for at in range(logs.size):
        gap = centre - logs[at]
        earlier, moment = _tail_moments(gap, deviation)
        value, slope, curvature = 0.0, 0.0, 6 * moment
        for m in range(terms):
            earlier, moment = moment, (m + 1) * variance * earlier + gap * moment
            value += _SERIES[m, 0] * moment
            slope += _SERIES[m, 1] * moment
            curvature += _SERIES[m, 2] * moment
        cube = breaks[at] ** 3
        out[0, at] = cube * value
        out[1, at] = cube * slope * inverse
        out[2, at] = cube * curvature * inverse**2


@routine
def _add_corner(
    pieces: Pieces,
    slot: int,
    at: int,
    mean: float,
    gap: float,
    deviation: float,
    lognormal: bool,
    out: Floats,
) -> None:
    """Add the terms of one break's jumps in value, slope and curvature."""
    density, density_slope = _density(gap, deviation)
    mass, first = _tail_moments(gap, deviation)
    second = deviation**2 * mass + gap * first
    strike, inverse = 1.0, 1.0
    if lognormal:  # first and second become the moments of U/strike − 1
        strike, inverse = pieces.breaks[slot, at], 1 / mean
        earlier, moment, second = mass, first, 0.0
        for m in range(15):
            earlier, moment = moment, (m + 1) * deviation**2 * earlier + gap * moment
            first += _SERIES[m, 3] * moment
            second += _SERIES[m, 4] * moment
    for channel in range(out.shape[0]):
        jumps = pieces.jumps[slot, :, channel, at]
        a, b, c = jumps[0], jumps[1] * strike, jumps[2] * strike**2
        slope = a * density + b * mass + 2 * c * first
        curvature = a * density_slope + b * density + 2 * c * mass
        if lognormal:
            slope += b * first + 2 * c * second
            curvature += 2 * c * (2 * first + second) - a * density
        out[channel, 0] += a * mass + b * first + c * second
        out[channel, 1] += slope * inverse
        out[channel, 2] += curvature * inverse**2


@routine
def _add_wide(
    pieces: Pieces, slot: int, at: int, mean: float, gap: float, deviation: float, out: Floats
) -> None:
    """Add all of one break's terms under a wide lognormal, one power of U/strike at a time."""
    side, strike = 1.0 if gap < 0 else -1.0, pieces.breaks[slot, at]
    density, density_slope = _density(gap, deviation)
    for n in range(4):
        tail = 0.5 * math.erfc(-side * (gap + n * deviation**2) / (deviation * math.sqrt(2)))
        power = side * math.exp(n * gap + 0.5 * (n * deviation) ** 2) * tail
        for channel in range(out.shape[0]):
            weight, binomial = 0.0, strike**n
            for order in range(n, 4):
                weight += pieces.jumps[slot, order, channel, at] * binomial
                binomial *= -strike * (order + 1) / (order + 1 - n)
            out[channel, 0] += weight * power
            out[channel, 1] += weight * (n * power + density) / mean
            out[channel, 2] += weight * ((n - 1) * (n * power + density) + density_slope) / mean**2


@inlined
def _density(gap: float, deviation: float) -> tuple[float, float]:
    """The density at zero of N(gap, deviation²), and its derivative in gap."""
    density = INV_ROOT_2PI * math.exp(-0.5 * (gap / deviation) ** 2) / deviation
    return density, -gap / deviation**2 * density
