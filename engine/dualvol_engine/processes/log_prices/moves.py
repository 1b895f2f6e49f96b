"""One exact step of the log prices, under each control and from each node of a rule."""

import numpy as np

from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.processes.log_prices.correlations import Correlations

FEW_ASSETS = 8  # up to this many, a matrix for each state costs less than a product for all


class Mover:
    """States are (n, state), choices (n, option, ·) and normals (n or 1, node, asset)."""

    def __init__(self, period: Period, length: float, correlations: Correlations) -> None:
        self.period = period
        self.length = length
        self.correlations = correlations
        self.assets = period.assets
        self.deviations = np.sqrt(length) * np.maximum(period.vol_mid, 1e-6)  # typical ones

    def centres(self, states: Floats, sigma: Floats) -> Floats:
        """Where the step ends with no noise: (n, option, state), for σ (n, option, asset)."""
        centres = np.repeat(states[:, None], sigma.shape[1], axis=1).astype(float, copy=False)
        centres[..., : self.assets] += (self.period.carry - sigma**2 / 2) * self.length
        return centres

    def loadings(self, choices: Floats) -> Floats:
        """Of each log price on each normal: (n, option, asset, asset)."""
        roots = self.correlations.roots_of(choices[..., self.assets :])
        return np.asarray(np.sqrt(self.length) * choices[..., : self.assets, None] * roots)

    def __call__(self, states: Floats, choices: Floats, normals: Floats) -> Floats:
        assets = self.assets
        centres = self.centres(states, choices[..., : self.assets])
        if assets <= FEW_ASSETS:
            points = np.empty((*choices.shape[:2], normals.shape[1], states.shape[1]))
            _spread(centres, self.loadings(choices), np.ascontiguousarray(normals), points)
            return points
        shocks = self.correlations.mix(choices[..., assets:], normals)
        logs = np.sqrt(self.length) * choices[:, :, None, :assets] * shocks
        logs += centres[:, :, None, :assets]
        if states.shape[1] == assets:
            return np.asarray(logs)
        rest = np.repeat(centres[:, :, None, assets:], normals.shape[1], axis=2)
        return np.concatenate([logs, rest], axis=3)


@kernel
def _spread(centres: Floats, loadings: Floats, normals: Floats, points: Floats) -> None:
    assets = normals.shape[2]
    nodes = normals.shape[1]
    for row in range(len(points)):
        own = normals[min(row, len(normals) - 1)]
        for option in range(points.shape[1]):
            out = points[row, option]
            matrix = loadings[row, option]
            for i in range(points.shape[3]):
                centre = centres[row, option, i]
                for node in range(nodes):
                    out[node, i] = centre
            for i in range(assets):
                for j in range(assets):
                    loading = matrix[i, j]
                    for node in range(nodes):
                        out[node, i] += loading * own[node, j]
