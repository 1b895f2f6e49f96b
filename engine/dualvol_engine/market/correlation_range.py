"""Correlation matrices with each entry in a range: a box cut by the positive semi-definite cone."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.eigen import eigh, least_eigenvalues

_VALID = -1e-11  # the smallest eigenvalue that still counts as zero
_SOLVED = -1e-8  # the same for a solver's answer, if the whole range is singular
_DEFINITE = 1e-3  # the smallest eigenvalue of a matrix that counts as definite
_LARGEST_PROGRAMME = 150  # assets


def smallest_eigenvalue(matrix: Floats) -> float:
    return float(np.linalg.eigvalsh(matrix)[0])


def _floor_eigenvalues(matrices: Floats, floor: float) -> Floats:
    values, vectors = eigh(matrices)
    return (vectors * np.maximum(values, floor)[..., None, :]) @ vectors.swapaxes(-1, -2)


def _solve(objective: Floats | None, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    from dualvol_engine.market.conic import maximise  # slow to import, and seldom needed

    return maximise(objective, low, high)


@dataclass(frozen=True)
class Optimum:
    """A valid matrix, and a proof of how much better any other can be."""

    matrix: Floats
    certificate: Floats  # see `CorrelationRange.ceiling`; zero if the matrix is a corner
    shortfall: float


@dataclass(frozen=True)
class CorrelationRange:
    """Objectives are symmetric, and a matrix ρ scores Σ objectiveᵢⱼ·ρᵢⱼ."""

    low: Floats  # (asset, asset), with a unit diagonal, as are the others
    high: Floats
    centre: Floats  # a valid matrix in the range, definite if there is one

    @property
    def has_one_entry(self) -> bool:
        """If so the range is a line, and its two ends span it."""
        return int(np.count_nonzero(self.low < self.high)) == 2

    def corner(self, objective: Floats) -> Floats:
        """The best matrix of the box alone. It need not be valid."""
        return np.where(objective > 0, self.high, np.where(objective < 0, self.low, self.centre))

    def ceiling(self, objective: Floats, certificate: Floats) -> Floats:
        """No valid matrix in the range scores more, whatever the semi-definite certificate Λ.

        That is because Σ Λᵢⱼρᵢⱼ ≥ 0, so adding Λ to the objective can only raise a score.
        """
        raised = objective + certificate
        middle = (self.high + self.low) / 2
        half = (self.high - self.low) / 2
        return np.tensordot(raised, middle, 2) + np.tensordot(np.abs(raised), half, 2)

    def best(self, objective: Floats) -> Optimum:
        """The corner if it is valid. Otherwise a semi-definite programme is solved or, for very
        many assets, the corner is only drawn in toward the centre."""
        corner = self.corner(objective)
        no_certificate = np.zeros_like(objective)
        if smallest_eigenvalue(corner) >= _VALID:
            return Optimum(corner, no_certificate, 0.0)
        matrices = [self._drawn_in(corner)]
        certificates = [no_certificate, _floor_eigenvalues(-objective, 0.0)]
        if len(corner) <= _LARGEST_PROGRAMME:
            matrix, multiplier = _solve(objective, self.low, self.high)
            matrices.append(self._repaired(matrix))
            certificates.append(_floor_eigenvalues(multiplier, 0.0))
        matrix = max(matrices, key=lambda each: float(np.sum(objective * each)))
        certificate = min(certificates, key=lambda each: float(self.ceiling(objective, each)))
        shortfall = self.ceiling(objective, certificate) - np.sum(objective * matrix)
        return Optimum(matrix, certificate, max(float(shortfall), 0.0))

    def best_of_many(self, objectives: Floats, iterations: int) -> tuple[Floats, Floats]:
        """Valid matrices and their shortfalls, for objectives (n, asset, asset).

        A solver call for each would take too long, so where the corner is not valid they share a
        few iterations of ADMM. The shortfalls are proved all the same.
        """
        matrices = self.corner(objectives)
        shortfalls = np.zeros(len(objectives))
        rows = np.flatnonzero(least_eigenvalues(matrices) < _VALID)
        if not len(rows):
            return matrices, shortfalls
        own = objectives[rows] * (self.low < self.high)
        corners = matrices[rows]
        width = np.sqrt(np.sum((self.high - self.low) ** 2))
        units = (np.sqrt(np.sum(own**2, axis=(1, 2), keepdims=True)) + 1e-300) / width
        boxed = corners
        multipliers = own / units
        for _ in range(iterations):
            aim = boxed - multipliers + own / units
            cone = _floor_eigenvalues(aim, 0.0)
            boxed = np.clip(cone + multipliers, self.low, self.high)
            multipliers = multipliers + cone - boxed
        found = np.stack([self._drawn_in(corners), self._drawn_in(self._projected(cone))])
        scores = np.sum(own * found, axis=(2, 3))
        matrices[rows] = found[scores.argmax(axis=0), np.arange(len(rows))]
        ceilings = np.minimum(self.ceiling(own, 0 * own), self.ceiling(own, units * (cone - aim)))
        shortfalls[rows] = np.maximum(ceilings - scores.max(axis=0), 0)
        return matrices, shortfalls

    def _projected(self, matrices: Floats) -> Floats:
        """Into the box. If every valid matrix is singular, first remove their common null space."""
        values, vectors = np.linalg.eigh(self.centre)
        kept = vectors[:, values > -_SOLVED]
        if kept.shape[1] < len(values):
            matrices = kept @ (kept.T @ matrices @ kept) @ kept.T
        return np.clip((matrices + matrices.swapaxes(-1, -2)) / 2, self.low, self.high)

    def _repaired(self, matrix: Floats) -> Floats:
        """A solver's answer, made valid."""
        for _ in range(50 * (smallest_eigenvalue(self.centre) < _DEFINITE)):
            before = matrix
            matrix = self._projected(_floor_eigenvalues(matrix, 0.0))
            if np.abs(matrix - before).max() < 1e-14:
                break
        return self._drawn_in(matrix)

    def _drawn_in(self, matrices: Floats) -> Floats:
        """The last valid matrix on the line from the centre to each."""
        values, vectors = np.linalg.eigh(self.centre)
        whitening = vectors / np.sqrt(np.where(values > -_SOLVED, values, -_SOLVED))
        moves = matrices - self.centre
        shrinking = -least_eigenvalues(whitening.T @ moves @ whitening)[..., None, None]
        return self.centre + moves / np.maximum(shrinking, 1.0)


def nearest_correlation(matrix: Floats) -> Floats:
    """In the Frobenius norm, by Higham's alternating projections with Dykstra's correction."""
    correction = np.zeros_like(matrix)
    for _ in range(500):
        cone = _floor_eigenvalues(matrix - correction, 0.0)
        correction += cone - matrix
        matrix = np.where(np.eye(len(cone), dtype=bool), 1.0, cone)
        if np.abs(np.diag(cone) - 1).max() < 1e-8:
            break
    scales = np.sqrt(np.diag(cone))
    cone = (cone + cone.T) / 2 / np.outer(scales, scales)
    np.fill_diagonal(cone, 1.0)
    return cone


def correlation_range(low: Floats, high: Floats) -> CorrelationRange | None:
    """None if no valid matrix is found in the box."""
    guesses = [(low + high) / 2, np.clip(np.eye(len(low)), low, high), high, low]
    for guess in guesses:
        if smallest_eigenvalue(guess) >= _DEFINITE:
            return CorrelationRange(low, high, guess)
    if len(low) <= _LARGEST_PROGRAMME and np.any(low < high):
        found = _solve(None, low, high)[0]
    else:
        found = guesses[0]
    for floor in (20 * _DEFINITE * (len(low) > _LARGEST_PROGRAMME), 0.0):
        for _ in range(int(np.clip(4e8 / len(low) ** 3, 10, 300))):  # alternating projections
            if smallest_eigenvalue(found) >= (_DEFINITE if floor else _VALID):
                return CorrelationRange(low, high, found)
            cone = _floor_eigenvalues(found, floor)
            found = np.clip((cone + cone.T) / 2, low, high)
    valid = [guess for guess in guesses if smallest_eigenvalue(guess) >= _VALID]
    valid += [found] * (smallest_eigenvalue(found) >= _SOLVED)
    return CorrelationRange(low, high, valid[0]) if valid else None
