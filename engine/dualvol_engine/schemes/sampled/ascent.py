"""The best control for many assets, by a search on the continuation value itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.sampled.expectation import Value
from dualvol_engine.schemes.sampled.hamiltonian import WORTHWHILE, gammas_at
from dualvol_engine.schemes.sampled.moves import Mover

_PROBE = 0.5  # of a step's deviation, for differences of the value


@dataclass(frozen=True)
class Ascent:
    """On one step. The private methods improve `controls` and `values` in place."""

    later: Value
    worth: Callable[[Floats, Floats], Floats]  # of states under options, (n, option)
    mover: Mover
    share: float  # the step's, of the contract's life

    def best(self, states: Floats, corners: Floats, rough: bool) -> tuple[Floats, Floats]:
        """The best corner, then the matrix and the volatilities that the value's bends ask for."""
        worths = self.worth(states, np.broadcast_to(corners, (len(states), *corners.shape)))
        controls, values = corners[worths.argmax(axis=1)], worths.max(axis=1)
        inputs = states, controls, values
        if self.mover.correlations.allowed is None:
            self._improve_volatilities(*inputs)
            return controls, values
        gammas = gammas_at(self.later, self.mover, self._centres(states, controls), rough)[1]
        self._correlate(*inputs, gammas, np.arange(len(states)))
        self._correlate(*inputs, gammas, self._improve_volatilities(*inputs))
        return controls, values + controls[:, self.mover.assets + 1]

    def _correlate(
        self, states: Floats, controls: Floats, values: Floats, gammas: Floats, rows: Ints
    ) -> None:
        """A matrix that the continuation value does not confirm is only credited."""
        assets, correlations, tried = self.mover.assets, self.mover.correlations, controls[rows]
        objectives = gammas[rows] * tried[:, :assets, None] * tried[:, None, :assets] / 2
        objectives *= 1 - np.eye(assets)
        tolerances = 10 * WORTHWHILE * self.share * np.abs(values[rows])
        tried[:, assets:] = correlations.best(objectives, tolerances)
        roots = [correlations.roots_of(each[:, assets:]) for each in (tried, controls[rows])]
        promises = np.sum(objectives * (roots[0] @ roots[0] - roots[1] @ roots[1]), axis=(1, 2))
        controls[rows, assets + 1] = np.maximum(tried[:, assets + 1] + promises, 0)
        differs = promises > 0
        rows, tried = rows[differs], tried[differs]
        worths = self.worth(states[rows], tried[:, None])[:, 0]
        better = worths > values[rows]
        controls[rows[better]], values[rows[better]] = tried[better], worths[better]

    def _improve_volatilities(self, states: Floats, controls: Floats, values: Floats) -> Ints:
        """Conditional-gradient steps, while they gain. Returns the rows that changed."""
        low, high, assets = self.mover.period.vol_min, self.mover.period.vol_max, self.mover.assets
        rows, before = np.arange(len(states) if np.any(low < high) else 0), values.copy()
        for _ in range(2):
            if not len(rows):
                break
            slopes = self._slopes(states[rows], controls[rows])
            moves = np.where(slopes > 0, high, low) - controls[rows, :assets]
            promising = np.sum(slopes * moves, axis=1) > WORTHWHILE * self.share * abs(values[rows])
            rows, moves = rows[promising], moves[promising]
            options = np.repeat(controls[rows, None], 2, axis=1)
            options[..., :assets] += np.array([[1.0], [0.4]]) * moves[:, None]
            worths = self.worth(states[rows], options)
            better = worths.max(axis=1, initial=-np.inf) > values[rows]
            rows, best = rows[better], worths[better].argmax(axis=1)
            controls[rows], values[rows] = options[better, best], worths[better, best]
        return np.flatnonzero(values > before)

    def _centres(self, states: Floats, controls: Floats) -> Floats:
        return self.mover.centres(states, controls[:, None, : self.mover.assets])[:, 0]

    def _slopes(self, states: Floats, controls: Floats) -> Floats:
        """The continuation value's derivative in each volatility, from 4 values per asset.

        It is h·(Σᵢ fᵢⱼρᵢⱼσᵢ − σⱼfⱼ): a mixed difference along asset j and along its covariances.
        """
        assets, length, bumps = self.mover.assets, self.mover.length, _PROBE * self.mover.deviations
        centres = self._centres(states, controls)[:, None]
        signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        slopes, batch = np.empty((len(states), assets)), max(2**16 // assets**2, 1)
        for start in range(0, len(states), batch):
            rows = slice(start, start + batch)
            sigma = controls[rows, :assets]
            roots = self.mover.correlations.roots_of(controls[rows, assets:])
            along = np.sqrt(length) * sigma[:, None] * (roots @ roots)
            points = np.tile(centres[rows], (4, 1, assets, 1))
            for point, (first, second) in zip(points, signs, strict=True):
                point[..., :assets] += first * along + second * np.diag(bumps)
            values = self.later(points.reshape(-1, points.shape[3]))
            values = values.reshape(4, -1, assets) / (4 * bumps)
            mixed, slope = np.tensordot([signs.prod(axis=1), signs[:, 1]], values, axes=1)
            slopes[rows] = np.sqrt(length) * mixed - length * sigma * slope
        return slopes
