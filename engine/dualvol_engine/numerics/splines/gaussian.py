"""The expectation of a piecewise cubic under a normal or lognormal law, in closed form.

f is the polynomial of the piece at the centre of the law, plus a truncated power for each break.
Each break is integrated on its far side only, so its term dies off like a Gaussian tail and only
nearby breaks cost anything. An error here would bias both bounds; it is of the order of rounding.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import INV_ROOT_2PI, exp, log, normal_tail, rank
from dualvol_engine.numerics.jit import inlined, routine
from dualvol_engine.numerics.lanes import (
    WIDTH,
    Lanes,
    Tile,
    lane,
    lanes,
    like,
    load,
    store,
    total,
    where,
)
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.tiles import whole_squares

_REACH = 7.5  # standard deviations; E(Z − 7.5)₊³ is 5e-16
SERIES_LIMIT = 0.15  # up to this log deviation the series below is exact to 1e-13
_SHORT_SERIES_LIMIT = 0.025  # and up to this, its first eight terms are
_CLOSE_LIMIT = 3e-4  # below this, a difference of two logarithms loses digits that the cubes need
_SIDES = np.array([-1.0, 0.0, 1.0])
# Taylor coefficients, from x² up, of (eˣ − 1)³, 3eˣ(eˣ − 1)², 6e²ˣ(eˣ − 1), eˣ − 1 and (eˣ − 1)².
# The closed form would lose all its digits to cancellation when the deviation is small.
_SERIES = np.array(
    [
        np.array([3**m - 3 * 2**m + 3, 3 * (3**m - 2 * 2**m + 1), 6 * (3**m - 2**m), 1, 2**m - 2])
        / math.factorial(m)
        for m in range(2, 17)
    ]
)


Moments = tuple[Any, Any, Any]  # E f(U), and its first two derivatives in the mean of U


class Law(NamedTuple):
    """A law of U, and where it lies among the breaks."""

    floor: float  # which is added to a lognormal U; the other fields are for U without it
    mean: float
    deviation: float
    lognormal: bool
    centre: float  # the mean of log U if lognormal, else of U
    piece: int
    first: int  # the breaks within reach
    last: int
    wide: bool  # lognormal, with a deviation too large for the series


def window_scratch(pieces: Pieces) -> Floats:
    return np.zeros((3, whole_squares(pieces.breaks.shape[1])))


@routine
def expect(
    pieces: Pieces, slot: int, mean: float, deviation: float, lognormal: bool, scratch: Floats
) -> Moments:
    """For a function with one channel.

    `deviation` is the standard deviation of log U if lognormal, else of U.
    """
    law = _law(pieces, slot, 0.0, mean, deviation, lognormal, scratch)
    value = slope = curvature = lanes(0)
    count = 0 if law.wide else law.last - law.first
    for at in range(0, count, WIDTH):
        jumps = load(pieces.jumps, (slot, 3, law.first + at, 0), count - at)
        value += jumps * load(scratch, (0, at), count - at)
        slope += jumps * load(scratch, (1, at), count - at)
        curvature += jumps * load(scratch, (2, at), count - at)
    return _completed(pieces, slot, law, 0, (total(value), total(slope), total(curvature)))


@routine
def expect_channels(
    pieces: Pieces,
    slot: int,
    floor: float,
    mean: float,
    deviation: float,
    lognormal: bool,
    scratch: Floats,
    out: Tile,
    row: int,
) -> None:
    """The same for every channel, at a lognormal U plus `floor`. `out` is (derivative, channel), in
    squares that have yet to be transposed, and this fills one row of each."""
    law = _law(pieces, slot, floor, mean, deviation, lognormal, scratch)
    channels = pieces.jumps.shape[3]
    for start in range(0, channels, WIDTH):
        value = slope = curvature = lanes(0)
        for at in range(0 if law.wide else law.last - law.first):
            jumps = load(pieces.jumps, (slot, 3, law.first + at, start), channels - start)
            value += jumps * scratch[0, at]
            slope += jumps * scratch[1, at]
            curvature += jumps * scratch[2, at]
        value, slope, curvature = _completed(pieces, slot, law, start, (value, slope, curvature))
        out[0, start + row], out[1, start + row], out[2, start + row] = value, slope, curvature


@inlined
def _law(
    pieces: Pieces,
    slot: int,
    floor: float,
    mean: float,
    deviation: float,
    lognormal: bool,
    cubes: Floats,
) -> Law:
    """Unless it is wide, `cubes` gets the moments of each nearby break's truncated cube."""
    count = pieces.used[slot]
    axis = pieces.breaks[slot]
    if deviation == 0:
        return Law(floor, mean, 0.0, lognormal, mean, rank(axis, count, floor + mean), 0, 0, False)
    centre = log(mean) - 0.5 * deviation**2 if lognormal else mean
    reach = (_REACH + 3 * deviation * lognormal) * deviation
    low, middle, high = centre - reach, centre, centre + reach
    if floor:
        ends = floor + exp(centre + reach * load(_SIDES, (0,), 3))
        low, middle, high = lane(ends, 0), lane(ends, 1), lane(ends, 2)
    elif lognormal:
        axis = pieces.logs[slot]
    first, piece, last = _ranks(axis, count, low, middle, high)
    wide = lognormal and deviation > SERIES_LIMIT
    for at in range(first, first if wide else last, WIDTH):
        breaks = load(pieces.breaks, (slot, at), last - at) - floor
        if not lognormal:
            value, slope, curvature = _normal_cubes(mean - breaks, deviation)
        else:
            logs = log(max(breaks, 1e-300)) if floor else load(pieces.logs, (slot, at), last - at)
            gaps = centre - logs
            cube = breaks * breaks * breaks
            if deviation < _CLOSE_LIMIT:
                gaps = _log_of_one_plus((mean - breaks) / breaks) - 0.5 * deviation**2
            value, slope, curvature = _lognormal_cubes(gaps, deviation)
            value = cube * value
            slope = cube * slope * (1 / mean)
            curvature = cube * curvature * (1 / mean**2)
        store(cubes, (0, at - first), WIDTH, value)
        store(cubes, (1, at - first), WIDTH, slope)
        store(cubes, (2, at - first), WIDTH, curvature)
    return Law(floor, mean, deviation, lognormal, centre, piece, first, last, wide)


@inlined
def _log_of_one_plus(x: Lanes) -> Lanes:
    """Exact to rounding up to 0.003."""
    return x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * (1 / 6))))))


@inlined
def _ranks(ordered: Floats, count: int, a: float, b: float, c: float) -> tuple[int, int, int]:
    """Of three numbers, by branch-free bisection."""
    low = middle = high = 0
    while count > 1:
        half = count >> 1
        low += half * (ordered[low + half - 1] <= a)
        middle += half * (ordered[middle + half - 1] <= b)
        high += half * (ordered[high + half - 1] <= c)
        count -= half
    return low + (ordered[low] <= a), middle + (ordered[middle] <= b), high + (ordered[high] <= c)


@inlined
def _strike(pieces: Pieces, slot: int, law: Law, at: int) -> tuple[float, float]:
    """A break less the floor, and its logarithm."""
    strike = pieces.breaks[slot, at] - law.floor
    return strike, log(max(strike, 1e-300)) if law.floor else pieces.logs[slot, at]


@inlined
def _channels(table: Floats, slot: int, row: int, column: int, start: int, model: Any) -> Any:
    """The channels from `start` on if `model` is Lanes, and otherwise that one alone."""
    return like(load(table, (slot, row, column, start), table.shape[3] - start), model)


@inlined
def _completed(pieces: Pieces, slot: int, law: Law, start: int, sums: Moments) -> Moments:
    """Adds the central piece and the kinks to the cubes' terms, for one channel or for Lanes."""
    sums = _with_central_piece(pieces, slot, law, start, sums)
    if law.wide:
        for at in range(law.first, law.last):
            sums = _with_wide_break(pieces, slot, law, at, start, sums)
        return sums
    for at in pieces.rough[slot]:
        if law.first <= at < law.last:
            sums = _with_kink(pieces, slot, law, at, start, sums)
    return sums


@inlined
def _with_central_piece(pieces: Pieces, slot: int, law: Law, start: int, sums: Moments) -> Moments:
    mean = law.mean
    variance = law.deviation**2
    value, slope, curvature = sums
    x = mean - (pieces.breaks[slot, max(law.piece - 1, 0)] - law.floor)
    relative_variance = inverse = 0.0
    if law.lognormal:
        short = variance * (1 + variance * (1 / 2 + variance * (1 / 6 + variance / 24)))
        relative_variance = short if variance < 1e-3 else math.expm1(variance)
        inverse = 1 / mean
    second = mean**2 * relative_variance if law.lognormal else variance  # central moments
    third = mean**3 * relative_variance**2 * (relative_variance + 3)
    a = _channels(pieces.powers, slot, law.piece, 0, start, value)
    b = _channels(pieces.powers, slot, law.piece, 1, start, value)
    c = _channels(pieces.powers, slot, law.piece, 2, start, value)
    d = _channels(pieces.powers, slot, law.piece, 3, start, value)
    a = a + x * (b + x * (c + x * d))
    b = b + x * (2 * c + 3 * x * d)
    c = c + 3 * x * d
    value += a + c * second + d * third
    slope += b + 3 * d * second + (2 * c * second + 3 * d * third) * inverse
    curvature += 2 * c * (1 + relative_variance) + 6 * d * (2 * second + third * inverse) * inverse
    return value, slope, curvature


@inlined
def _tail_moments(gap: Any, deviation: float) -> tuple[Any, Any]:
    """±E[xᵐ; x on the far side of zero] for m = 0, 1 and x ~ N(gap, deviation²); + if above."""
    tail, density = normal_tail(abs(gap) * (1 / deviation))
    mass = where(gap < 0, tail, -tail)
    return mass, gap * mass + deviation * density


@inlined
def _normal_cubes(gaps: Lanes, deviation: float) -> Moments:
    mass, first = _tail_moments(gaps, deviation)
    second = deviation**2 * mass + gaps * first
    return 2 * deviation**2 * first + gaps * second, 3 * second, 6 * first


@inlined
def _lognormal_cubes(gaps: Lanes, deviation: float) -> Moments:
    """The truncated third moment of U/break − 1, with derivatives relative to the mean."""
    earlier, moment = _tail_moments(gaps, deviation)
    value = lanes(0)
    slope = lanes(0)
    curvature = 6 * moment
    for m in range(8 if deviation < _SHORT_SERIES_LIMIT else 15):
        earlier, moment = moment, (m + 1) * deviation**2 * earlier + gaps * moment
        value += _SERIES[m, 0] * moment
        slope += _SERIES[m, 1] * moment
        curvature += _SERIES[m, 2] * moment
    return value, slope, curvature


@routine
def _with_kink(pieces: Pieces, slot: int, law: Law, at: int, start: int, sums: Moments) -> Moments:
    """The terms of one break's jumps in value, slope and curvature."""
    mean = law.mean
    deviation = law.deviation
    lognormal = law.lognormal
    level, log_level = _strike(pieces, slot, law, at)
    gap = law.centre - (log_level if lognormal else level)
    density, density_slope = _density(gap, deviation)
    mass, first = _tail_moments(gap, deviation)
    second = deviation**2 * mass + gap * first
    strike = 1.0
    inverse = 1.0
    if lognormal:  # first and second become the moments of U/strike − 1
        strike = level
        inverse = 1 / mean
        earlier = mass
        moment = first
        second = 0.0
        for m in range(15):
            earlier, moment = moment, (m + 1) * deviation**2 * earlier + gap * moment
            first += _SERIES[m, 3] * moment
            second += _SERIES[m, 4] * moment
    a = _channels(pieces.jumps, slot, 0, at, start, sums[0])
    b = _channels(pieces.jumps, slot, 1, at, start, sums[0]) * strike
    c = _channels(pieces.jumps, slot, 2, at, start, sums[0]) * strike**2
    slope = a * density + b * mass + 2 * c * first
    curvature = a * density_slope + b * density + 2 * c * mass
    if lognormal:
        slope += b * first + 2 * c * second
        curvature += 2 * c * (2 * first + second) - a * density
    value = a * mass + b * first + c * second
    return sums[0] + value, sums[1] + slope * inverse, sums[2] + curvature * inverse**2


@routine
def _with_wide_break(
    pieces: Pieces, slot: int, law: Law, at: int, start: int, sums: Moments
) -> Moments:
    """All of one break's terms under a wide lognormal, one power of U/strike at a time."""
    mean = law.mean
    deviation = law.deviation
    value, slope, curvature = sums
    strike, log_strike = _strike(pieces, slot, law, at)
    gap = law.centre - log_strike
    side = 1.0 if gap < 0 else -1.0
    density, density_slope = _density(gap, deviation)
    for n in range(4):
        tail = 0.5 * math.erfc(-side * (gap + n * deviation**2) / (deviation * math.sqrt(2)))
        power = side * math.exp(n * gap + 0.5 * (n * deviation) ** 2) * tail
        weight = like(lanes(0), value)
        binomial = strike**n
        for order in range(n, 4):
            weight += _channels(pieces.jumps, slot, order, at, start, value) * binomial
            binomial *= -strike * (order + 1) / (order + 1 - n)
        value += weight * power
        slope += weight * ((n * power + density) / mean)
        curvature += weight * (((n - 1) * (n * power + density) + density_slope) / mean**2)
    return value, slope, curvature


@inlined
def _density(gap: float, deviation: float) -> tuple[float, float]:
    """The density at zero of N(gap, deviation²), and its derivative in gap."""
    density = INV_ROOT_2PI * math.exp(-0.5 * (gap / deviation) ** 2) / deviation
    return density, -gap / deviation**2 * density
