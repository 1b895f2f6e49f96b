"""Uncertain correlation for any payoff: each state gets the matrix that its cross-gammas ask for.

The cross-gammas Γ score a matrix by the Hamiltonian ½h·Σ Γᵢⱼρᵢⱼσᵢσⱼ. What a certificate shows that
any valid matrix could add to the best one found is the state's correlation slack, which the
regression and the dual both count. So the upper bound allows for the whole range.
"""

import numpy as np

from dualvol_engine.market.chosen import Chosen, Picked, Tailored
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.eigen import eigh

_MOST_TAILORED = (
    30  # assets; above it a matrix for each state costs too much, and only slack is added
)
_ITERATIONS = 60  # of ADMM, over the number of assets


class Correlations:
    """A choice of matrix is a row: which one it is, and then its own root.

    The matrices on hand give the assets' sum the least and the most variance. The number after
    theirs means the row's own.
    """

    def __init__(self, market: Period) -> None:
        assets = market.assets
        allowed = market.correlation_range
        on_hand = market.extreme_correlations(np.ones(assets))
        self.extremes = on_hand
        self.roots = np.array([each.symmetric_root() for each in on_hand])
        self.matrices = np.array([each.matrix() for each in on_hand])
        self.allowed = None if allowed is None or allowed.has_one_entry else allowed
        self.tailored = self.allowed is not None and assets <= _MOST_TAILORED
        self.assets = assets
        self.size = 1 + self.tailored * assets**2
        self.on_hand = np.pad(np.arange(len(on_hand))[:, None] * 1.0, [(0, 0), (0, self.size - 1)])
        if self.tailored:
            self.on_hand[:, 1:] = self.roots.reshape(len(on_hand), -1)

    def roots_of(self, choices: Floats) -> Floats:
        """(..., asset, asset), symmetric."""
        if self.tailored:
            return choices[..., 1:].reshape(*choices.shape[:-1], self.assets, self.assets)
        return self.roots[choices[..., 0].astype(int)]

    def matrices_of(self, choices: Floats) -> Floats:
        if self.tailored:
            return np.asarray(np.linalg.matrix_power(self.roots_of(choices), 2))
        return self.matrices[choices[..., 0].astype(int)]

    def chosen(self, choices: Floats) -> Chosen:
        """For choices (n, ·)."""
        if self.tailored:
            return Tailored(self.roots_of(choices))
        return Picked(self.extremes, choices[:, 0].astype(np.int64))

    def mix(self, choices: Floats, normals: Floats) -> Floats:
        """(n, option, node, asset), for choices (n, option, ·) and normals (n or 1, node, ·)."""
        if self.tailored:
            return normals[:, None] @ self.roots_of(choices)
        shocks = (normals @ self.roots[0])[:, None]
        if len(self.roots) == 1:
            return shocks
        return np.where(choices[:, :, None, :1] > 0, (normals @ self.roots[1])[:, None], shocks)

    def best(self, objectives: Floats, tolerances: Floats) -> tuple[Floats, Floats]:
        """Choices and their slack, for objectives (n, asset, asset). Slack within its tolerance
        may stand."""
        scores = np.tensordot(objectives, self.matrices, axes=([1, 2], [1, 2]))
        choices = self.on_hand[scores.argmax(axis=1)]
        scores = scores.max(axis=1)
        if self.allowed is None:
            return choices, np.zeros(len(choices))
        slack = np.maximum(self.allowed.ceiling(objectives, np.zeros(1)) - scores, 0)
        rows = np.flatnonzero(self.tailored & (slack > tolerances))
        if len(rows):
            iterations = max(_ITERATIONS // self.assets, 4)
            matrices, shortfalls = self.allowed.best_of_many(objectives[rows], iterations)
            gains = np.sum(objectives[rows] * matrices, axis=(1, 2)) - scores[rows]
            slack[rows] = np.maximum(shortfalls + np.minimum(gains, 0), 0)
            choices[rows[gains > 0], 0] = len(self.roots)
            choices[rows[gains > 0], 1:] = _roots(matrices[gains > 0])
        return choices, slack

    def perturbed(self, rng: np.random.Generator, chosen: Floats) -> Floats:
        """`chosen` is (path, n, ·). A third of the n get a random matrix."""
        count = chosen.shape[1]
        drawn = self.on_hand[rng.integers(len(self.roots), size=count)]
        if self.tailored:
            assert self.allowed is not None
            objectives = rng.standard_normal((count, self.assets, self.assets))
            matrices = self.allowed.best_of_many(objectives + objectives.swapaxes(1, 2), 1)[0]
            drawn[:, 0] = len(self.roots)
            drawn[:, 1:] = _roots(matrices)
        return np.where(rng.random((count, 1)) < 1 / 3, drawn, chosen)


def _roots(matrices: Floats) -> Floats:
    """Symmetric square roots, flattened."""
    values, vectors = eigh(matrices)
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)
    return roots.reshape(len(matrices), matrices.shape[1] ** 2)
