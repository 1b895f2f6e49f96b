"""Symmetric matrices held as a diagonal plus factors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Factored:
    """diag(diagonal) + Σₖ strengthₖ·factorₖfactorₖᵀ."""

    diagonal: Floats  # (row,)
    factors: Floats  # (factor, row)
    strengths: Floats  # (factor,)

    @classmethod
    def triangular(cls, matrix: Floats) -> "Factored":
        """A semi-definite matrix as its Cholesky factors, half of whose entries are zero."""
        try:
            root: Any = np.linalg.cholesky(matrix).T
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(matrix)
            root = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T, mode="r")
        return cls(np.zeros(len(root)), root, np.ones(len(root)))

    @property
    def main_diagonal(self) -> Floats:
        return self.diagonal + self.strengths @ self.factors**2

    def dense(self) -> Floats:
        return np.diag(self.diagonal) + (self.factors.T * self.strengths) @ self.factors

    def scaled(self, scales: Floats) -> "Factored":
        """diag(scales)·self·diag(scales)."""
        return Factored(self.diagonal * scales**2, self.factors * scales, self.strengths)

    def compact(self) -> "Factored":
        """A semi-definite matrix, in the form that makes its products cheapest."""
        few = 2 * len(self.strengths) <= len(self.diagonal)
        return self if few else Factored.triangular(self.dense())

    def hadamard(self, other: "Factored") -> "Factored":
        """The compact product, entry by entry, of two semi-definite matrices."""
        if 2 * len(self.strengths) * len(other.strengths) > len(self.diagonal):
            return Factored.triangular(self.dense() * other.dense())
        factors = (self.factors[:, None] * other.factors).reshape(-1, len(self.diagonal))
        strengths = np.outer(self.strengths, other.strengths).ravel()
        diagonal = self.main_diagonal * other.main_diagonal - strengths @ factors**2
        return Factored(diagonal, factors, strengths)

    def rough_hadamard(self, other: "Factored", most: int) -> "Factored":
        """`hadamard` cut to `most` factors, with an exact diagonal. No strength may be negative."""
        first, second = (np.sqrt(each.strengths)[:, None] * each.factors for each in (self, other))
        factors = (first[:, None] * second).reshape(-1, len(self.diagonal))
        factors = np.linalg.eigh(factors @ factors.T)[1].T[::-1][:most] @ factors
        diagonal = self.main_diagonal * other.main_diagonal - np.sum(factors**2, axis=0)
        return Factored(diagonal, factors, np.ones(len(factors)))

    def times(self, vectors: Floats) -> Floats:
        """The product with the columns of `vectors`, (row, n)."""
        shared = (self.factors.T * self.strengths) @ (self.factors @ vectors)
        return self.diagonal[:, None] * vectors + shared
