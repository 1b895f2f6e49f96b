"""Correlation as a diagonal plus a few factors, so that a product costs O(assets × factors)."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import dot
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.jit import kernel

_SAME_EIGENVALUE = 1e-11
_LEAST_SPECIFIC = 1e-12  # variance of an asset that its loadings explain fully
_FEW_FACTORS = 4  # above this, many vectors at once go through BLAS


@dataclass(frozen=True)
class Correlation:
    """ρ = S(level·I + Σₖ strengthₖ·qₖqₖᵀ)S, for orthonormal factors qₖ and diagonal scales S."""

    level: float
    factors: Floats  # (factor, asset)
    strengths: Floats  # (factor,)
    scales: Floats  # (asset,)

    @classmethod
    def constant(cls, assets: int, value: float) -> "Correlation":
        """The same value for every pair: one factor."""
        factors = np.full((1, assets), assets**-0.5)
        return cls(1 - value, factors, np.array([assets * value], dtype=float), np.ones(assets))

    @classmethod
    def from_matrix(cls, matrix: Floats) -> "Correlation":
        """Any symmetric matrix. Its most repeated eigenvalue becomes the diagonal."""
        values, vectors = np.linalg.eigh(matrix)
        alike = np.abs(values[:, None] - values) < _SAME_EIGENVALUE
        commonest = int(alike.sum(axis=1).argmax())
        kept = ~alike[commonest]
        level = float(values[commonest])
        return cls(level, vectors[:, kept].T.copy(), values[kept] - level, np.ones(len(matrix)))

    @classmethod
    def from_loadings(cls, loadings: Floats) -> "Correlation":
        """ΛΛᵀ off the diagonal, for loadings Λ of shape (asset, factor)."""
        scales = np.sqrt(np.maximum(1 - np.sum(loadings**2, axis=1), _LEAST_SPECIFIC))
        vectors, singular, _ = np.linalg.svd(loadings / scales[:, None], full_matrices=False)
        return cls(1.0, vectors.T.copy(), singular**2, scales)

    @property
    def assets(self) -> int:
        return len(self.scales)

    def matrix(self) -> Floats:
        return self.times(np.eye(self.assets))

    def times(self, vectors: Floats) -> Floats:
        """ρv for each v along the last axis."""
        return self._apply(vectors * self.scales, self.level, self.strengths)

    def mix(self, normals: Floats) -> Floats:
        """Correlated normals from as many independent ones, along the last axis."""
        if 2 * len(self.strengths) > self.assets > _FEW_FACTORS:
            return (normals.reshape(-1, self.assets) @ self._dense_root).reshape(normals.shape)
        return self._times_root(normals)

    def symmetric_root(self) -> Floats:
        """R with RR = ρ. The root that `mix` applies is symmetric only if there are no scales."""
        plain = self if np.all(self.scales == 1) else Correlation.from_matrix(self.matrix())
        return plain.mix(np.eye(self.assets))

    def factored(self, most: int | None = None) -> Factored:
        """Exact with up to `most` factors. Otherwise the strongest ones, and a unit diagonal."""
        whole = Factored(np.full(self.assets, self.level), self.factors, self.strengths)
        if most is None or len(self.strengths) <= most:
            return whole.scaled(self.scales)
        leading = self.leading(most)
        strengths = np.maximum(leading.strengths, 0)
        factors = leading.factors * self.scales
        factors /= np.sqrt(np.maximum(strengths @ factors**2, 1))
        return Factored(1 - strengths @ factors**2, factors, strengths)

    def leading(self, most: int) -> "Correlation":
        """The strongest factors, with the others spread evenly. Its diagonal is only near one."""
        order = np.argsort(-self.strengths)
        rest = self.strengths[order[most:]].sum() / (self.assets - most)
        kept = order[:most]
        return Correlation(
            self.level + rest, self.factors[kept], self.strengths[kept] - rest, self.scales
        )

    def principal_loadings(self) -> Floats:
        """β such that ββᵀ is the strongest factor's share of ρ; zero if there is none."""
        if not np.any(self.strengths > 0):
            return np.zeros(self.assets)
        shares = np.sqrt(np.maximum(self.strengths, 0))[:, None] * self.factors * self.scales
        _, singular, directions = np.linalg.svd(shares, full_matrices=False)
        loadings: Floats = singular[0] * directions[0]
        return loadings

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Without the cached root."""
        return Correlation, (self.level, self.factors, self.strengths, self.scales)

    @functools.cached_property
    def _dense_root(self) -> Floats:
        return self._times_root(np.eye(self.assets))

    def _times_root(self, vectors: Floats) -> Floats:
        root = np.sqrt(max(self.level, 0))
        strengths = np.sqrt(np.maximum(self.level + self.strengths, 0)) - root
        return self._apply(vectors, root, strengths)

    def _apply(self, vectors: Floats, level: float, strengths: Floats) -> Floats:
        rows = np.ascontiguousarray(vectors.reshape(-1, self.assets))
        if len(strengths) > _FEW_FACTORS or self.assets == 1:  # which so compiles nothing
            common = (rows @ self.factors.T * strengths) @ self.factors
            result = self.scales * (level * rows + common)
        else:
            result = np.empty_like(rows)
            _apply_few(float(level), self.factors, strengths, self.scales, rows, result)
        return result.reshape(vectors.shape)


@kernel
def _apply_few(
    level: float, factors: Floats, strengths: Floats, scales: Floats, rows: Floats, out: Floats
) -> None:
    for at in range(rows.shape[0]):
        row = rows[at]
        result = out[at]
        for j in range(row.size):
            result[j] = level * scales[j] * row[j]
        for k in range(strengths.size):
            weight = strengths[k] * dot(factors[k], row)
            for j in range(row.size):
                result[j] += weight * scales[j] * factors[k, j]


class Scenarios(NamedTuple):
    """Several correlations, each diagonal + Σₖ strengthₖ·factorₖfactorₖᵀ, packed for kernels."""

    diagonals: Floats  # (scenario, asset)
    factors: Floats  # (scenario, factor, asset)
    loadings: Floats  # (scenario, asset, factor): the transpose
    strengths: Floats  # (scenario, factor)


def pack(correlations: Sequence[Correlation]) -> Scenarios:
    count = max(len(each.strengths) for each in correlations)
    factors = np.zeros((len(correlations), count, correlations[0].assets))
    strengths = np.zeros(factors.shape[:2])
    for scenario, each in enumerate(correlations):
        factors[scenario, : len(each.strengths)] = each.factors * each.scales
        strengths[scenario, : len(each.strengths)] = each.strengths
    diagonals = np.array([each.level * each.scales**2 for each in correlations])
    return Scenarios(diagonals, factors, factors.transpose(0, 2, 1).copy(), strengths)
