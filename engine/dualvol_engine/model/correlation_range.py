"""Correlation matrices with each entry in a range: a box cut by the positive semi-definite cone."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats

_VALID = -1e-11  # the smallest eigenvalue that still counts as zero
_LARGEST_PROGRAMME = 150  # assets


def smallest_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def _with_floor(matrix: Floats, floor: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor)) @ vectors.T


@dataclass(frozen=True)
class CorrelationRange:
    low: Floats  # (asset, asset), with a unit diagonal, as are the others
    high: Floats
    centre: Floats  # a valid matrix in the range, definite if one was found

    def corner(self, objective: Floats) -> Floats:
        """The maximiser of Σ objectiveᵢⱼ·ρᵢⱼ over the box alone. It need not be valid."""
        return np.where(objective > 0, self.high, np.where(objective < 0, self.low, self.centre))

    def best(self, objective: Floats) -> Floats:
        """A valid matrix in the range that maximises Σ objectiveᵢⱼ·ρᵢⱼ.

        Exact if the box's corner is valid. Otherwise a semi-definite programme is solved by
        ADMM or, for very many assets, the corner is only drawn in toward the centre.
        """
        matrix = self.corner(objective)
        if smallest_eigenvalue(matrix) >= _VALID:
            return matrix
        candidates = [self._drawn_in(matrix)]
        if len(matrix) <= _LARGEST_PROGRAMME:
            candidates.append(self._drawn_in(self._programme(objective, candidates[0])))
        return max(candidates, key=lambda each: float(np.sum(objective * each)))

    def _programme(self, objective: Floats, boxed: Floats) -> Floats:
        step = objective * (np.sqrt(len(boxed)) / np.linalg.norm(objective))
        multiplier = np.zeros_like(boxed)
        for _ in range(400):
            cone = _with_floor(boxed - multiplier + step, 0.0)
            previous, boxed = boxed, np.clip(cone + multiplier, self.low, self.high)
            multiplier += cone - boxed
            if max(np.abs(cone - boxed).max(), np.abs(boxed - previous).max()) < 1e-7:
                break
        return (boxed + boxed.T) / 2

    def _drawn_in(self, matrix: Floats) -> Floats:
        """The last valid matrix on the line from the centre to `matrix`."""
        values, vectors = np.linalg.eigh(self.centre)
        whitening = vectors / np.sqrt(np.maximum(values, 0) + 1e-13)
        shrinking = -smallest_eigenvalue(whitening.T @ (matrix - self.centre) @ whitening)
        return self.centre + (matrix - self.centre) / max(shrinking, 1.0)


def nearest_correlation(matrix: Floats) -> Floats:
    """In the Frobenius norm, by Higham's alternating projections with Dykstra's correction."""
    correction = np.zeros_like(matrix)
    for _ in range(500):
        cone = _with_floor(matrix - correction, 0.0)
        correction += cone - matrix
        matrix = np.where(np.eye(len(cone), dtype=bool), 1.0, cone)
        if np.abs(np.diag(cone) - 1).max() < 1e-8:
            break
    scales = np.sqrt(np.diag(cone))
    cone = (cone + cone.T) / 2 / np.outer(scales, scales)
    np.fill_diagonal(cone, 1.0)
    return cone


def correlation_range(low: Floats, high: Floats) -> CorrelationRange | None:
    """None if no valid matrix is found in the box, by simple guesses or alternating projections."""
    guesses = [(low + high) / 2, np.clip(np.eye(len(low)), low, high), high, low]
    smallest = [smallest_eigenvalue(guess) for guess in guesses]
    for least in (1e-3, _VALID):
        for guess, value in zip(guesses, smallest, strict=True):
            if value >= least:
                return CorrelationRange(low, high, guess)
        matrix = guesses[0]
        for _ in range(int(np.clip(4e8 / len(low) ** 3, 10, 3000))):
            cone = _with_floor(matrix, 20 * least if least > 0 else 0.0)
            previous, matrix = matrix, np.clip((cone + cone.T) / 2, low, high)
            if smallest_eigenvalue(matrix) >= least:
                return CorrelationRange(low, high, matrix)
            if np.abs(matrix - previous).max() < 1e-13:
                break
    return None
