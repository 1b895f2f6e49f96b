"""A value function of (u, z), and its sections: the splines in the underlying at given z."""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.bases.running.tensor import Axis, Plane
from dualvol_engine.bases.slots import Slots
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.splines.mixture import mixture
from dualvol_engine.numerics.splines.pieces import Pieces

_BATCH_NUMBERS = 2**18  # in a batch's polynomials, so that they stay in the cache


class Surface:
    """From pieces in u whose channels are (z's basis function, the dynamics' own channel), and any
    `known` function of the underlying that is added to them."""

    def __init__(self, pieces: Pieces, axis: Axis | Plane | Slots, known: Pieces | None) -> None:
        self.axis = axis
        self.known = known
        self.breaks = pieces.breaks[0]
        self.rough = pieces.rough[0]

        def by_function(table: Floats) -> Floats:
            return np.moveaxis(table.reshape(*table.shape[:-1], axis.size, -1), -2, 0).copy()

        self.powers = by_function(pieces.powers[0])  # (function, piece, order, channel)
        self.cubes = by_function(pieces.jumps[0, 3])  # (function, break, channel)
        # (function, order, rough break, channel): elsewhere only the third derivative jumps.
        self.kinks = by_function(pieces.jumps[0, :3][:, self.rough[:-1]])

    def values(self, u: Floats, z: Floats, channels: Floats) -> Floats:
        """Without the known function. `channels` is (n, channel)."""
        out = np.empty(len(u))
        _evaluate(self.breaks, self.powers, u, *self.axis.weights(z), channels, out)
        return out

    def sections(self, shift: Floats, scale: Floats, z: Floats) -> Iterator[tuple[slice, Pieces]]:
        """In batches: pieces in the underlying U, one slot for each u = shift + scale·U and z.

        Each batch overwrites the last.
        """
        firsts, weights = self.axis.weights(z)
        batches = -(-len(z) * self.powers[0].size // _BATCH_NUMBERS)
        size = -(-len(z) // max(batches, 1))
        room = self._room(size)
        factors = np.empty(self.powers[0].size + self.cubes[0].size)
        for start in range(0, len(z), max(size, 1)):
            rows = slice(start, start + size)
            out = Pieces._make(each[: len(z) - start] for each in room)
            tables = self.breaks, self.powers, self.cubes, self.kinks
            _restrict(*tables, shift[rows], scale[rows], firsts[rows], weights[rows], factors, out)
            np.log(out.logs, out=out.logs)
            yield rows, out if self.known is None else mixture(out, 1.0, self.known, 1.0)

    def _room(self, slots: int) -> Pieces:
        count = len(self.breaks)
        return Pieces(
            used=np.full(slots, count),
            breaks=np.empty((slots, count)),
            logs=np.empty((slots, count)),
            powers=np.empty((slots, *self.powers.shape[1:])),
            jumps=np.zeros((slots, 4, *self.cubes.shape[1:])),
            rough=self.rough[None].repeat(slots, axis=0),
        )


@kernel
def _evaluate(
    breaks: Floats,
    powers: Floats,
    u: Floats,
    firsts: Ints,
    weights: Floats,
    channels: Floats,
    out: Floats,
) -> None:
    for at in range(u.size):
        piece = rank(breaks, breaks.size, u[at])
        x = u[at] - breaks[max(piece - 1, 0)]
        total = 0.0
        for k in range(weights.shape[1]):
            p = powers[firsts[at] + k, piece]
            for c in range(channels.shape[1] if weights[at, k] != 0 else 0):
                value = p[0, c] + x * (p[1, c] + x * (p[2, c] + x * p[3, c]))
                total += weights[at, k] * channels[at, c] * value
        out[at] = total


@kernel
def _restrict(
    breaks: Floats,
    powers: Floats,
    cubes: Floats,
    kinks: Floats,
    shifts: Floats,
    scales: Floats,
    firsts: Ints,
    weights: Floats,
    factors: Floats,
    out: Pieces,
) -> None:
    """It leaves in `out.logs` what to take the logarithm of. `factors` is scratch."""
    of_powers = factors[: powers[0].size]
    of_cubes = factors[powers[0].size :]
    for at in range(scales.size):
        scale = scales[at]
        if at == 0 or scale != scales[at - 1]:
            _fill_factors(scale, powers.shape[3], of_powers, of_cubes)
        for i in range(breaks.size):
            out.breaks[at, i] = level = (breaks[i] - shifts[at]) / scale
            out.logs[at, i] = max(level, 1e-300)
        _blend(powers, firsts[at], weights[at], of_powers, out.powers[at])
        _blend(cubes, firsts[at], weights[at], of_cubes, out.jumps[at, 3])
        for order, factor in enumerate((1.0, scale, scale * scale)):
            for rough in range(kinks.shape[2]):
                for channel in range(kinks.shape[3]):
                    jump = 0.0
                    for k in range(weights.shape[1]):
                        jump += weights[at, k] * kinks[firsts[at] + k, order, rough, channel]
                    out.jumps[at, order, out.rough[at, rough], channel] = factor * jump


@routine
def _fill_factors(scale: float, channels: int, of_powers: Floats, of_cubes: Floats) -> None:
    """Each coefficient's power of the scale."""
    for order, factor in enumerate((1.0, scale, scale * scale, scale * scale * scale)):
        for channel in range(order * channels, (order + 1) * channels):
            for i in range(channel, of_powers.size, 4 * channels):
                of_powers[i] = factor
    for i in range(of_cubes.size):
        of_cubes[i] = scale * scale * scale


@routine
def _blend(table: Floats, first: int, weights: Floats, factors: Floats, out: Floats) -> None:
    """The weighted sum of the table's rows from `first` on, four in a pass, times the factors."""
    last = weights.size - 1
    flat = out.flat
    for k in range(0, weights.size, 4):
        a = table[first + k].flat
        b = table[first + min(k + 1, last)].flat
        c = table[first + min(k + 2, last)].flat
        d = table[first + min(k + 3, last)].flat
        p = weights[k]
        q = weights[k + 1] if k + 1 <= last else 0.0
        r = weights[k + 2] if k + 2 <= last else 0.0
        s = weights[k + 3] if k + 3 <= last else 0.0
        if k == 0:
            for i in range(factors.size):
                flat[i] = factors[i] * (p * a[i] + q * b[i] + r * c[i] + s * d[i])
        elif p != 0 or q != 0 or r != 0 or s != 0:
            for i in range(factors.size):
                flat[i] += factors[i] * (p * a[i] + q * b[i] + r * c[i] + s * d[i])
