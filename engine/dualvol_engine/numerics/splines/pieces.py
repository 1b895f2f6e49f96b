"""Piecewise cubics in the underlying: the form in which kernels read a value function.

A function has several channels, which share their breaks. It is right-continuous, and linear
beyond its first and last break, as every leg is.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import inlined, kernel

_SLIVER = 3e-4  # of a step's deviation: see `without_slivers`


class Curve(NamedTuple):
    """One function. Piece 0 is expanded about the first break, and piece p about break p − 1."""

    breaks: Floats  # (break,), increasing
    powers: Floats  # (break + 1, channel, 4)
    rough: Ints  # the breaks at which more than the third derivative may jump


class Pieces(NamedTuple):
    """One function per slot, padded to a common size."""

    used: Ints  # (slot,): how many breaks
    breaks: Floats  # (slot, break)
    logs: Floats  # (slot, break): of the breaks; very negative for those not above zero
    powers: Floats  # (slot, break + 1, 4, channel)
    jumps: Floats  # (slot, 4, break, channel): the change in each power across a break
    rough: Ints  # (slot, some): ends with −1


def stack(curves: Sequence[Curve]) -> Pieces:
    size = max(len(curve.breaks) for curve in curves)
    slots = len(curves)
    channels = max(curve.powers.shape[1] for curve in curves)
    breaks = np.ones((slots, size))
    powers = np.zeros((slots, size + 1, 4, channels))
    jumps = np.zeros((slots, 4, size, channels))
    rough = np.full((slots, max(len(curve.rough) for curve in curves) + 1), -1)
    for slot, curve in enumerate(curves):
        count = len(curve.breaks)
        used = curve.powers.shape[1]
        breaks[slot, :count], breaks[slot, count:] = curve.breaks, curve.breaks[-1]
        powers[slot, : count + 1, :, :used] = curve.powers.swapaxes(1, 2)
        _fill_jumps(breaks[slot, :count], powers[slot], jumps[slot])
        rough[slot, : len(curve.rough)] = curve.rough
    logs = np.log(np.maximum(breaks, 1e-300))
    return Pieces(np.array([len(c.breaks) for c in curves]), breaks, logs, powers, jumps, rough)


@kernel
def _fill_jumps(breaks: Floats, powers: Floats, jumps: Floats) -> None:
    for at in range(breaks.size):
        x = breaks[at] - breaks[max(at - 1, 0)]
        left = powers[at]
        right = powers[at + 1]
        for channel in range(powers.shape[2]):
            a = left[0, channel]
            b = left[1, channel]
            c = left[2, channel]
            d = left[3, channel]
            jumps[0, at, channel] = right[0, channel] - (a + x * (b + x * (c + x * d)))
            jumps[1, at, channel] = right[1, channel] - (b + x * (2 * c + 3 * x * d))
            jumps[2, at, channel] = right[2, channel] - (c + 3 * x * d)
            jumps[3, at, channel] = right[3, channel] - d


def without_slivers(curve: Curve, deviation: float, relative: bool) -> Curve:
    """The same, but straight on each span that is far shorter than a step's deviation.

    An expectation adds up a term for each break, and those of a short cubic piece cancel with a
    loss of digits like the cube of that ratio. That would bias both bounds.
    """
    breaks = curve.breaks
    widths = breaks[1:] - breaks[:-1]
    short = np.flatnonzero(widths < _SLIVER * deviation * (np.abs(breaks[1:]) if relative else 1))
    if not len(short):
        return curve
    powers = curve.powers.copy()
    x = widths[short, None]
    powers[short + 1, :, 1] += x * (powers[short + 1, :, 2] + x * powers[short + 1, :, 3])
    powers[short + 1, :, 2:] = 0
    return Curve(breaks, powers, np.union1d(curve.rough, [*short, *(short + 1)]))


def linear_curve(function: Callable[[Floats], Floats], kinks: Sequence[float]) -> Curve:
    """A function that is linear between the kinks, from two of its values on each piece."""
    breaks = np.unique(np.array(kinks or [1.0], dtype=float))
    beyond = 3 * max(np.abs(breaks).max(), 1.0)
    ends = np.hstack([breaks[0] - beyond, breaks, breaks[-1] + beyond])
    origins = np.append(breaks[0], breaks)
    first, second = ends[:-1] + np.outer([1 / 3, 2 / 3], np.diff(ends))
    powers = np.zeros((len(origins), 1, 4))
    values = function(first)
    slopes = (function(second) - values) / np.maximum(second - first, 1e-300)
    powers[:, 0, 0] = values + slopes * (origins - first)
    powers[:, 0, 1] = slopes
    return Curve(breaks, powers, np.arange(len(breaks)))


def crossings(first: Curve, second: Curve) -> list[float]:
    """Where two linear curves on the same breaks cross, inside a piece."""
    gaps, slopes = (first.powers - second.powers)[:, 0, :2].T
    ends = np.hstack([-np.inf, first.breaks, np.inf])
    sloping = np.abs(slopes) > 1e-9 * np.abs(first.powers[:, 0, 1]).max()
    roots = np.append(ends[1], first.breaks) - gaps / np.where(sloping, slopes, np.inf)
    margins = 1e-9 * np.abs(first.breaks).max()
    return list(roots[sloping & (roots > ends[:-1] + margins) & (roots < ends[1:] - margins)])


@inlined
def locate(pieces: Pieces, slot: int, x: float) -> tuple[int, float]:
    """The piece that holds x, and x less that piece's origin."""
    piece = rank(pieces.breaks[slot], pieces.used[slot], x)
    return piece, x - pieces.breaks[slot, max(piece - 1, 0)]


@inlined
def cubic(pieces: Pieces, slot: int, piece: int, channel: int, x: float) -> tuple[float, float]:
    """Value and slope of one piece at a distance x from its origin."""
    p = pieces.powers[slot, piece, :, channel]
    return p[0] + x * (p[1] + x * (p[2] + x * p[3])), p[1] + x * (2 * p[2] + 3 * x * p[3])


@inlined
def evaluate(pieces: Pieces, slot: int, x: float) -> tuple[float, float]:
    """Value and slope of the first channel."""
    piece, offset = locate(pieces, slot, x)
    return cubic(pieces, slot, piece, 0, offset)


@kernel
def evaluate_all(pieces: Pieces, levels: Floats, channels: Floats, out: Floats) -> None:
    """The first slot at each level, its channels weighted by `channels`, (n, channel)."""
    for at in range(levels.size):
        piece, offset = locate(pieces, 0, levels[at])
        out[at] = 0.0
        for channel in range(pieces.powers.shape[3]):
            if channels[at, channel] != 0:
                out[at] += channels[at, channel] * cubic(pieces, 0, piece, channel, offset)[0]
