"""A value function of (u, z), and its restriction to the underlying for given running states."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dualvol_engine.bases.slots import Slots
from dualvol_engine.bases.splines.knots import with_kinks
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.basis import b_splines
from dualvol_engine.numerics.splines.penalty import StateAxis
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.splines.sums import with_added

_COVERED = 3.0  # standard deviations of the sample of z


def knots_spanning(sample: Floats, spans: int, kinks: list[float], repeats: int) -> Floats:
    """For `Axis`: none if the sample does not vary."""
    low, high = np.quantile(sample, ndtr([-_COVERED, _COVERED]))
    if high - low <= 1e-9 * abs(high):
        return np.zeros(0)
    if not spans:
        return np.array([low, high])
    # Mostly quantiles; the even part separates the knots where the sample has an atom.
    quantiles = np.quantile(sample, ndtr(np.linspace(-_COVERED, _COVERED, spans + 1)))
    even = 1.0 if (low, high) == (sample.min(), sample.max()) else 0.2  # with no tails, all of it
    knots = (1 - even) * quantiles + even * np.linspace(low, high, spans + 1)
    knots = np.pad(knots, 3, mode="edge")
    margin = 1e-3 * (high - low)
    inside = [kink for kink in kinks if low + margin < kink < high - margin]
    return with_kinks(knots, np.array(inside[:4]), repeats)


@dataclass(frozen=True)
class Axis:
    """A basis in z: cubic B-splines continued linearly; for two knots a line, for none 1."""

    knots: Floats

    @property
    def size(self) -> int:
        return 2 if len(self.knots) == 2 else max(len(self.knots) - 4, 1)

    @property
    def parts(self) -> list[StateAxis]:
        return [StateAxis(self.size, self.knots if self.size > 2 else None)]

    def weights(self, z: Floats) -> tuple[Ints, Floats]:
        """The first basis function that is not zero at each z, and the values from it on."""
        if not len(self.knots):
            return np.zeros(len(z), np.int64), np.ones((len(z), 1))
        if len(self.knots) == 2:
            shares = (z - self.knots[0]) / np.ptp(self.knots)
            return np.zeros(len(z), np.int64), np.column_stack([1 - shares, shares])
        first = np.empty(len(z), np.int64)
        weights = np.empty((len(z), 4))
        _weights(self.knots, np.ascontiguousarray(z), first, weights)
        return first, weights

    def design(self, z: Floats) -> Floats:
        """(n, size)."""
        first, weights = self.weights(z)
        design = np.zeros((len(z), self.size))
        np.put_along_axis(design, first[:, None] + np.arange(weights.shape[1]), weights, axis=1)
        return design


@dataclass(frozen=True)
class Plane:
    """The products of two such bases, for a z of two columns."""

    first: Axis
    second: Axis

    @property
    def size(self) -> int:
        return self.first.size * self.second.size

    @property
    def parts(self) -> list[StateAxis]:
        return self.first.parts + self.second.parts

    def weights(self, z: Floats) -> tuple[Ints, Floats]:
        return np.zeros(len(z), np.int64), self.design(z)

    def design(self, z: Floats) -> Floats:
        products = self.first.design(z[:, 0])[:, :, None] * self.second.design(z[:, 1])[:, None]
        return products.reshape(len(z), -1)


@kernel
def _weights(knots: Floats, z: Floats, first: Ints, weights: Floats) -> None:
    low = knots[0]
    high = knots[-1]
    for at in range(z.size):
        first[at], values = b_splines(knots, min(max(z[at], low), high))
        below = 3 * min(z[at] - low, 0.0) / (knots[4] - low)
        above = 3 * max(z[at] - high, 0.0) / (high - knots[-5])
        for k, slope in enumerate((-below, below, -above, above)):
            weights[at, k] = values[k] + slope


class Surface:
    """Pieces in u whose channels are (z's basis function, the dynamics' own channel), and any
    `known` function of the underlying that is added to them."""

    def __init__(self, pieces: Pieces, axis: Axis | Plane | Slots, known: Pieces | None) -> None:
        self.pieces = pieces
        self.axis = axis
        self.known = known
        size = axis.size
        count = pieces.breaks.shape[1]
        self._powers = pieces.powers[0].reshape(count + 1, 4, size, -1).transpose(2, 0, 1, 3).copy()
        self._jumps = pieces.jumps[0].reshape(4, count, size, -1).transpose(2, 0, 1, 3).copy()

    def restrict(self, shift: Floats, scale: Floats, z: Floats) -> Pieces:
        """Pieces in the underlying U, one slot for each u = shift + scale·U and z."""
        source = self.pieces
        count = len(z)
        breaks = (source.breaks - shift[:, None]) / scale[:, None]
        powers, jumps = (np.empty((count, *each.shape[1:])) for each in (self._powers, self._jumps))
        flat = [each.reshape(len(each), -1) for each in (self._powers, self._jumps, powers, jumps)]
        _contract(*self.axis.weights(z), scale, powers.shape[3], *flat)
        used, rough = (np.repeat(each, count, axis=0) for each in (source.used, source.rough))
        found = Pieces(used, breaks, np.log(np.maximum(breaks, 1e-300)), powers, jumps, rough)
        return found if self.known is None else with_added(found, self.known)


@kernel
def _contract(
    first: Ints,
    weights: Floats,
    scales: Floats,
    channels: int,
    all_powers: Floats,
    all_jumps: Floats,
    powers: Floats,
    jumps: Floats,
) -> None:
    quarter = jumps.shape[1] // 4
    for at in range(scales.size):
        for source, out in ((all_powers, powers[at]), (all_jumps, jumps[at])):
            for i in range(out.size):
                out[i] = 0.0
            for k in range(weights.shape[1]):
                row = source[first[at] + k]
                weight = weights[at, k]
                for i in range(out.size if weight != 0 else 0):
                    out[i] += weight * row[i]
        factor = 1.0
        for order in range(1, 4):
            factor *= scales[at]
            of_order = jumps[at, order * quarter :]
            for i in range(quarter):
                of_order[i] *= factor
            for channel in range(order * channels, (order + 1) * channels):
                for i in range(channel, powers.shape[1], 4 * channels):
                    powers[at, i] *= factor
