"""Symmetric matrices held as a diagonal plus factors, for products with many vectors at once."""

import functools
from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import kernel


@dataclass(frozen=True)
class Factored:
    """diag(diagonal) + Σₖ strengthₖ·factorₖfactorₖᵀ."""

    diagonal: Floats  # (row,)
    factors: Floats  # (factor, row)
    strengths: Floats  # (factor,)

    @property
    def main_diagonal(self) -> Floats:
        return self.diagonal + self.strengths @ self.factors**2

    def scaled(self, scales: Floats) -> "Factored":
        """diag(scales)·self·diag(scales)."""
        return Factored(self.diagonal * scales**2, self.factors * scales, self.strengths)

    def hadamard(self, other: "Factored") -> "Factored":
        """The product entry by entry."""
        factors = (self.factors[:, None] * other.factors).reshape(-1, len(self.diagonal))
        strengths = np.outer(self.strengths, other.strengths).ravel()
        diagonal = self.main_diagonal * other.main_diagonal - strengths @ factors**2
        return Factored(diagonal, factors, strengths)

    def times(self, vectors: Floats, out: Floats) -> Floats:
        """The product with the columns of `vectors`, (row, n). Both arrays are contiguous."""
        if 2 * len(self.strengths) >= len(self.diagonal):
            return np.matmul(self._dense, vectors, out=out)
        if len(self.strengths) == 1:
            _outer_plus(
                self.diagonal, self._weighted[:, 0], self.factors[0] @ vectors, vectors, out
            )
        else:
            np.matmul(self._weighted, self.factors @ vectors, out=out)
            _plus(self.diagonal, vectors, out)
        return out

    def __reduce__(self) -> tuple[type, tuple[Floats, ...]]:
        """Without the cached arrays, which can be far larger."""
        return Factored, (self.diagonal, self.factors, self.strengths)

    @functools.cached_property
    def _weighted(self) -> Floats:
        return np.ascontiguousarray(self.factors.T * self.strengths)

    @functools.cached_property
    def _dense(self) -> Floats:
        return np.diag(self.diagonal) + (self.factors.T * self.strengths) @ self.factors


@kernel
def _plus(diagonal: Floats, vectors: Floats, out: Floats) -> None:
    for j in range(diagonal.size):
        scale, row, result = diagonal[j], vectors[j], out[j]
        for i in range(row.size):
            result[i] += scale * row[i]


@kernel
def _outer_plus(
    diagonal: Floats, left: Floats, right: Floats, vectors: Floats, out: Floats
) -> None:
    for j in range(diagonal.size):
        scale, loading, row, result = diagonal[j], left[j], vectors[j], out[j]
        for i in range(row.size):
            result[i] = scale * row[i] + loading * right[i]
