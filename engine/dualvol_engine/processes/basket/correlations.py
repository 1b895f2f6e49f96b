"""Uncertain correlation for a basket: a few matrices to move by, and a proof for all the rest.

At each state the value's cross-gammas Γ score a matrix by the Hamiltonian ½h·Σ Γᵢⱼρᵢⱼσᵢσⱼ. The
policy takes the best matrix on hand. The most that any valid matrix in the range can add to that
is the state's correlation slack, which the regression and the dual both count. So the upper bound
allows for the whole range, and matrices that are missing widen the duality gap.
"""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.jit import kernel

_FEW_ASSETS = 30  # up to this many, there are also matrices for where gamma changes sign


@dataclass(frozen=True)
class Cover:
    low: Floats  # (asset, asset)
    high: Floats
    matrices: Floats  # (scenario, asset, asset)
    certificates: Floats  # (2, asset, asset): of the first and the last, for unit risks
    cornered: tuple[bool, bool]  # whether those two are the box's own best corners

    def assess(
        self, left: Floats, right: Floats, held: Floats, sigma: Floats
    ) -> tuple[Ints, Floats]:
        """The best matrix on hand and the correlation slack, for hΓᵢⱼ = Σₐ leftₐᵢ·rightₐⱼ.

        The batch is on the last axis. Unless its matrix is plainly a corner, a state costs O(d²).
        """
        units = np.where(held == 0, 1.0, held)
        gamma, spread = _typical_and_spread(left / units, right / units, np.abs(held))
        best = (len(self.matrices) - 1) * (gamma > 0)
        slack = np.zeros(len(gamma))
        cornered = np.where(gamma > 0, self.cornered[1], self.cornered[0])
        rows = np.flatnonzero(~cornered | (np.abs(gamma) < spread))
        if len(rows):
            left, right, risks = (each[..., rows] * sigma[:, rows] for each in (left, right, held))
            shares = np.array([np.maximum(-gamma[rows], 0), np.maximum(gamma[rows], 0)])
            scores = np.zeros((len(self.matrices), len(rows)))
            ceilings = np.zeros((2, len(rows)))
            left, right, risks = map(np.ascontiguousarray, (left, right, risks))
            _score(
                self.low,
                self.high,
                self.matrices,
                self.certificates,
                left,
                right,
                risks,
                shares,
                np.empty(len(rows)),
                scores,
                ceilings,
            )
            best[rows] = scores.argmax(axis=0)
            slack[rows] = np.maximum(ceilings.min(axis=0) - scores.max(axis=0), 0)
        return best, slack


@dataclass(frozen=True)
class Matrices:
    """They start with that of least variance today, and end with that of most."""

    correlations: list[Correlation]
    cover: Cover | None  # none is needed if they span the range


def matrices_for(market: Period, held: Floats) -> Matrices:
    allowed = market.correlation_range
    if allowed is None or allowed.has_one_entry:
        return Matrices(market.extreme_correlations(held), None)
    risks = held * np.maximum(market.vol_mid, 1e-9)
    variance = np.outer(risks, risks)
    least = allowed.best(-variance)
    most = allowed.best(variance)
    matrices = [least.matrix, most.matrix]
    if market.assets <= _FEW_ASSETS:
        # Where gamma is small, Γ follows each asset's covariance with the basket.
        betas = market.vol_mid * market.correlation.times(risks)
        betas -= np.abs(held) @ betas / np.abs(held).sum()
        for sign in (-1, 1):
            mixed = allowed.best(sign * variance * np.add.outer(betas, betas)).matrix
            if not any(np.allclose(mixed, each) for each in matrices):
                matrices.insert(-1, mixed)
    units = np.where(risks == 0, np.inf, risks)
    certificates = np.array([least.certificate, most.certificate]) / np.outer(units, units)
    cornered = (
        np.array_equal(least.matrix, allowed.corner(-variance)),
        np.array_equal(most.matrix, allowed.corner(variance)),
    )
    cover = Cover(allowed.low, allowed.high, np.array(matrices), certificates, cornered)
    return Matrices([Correlation.from_matrix(each) for each in matrices], cover)


def cross_gammas(
    forms: list[Factored], held: Floats, hessian: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """Γᵢⱼ = Σₐ leftₐᵢ·rightₐⱼ off the diagonal, from the value's derivatives in the sums."""
    at = 1 + len(forms)
    left, right = np.empty((2, at + sum(len(form.strengths) for form in forms), *held.shape))
    left[:at] = [held, *(held * form.times(held) for form in forms)]
    np.einsum("mki,kji->mji", hessian, left[:at], out=right[:at])
    for form, slope in zip(forms, slopes[1:], strict=True):
        own = slice(at, at := at + len(form.strengths))
        np.multiply(form.factors[..., None], held, out=left[own])
        np.multiply(left[own], form.strengths[:, None, None] * slope, out=right[own])
    return left, right


def _typical_and_spread(left: Floats, right: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean of Σₐ leftₐᵢ·rightₐⱼ over pairs of assets, and how far from it any pair can be."""
    shares = weights / weights.sum(axis=0)
    means = [np.einsum("aji,ji->ai", each, shares) for each in (left, right)]
    left, right = (
        (each - mean[:, None]) * (shares > 0)
        for each, mean in zip((left, right), means, strict=True)
    )
    linear = np.abs(np.einsum("aji,ai->ji", left, means[1])).max(axis=0)
    rest = np.sum(np.abs(left).max(axis=1) * np.abs(right).max(axis=1), axis=0)
    return np.sum(means[0] * means[1], axis=0), 2 * linear + rest


@kernel
def _score(
    low: Floats,
    high: Floats,
    matrices: Floats,
    certificates: Floats,
    left: Floats,
    right: Floats,
    risks: Floats,
    shares: Floats,
    entry: Floats,
    scores: Floats,
    ceilings: Floats,
) -> None:
    """Each matrix's score, and the box's ceiling without and with the rescaled certificates."""
    terms, assets, n = left.shape
    boxed = ceilings[0]
    certified = ceilings[1]
    concave = shares[0]
    convex = shares[1]
    for j in range(assets):
        for k in range(j + 1):
            least = low[j, k]
            most = high[j, k]
            first = risks[j]
            second = risks[k]
            at_min_variance = certificates[0, j, k]
            at_max_variance = certificates[1, j, k]
            for i in range(n):
                entry[i] = 0.0
            for a in range(terms if k < j else 0):
                one = left[a, j]
                other = right[a, k]
                for i in range(n):
                    entry[i] += one[i] * other[i]
            for scenario in range(scores.shape[0]):
                correlation = matrices[scenario, j, k]
                score = scores[scenario]
                for i in range(n):
                    score[i] += correlation * entry[i]
            for i in range(n):
                boxed[i] += max(least * entry[i], most * entry[i])
            weight = 1.0 if k < j else 0.5
            for i in range(n):
                certificate = at_min_variance * concave[i] + at_max_variance * convex[i]
                raised = entry[i] + certificate * first[i] * second[i]
                certified[i] += weight * max(least * raised, most * raised)
