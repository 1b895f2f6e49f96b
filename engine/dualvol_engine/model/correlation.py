"""Correlation as a diagonal plus a few factors, so that a product costs O(assets × factors)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import dot
from dualvol_engine.numerics.jit import inlined

_SAME_EIGENVALUE = 1e-11


@dataclass(frozen=True)
class Correlation:
    """ρ = level·I + Σₖ strengthₖ·qₖqₖᵀ, for orthonormal factors qₖ."""

    level: float
    factors: Floats  # (factor, asset)
    strengths: Floats  # (factor,)

    @classmethod
    def constant(cls, assets: int, value: float) -> "Correlation":
        """The same value for every pair: one factor."""
        return cls(1 - value, np.full((1, assets), assets**-0.5), np.array([assets * value]))

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Correlation":
        """Any symmetric matrix. Its most repeated eigenvalue becomes the diagonal."""
        values, vectors = np.linalg.eigh(matrix)
        alike = np.abs(values[:, None] - values) < _SAME_EIGENVALUE
        commonest = int(alike.sum(axis=1).argmax())
        kept = ~alike[commonest]
        level = float(values[commonest])
        return cls(level, np.ascontiguousarray(vectors[:, kept].T), values[kept] - level)

    @property
    def assets(self) -> int:
        return int(self.factors.shape[1])

    def matrix(self) -> Floats:
        return self.times(np.eye(self.assets))

    def times(self, vectors: Floats) -> Floats:
        """ρv for each v along the last axis."""
        return self._apply(vectors, self.level, self.strengths)

    def mix(self, normals: Floats) -> Floats:
        """Correlated normals from independent ones, by the symmetric square root."""
        root = np.sqrt(max(self.level, 0))
        return self._apply(
            normals, root, np.sqrt(np.maximum(self.level + self.strengths, 0)) - root
        )

    def principal_loadings(self) -> Floats:
        """β such that ββᵀ is the strongest factor's share of ρ; zero if there is none."""
        if not np.any(self.strengths > 0):
            return np.zeros(self.assets)
        strongest = int(self.strengths.argmax())
        loadings: Floats = np.sqrt(self.strengths[strongest]) * self.factors[strongest]
        return loadings

    def _apply(self, vectors: Floats, level: float, strengths: Floats) -> Floats:
        rows = vectors.reshape(-1, self.assets)
        result: Floats = ((rows @ self.factors.T) * strengths) @ self.factors
        result += level * rows
        return result.reshape(vectors.shape)


class Scenarios(NamedTuple):
    """Several correlations, packed for kernels."""

    levels: Floats  # (scenario,)
    factors: Floats  # (scenario, factor, asset)
    loadings: Floats  # (scenario, asset, factor): the transpose
    strengths: Floats  # (scenario, factor)


def pack(correlations: Sequence[Correlation]) -> Scenarios:
    count = max(len(each.strengths) for each in correlations)
    factors = np.zeros((len(correlations), count, correlations[0].assets))
    strengths = np.zeros(factors.shape[:2])
    for scenario, each in enumerate(correlations):
        factors[scenario, : len(each.strengths)] = each.factors
        strengths[scenario, : len(each.strengths)] = each.strengths
    levels = np.array([float(each.level) for each in correlations])
    return Scenarios(levels, factors, factors.transpose(0, 2, 1).copy(), strengths)


@inlined
def correlate(scenarios: Scenarios, scenario: int, vector: Floats, out: Floats) -> None:
    """out = ρ·vector."""
    level = scenarios.levels[scenario]
    for j in range(vector.size):
        out[j] = level * vector[j]
    for k in range(scenarios.strengths.shape[1]):
        factor = scenarios.factors[scenario, k]
        weight = scenarios.strengths[scenario, k] * dot(factor, vector)
        for j in range(vector.size):
            out[j] += weight * factor[j]
