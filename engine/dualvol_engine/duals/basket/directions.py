"""The directions in which a basket is fenced: its level, its features, and each asset's share.

Each is the gradient of that quantity in the log prices, at the state where a step starts. No one
asset moves the features of a broad index, so they need directions of their own.
"""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.bases.basket.features import Chart
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.processes.process import Shocks


def fence_shares(chart: Chart, assets: int) -> Floats:
    """Half for the level and the features, and half for the assets, however many they are."""
    own = 1 + np.count_nonzero(chart.mixing.any(axis=1))
    return np.append(np.full(own, 0.5 / own), np.full(assets, 0.5 / assets))


@dataclass(frozen=True)
class LogNoise:
    """The log prices' noise on one step: deviations × normals."""

    deviations: Floats  # (n, asset)
    normals: Floats  # (n, asset), correlated by each state's scenario
    correlations: list[Correlation]  # by scenario
    scenarios: Floats  # (n,)

    def along(self, directions: Floats) -> tuple[Shocks, Floats]:
        """For directions ([n,] direction, asset): the shocks, and their covariances with the
        normals, (n, direction, asset)."""
        risks = directions * self.deviations[:, None]
        if len(self.correlations) == 1:
            covariances = self.correlations[0].times(risks)
        else:
            covariances = np.empty_like(risks)
            for scenario, correlation in enumerate(self.correlations):
                rows = self.scenarios == scenario
                covariances[rows] = correlation.times(risks[rows])
        moves = np.vecdot(risks, self.normals[:, None])
        return Shocks(moves, np.maximum(np.vecdot(risks, covariances), 0)), covariances


@dataclass(frozen=True)
class BasketDirections:
    """For a batch of states. Asset j's share of the gross size has the direction eⱼ − shares."""

    gradients: Floats  # (n, 2 + feature, asset): the shares, the level's, and the features'

    @classmethod
    def at(cls, holdings: Floats, forms: list[Factored], chart: Chart) -> "BasketDirections":
        """`holdings` is (n, asset). The level is taken relative to the gross size."""
        level = holdings / np.abs(holdings).sum(axis=1, keepdims=True)
        by_sum = [level]  # of the sums' logarithms; only a long basket's features use this one
        for form in forms:
            exposures = level * form.times(level.T).T
            by_sum.append(exposures / (exposures.sum(axis=1, keepdims=True) / 2 + 1e-300))
        features = chart.mixing[chart.mixing.any(axis=1)] @ np.stack(by_sum, axis=1)
        return cls(np.concatenate([np.abs(level)[:, None], level[:, None], features], axis=1))

    def shocks(self, noise: LogNoise) -> Shocks:
        found, covariances = noise.along(self.gradients)
        moves = noise.deviations * noise.normals - found.moves[:, :1]
        variances = noise.deviations * (noise.deviations - 2 * covariances[:, 0])
        variances += found.variances[:, :1]
        # The share of an asset that is nearly the whole basket has only rounding left.
        moving = variances > 1e-10 * found.variances[:, :1]
        by_share = Shocks(moves * moving, variances * moving)
        return Shocks(found.moves[:, 1:], found.variances[:, 1:]).beside(by_share)

    def combined(self, weights: Floats) -> Floats:
        """(n, asset): the sum of the directions with those weights, (n, direction)."""
        own = self.gradients.shape[1] - 1
        by_share = weights[:, own:]
        mixture = np.hstack([-by_share.sum(axis=1, keepdims=True), weights[:, :own]])
        return np.asarray(by_share + (mixture[:, None] @ self.gradients)[:, 0])
