"""Whether prices touch a watched level between two dates, by a Brownian bridge.

The level is one or more faces: one for each asset of a best-of or worst-of, and otherwise one. The
gap to a face is in the logarithm, unless the underlying can be negative. Over a step it is a
Brownian motion with drift, exactly so but for a basket, whose weights are held still. Given gaps a
and b at the two ends, and the variance v, it touches zero with the chance exp(−2ab/v). The faces'
touches are joined by a normal copula, with the assets' correlation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.contracts.watch import Watch
from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.noise import normals_from

_NEGLIGIBLE = 30.0  # 2ab/v beyond which the chance of a touch, 1e-13, is rounding
_TINY = 1e-300


@dataclass(frozen=True)
class Passage:
    """One step of the prices on n paths."""

    before: Floats  # (n, asset)
    after: Floats
    diffusion: Diffusion
    noise: Floats  # (n,): any one draw of the step's, from which the bridge's own follows

    def pick(self, rows: Ints) -> "Passage":
        own = self.diffusion.pick(rows)
        return Passage(self.before[rows], self.after[rows], own, self.noise[rows])


class Gaps(NamedTuple):
    """To each face over a step, (n, face)."""

    starts: Floats
    ends: Floats
    drifts: Floats
    variances: Floats

    def chances(self) -> Floats:
        """Of a touch."""
        room = np.maximum(self.starts, 0) * np.maximum(self.ends, 0)
        return np.asarray(np.exp(-2 * room / self.variances))


class Crossing(NamedTuple):
    """Of the paths that came near a level."""

    rows: Ints
    passage: Passage
    gaps: Gaps
    faces: NDArray[np.bool_]  # (row, face): whether each was touched
    touched: NDArray[np.bool_]  # (row,): whether the level was


class Boundary:
    """A watched level of an underlying, which is on some `assets` of the market, or on all."""

    def __init__(
        self, underlying: Underlying, watch: Watch, lognormal: bool, assets: Ints | None = None
    ) -> None:
        self.underlying = underlying
        self.watch = watch
        self.lognormal = lognormal
        self.assets = slice(None) if assets is None else assets
        self.side = -1 if watch.above else 1
        self.is_sum = underlying.kind == "basket"
        self.logarithmic = lognormal and not (self.is_sum and underlying.weights.min() < 0)
        # The worst rises through a level only once every asset has, and the best falls likewise.
        self.takes_all = underlying.is_rainbow and (underlying.kind == "min") == watch.above

    def gaps(self, prices: Floats) -> Floats:
        """(n, face): positive on the side that it is watched from."""
        underlying = self.underlying
        own = prices[:, self.assets]
        levels = (
            own * underlying.weights if underlying.is_rainbow else underlying.level(own)[:, None]
        )
        if not self.logarithmic:
            return self.side * (levels - self.watch.level)
        logs = np.log(np.maximum(levels, _TINY)) - np.log(max(self.watch.level, _TINY))
        return np.asarray(self.side * logs)

    def nearest(self, gaps: Floats) -> Ints:
        """(n,): the face that decides which side the underlying is on."""
        return np.asarray(gaps.argmax(axis=1) if self.takes_all else gaps.argmin(axis=1))

    def is_beyond(self, prices: Floats) -> NDArray[np.bool_]:
        return self.watch.is_beyond(self.underlying.level(prices[:, self.assets]))

    def gradients(self, prices: Floats, faces: Ints | None = None) -> Floats:
        """(n, asset): of one gap on each path, in the log prices or, if normal, in the prices."""
        weights = self.underlying.weights
        if self.underlying.is_rainbow:
            own = 1.0 * (np.arange(len(weights)) == np.asarray(faces)[:, None])
        elif self.is_sum and self.lognormal:
            own = prices[:, self.assets] * weights
            own = own / own.sum(axis=1, keepdims=True) if self.logarithmic else own
        else:
            own = weights
        found = np.zeros(prices.shape)
        found[:, self.assets] = self.side * own
        return found

    def moves(self, prices: Floats, diffusion: Diffusion) -> tuple[Floats, Floats]:
        """The gaps' drifts and variances over a step, (n, face)."""
        drifts = diffusion.drifts(prices)
        variances = diffusion.deviations**2
        if self.underlying.is_rainbow:
            return self.side * drifts[:, self.assets], variances[:, self.assets]
        gradients = self.gradients(prices)
        variance = np.vecdot(gradients, diffusion.covariances(gradients))
        drift = np.vecdot(gradients, drifts)
        if self.is_sum and self.lognormal:  # by Itô's lemma
            drift += (np.vecdot(gradients, variances) - self.side * self.logarithmic * variance) / 2
        return drift[:, None], np.maximum(variance, _TINY**0.5)[:, None]

    def mirrored(
        self, prices: Floats, diffusion: Diffusion, gradients: Floats, pushes: Floats
    ) -> Floats:
        """The prices, moved as the noise that drives one face moves them on average.

        `pushes`, (n,), are the changes in that gap, over its variance.
        """
        moves = pushes[:, None] * diffusion.covariances(gradients)
        return np.asarray(prices * np.exp(moves) if self.lognormal else prices + moves)

    def crossing(self, passage: Passage) -> Crossing:
        rows = self._near(passage)
        passage = passage.pick(rows)
        gaps = self._gaps_over(passage)
        if self.underlying.is_rainbow:
            independent = normals_from(passage.noise, 2, passage.before.shape[1])
            normals = passage.diffusion.correlation.mix(independent)[:, self.assets]
        else:
            normals = normals_from(passage.noise, 1)
        # Levels on opposite sides take opposite tails of one draw.
        faces = ndtr(self.side * normals) <= gaps.chances()
        touched = faces.all(axis=1) if self.takes_all else faces.any(axis=1)
        return Crossing(rows, passage, gaps, faces, touched | self.is_beyond(passage.after))

    def touched(self, passage: Passage) -> Ints:
        """The rows on which it is."""
        crossing = self.crossing(passage)
        return crossing.rows[crossing.touched]

    def _near(self, passage: Passage) -> Ints:
        """By a bound on the variance, which needs no correlation."""
        deviations = passage.diffusion.deviations
        if self.underlying.is_rainbow:
            most = deviations[:, self.assets]
        else:
            most = np.vecdot(np.abs(self.gradients(passage.before)), deviations)[:, None]
        starts, ends = (np.maximum(self.gaps(each), 0) for each in (passage.before, passage.after))
        near = 2 * starts * ends <= _NEGLIGIBLE * most**2
        return np.flatnonzero(near.any(axis=1))

    def _gaps_over(self, passage: Passage) -> Gaps:
        before = passage.before
        starts = self.gaps(before)
        drifts, variances = self.moves(before, passage.diffusion)
        if not (self.is_sum and self.lognormal):
            return Gaps(starts, self.gaps(passage.after), drifts, variances)
        shocks = np.log(passage.after / before) - passage.diffusion.drifts(before)
        ends = starts + drifts + np.vecdot(self.gradients(before), shocks)[:, None]
        return Gaps(starts, ends, drifts, variances)
