"""Bases in z, the coordinate of a running state that takes many values."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from dualvol_engine.bases.splines.knots import with_kinks
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.basis import b_splines
from dualvol_engine.numerics.splines.penalty import StateAxis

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
        first, weights = self.first.weights(z[:, 0])
        products = weights[:, :, None] * self.second.design(z[:, 1])[:, None]
        return first * self.second.size, products.reshape(len(z), -1)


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
