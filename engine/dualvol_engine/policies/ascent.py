"""The best control for many assets, by a search on the continuation value itself."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.policies.hamiltonian import WORTHWHILE, gammas_at
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.processes.log_prices.moves import Mover

_PROBE = 0.5  # of a step's deviation, for differences of the value


@dataclass(frozen=True)
class Ascent:
    """On one step. The private methods improve `controls` and `values` in place."""

    next_value: ValueFunction
    continuation: Callable[[Floats, Choices], Floats]  # of states under options, (n, option)
    mover: Mover
    share: float  # the step's, of the contract's life

    def best(self, states: Floats, corners: Choices, at_kink: bool) -> tuple[Controls, Floats]:
        """The best corner, then the matrix and the volatilities that the value's gammas ask for."""
        tried = self.continuation(states, np.broadcast_to(corners, (len(states), *corners.shape)))
        controls = Controls.of(corners[tried.argmax(axis=1)])
        values = tried.max(axis=1)
        if self.mover.correlations.allowed is None:
            self._improve_volatilities(states, controls.choices, values)
            return controls, values
        centres = self._centres(states, controls.choices)
        gammas = gammas_at(self.next_value, self.mover, centres, at_kink)[1]
        self._correlate(states, controls, values, gammas, np.arange(len(states)))
        changed = self._improve_volatilities(states, controls.choices, values)
        self._correlate(states, controls, values, gammas, changed)
        return controls, values + controls.correlation_slack

    def _correlate(
        self, states: Floats, controls: Controls, values: Floats, gammas: Floats, rows: Ints
    ) -> None:
        """What a matrix promises is only slack, unless the continuation value confirms it."""
        assets = self.mover.assets
        correlations = self.mover.correlations
        sigma, held = np.hsplit(controls.choices[rows], [assets])
        objectives = gammas[rows] * sigma[:, :, None] * sigma[:, None] / 2
        objectives *= 1 - np.eye(assets)
        tolerances = 10 * WORTHWHILE * self.share * np.abs(values[rows])
        matrices, slack = correlations.best(objectives, tolerances)
        new, old = (correlations.roots_of(each) for each in (matrices, held))
        promises = np.sum(objectives * (new @ new - old @ old), axis=(1, 2))
        controls.correlation_slack[rows] = np.maximum(slack + promises, 0)
        tried = Controls.of(np.hstack([sigma, matrices]), slack)[promises > 0]
        rows = rows[promises > 0]
        found = self.continuation(states[rows], tried.choices[:, None])[:, 0]
        better = found > values[rows]
        controls[rows[better]] = tried[better]
        values[rows[better]] = found[better]

    def _improve_volatilities(self, states: Floats, choices: Choices, values: Floats) -> Ints:
        """Conditional-gradient steps, while they gain. Returns the rows that changed."""
        low = self.mover.period.vol_min
        high = self.mover.period.vol_max
        assets = self.mover.assets
        rows = np.arange(len(states) if np.any(low < high) else 0)
        before = values.copy()
        for _ in range(2):
            if not len(rows):
                break
            slopes = self._slopes(states[rows], choices[rows])
            moves = np.where(slopes > 0, high, low) - choices[rows, :assets]
            promising = np.sum(slopes * moves, axis=1) > WORTHWHILE * self.share * abs(values[rows])
            rows = rows[promising]
            moves = moves[promising]
            options = np.repeat(choices[rows, None], 2, axis=1)
            options[..., :assets] += np.array([[1.0], [0.4]]) * moves[:, None]
            tried = self.continuation(states[rows], options)
            better = tried.max(axis=1, initial=-np.inf) > values[rows]
            rows = rows[better]
            best = tried[better].argmax(axis=1)
            choices[rows], values[rows] = options[better, best], tried[better, best]
        return np.flatnonzero(values > before)

    def _centres(self, states: Floats, choices: Choices) -> Floats:
        return self.mover.centres(states, choices[:, None, : self.mover.assets])[:, 0]

    def _slopes(self, states: Floats, choices: Choices) -> Floats:
        """The continuation value's derivative in each volatility, from 4 values per asset.

        It is h·(Σᵢ fᵢⱼρᵢⱼσᵢ − σⱼfⱼ): a mixed difference along asset j and along its covariances.
        """
        assets = self.mover.assets
        length = self.mover.length
        bumps = _PROBE * self.mover.deviations
        centres = self._centres(states, choices)[:, None]
        signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        slopes = np.empty((len(states), assets))
        batch = max(2**16 // assets**2, 1)
        for start in range(0, len(states), batch):
            rows = slice(start, start + batch)
            sigma = choices[rows, :assets]
            roots = self.mover.correlations.roots_of(choices[rows, assets:])
            along = np.sqrt(length) * sigma[:, None] * (roots @ roots)
            points = np.tile(centres[rows], (4, 1, assets, 1))
            for point, (first, second) in zip(points, signs, strict=True):
                point[..., :assets] += first * along + second * np.diag(bumps)
            values = self.next_value(points.reshape(-1, points.shape[3]))
            values = values.reshape(4, -1, assets) / (4 * bumps)
            mixed, slope = np.tensordot([signs.prod(axis=1), signs[:, 1]], values, axes=1)
            slopes[rows] = np.sqrt(length) * mixed - length * sigma * slope
        return slopes
