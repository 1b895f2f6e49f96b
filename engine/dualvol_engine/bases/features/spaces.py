"""Spaces of functions in any features: tensor splines for one or two, else polynomials."""

import itertools
from collections.abc import Iterable
from typing import Protocol

import numpy as np
import scipy
import scipy.sparse
from scipy.special import ndtr

from dualvol_engine.bases.design import Design
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_dense

_COVERED = 3.2  # standard deviations of the pilot sample


class FunctionSpace(Protocol):
    """On one date. Features are (n, feature)."""

    size: int

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats: ...

    def equations(self, features: Floats, targets: Floats) -> NormalEquations: ...

    def solve(self, equations: NormalEquations) -> Fit: ...


class TensorSplines:
    """Cubic. Beyond the knots, a reflection through the edge."""

    def __init__(self, breaks: Floats) -> None:
        """`breaks` is (break, feature)."""
        self.low = breaks[0]
        self.high = breaks[-1]
        self.knots = tuple(np.pad(column.copy(), 3, mode="edge") for column in breaks.T)
        self.shape = (len(breaks) + 2,) * breaks.shape[1]
        self.size = int(np.prod(self.shape))

    def _folded(self, features: Floats) -> tuple[Floats, Ints, Floats]:
        edge = np.ascontiguousarray(np.clip(features, self.low, self.high))
        outside = np.flatnonzero(np.any(edge != features, axis=1))
        return edge, outside, np.clip(2 * edge[outside] - features[outside], self.low, self.high)

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        spline = scipy.interpolate.NdBSpline(self.knots, coefficients.reshape(self.shape).copy(), 3)
        edge, outside, mirrored = self._folded(features)
        values: Floats = spline(edge)
        values[outside] = 2 * values[outside] - spline(mirrored)
        return values

    def equations(self, features: Floats, targets: Floats) -> NormalEquations:
        inside = np.all((features >= self.low) & (features <= self.high), axis=1)
        design = scipy.interpolate.NdBSpline.design_matrix(features[inside], self.knots, 3)
        design = scipy.sparse.csr_array(design)
        design.resize(design.shape[0], self.size)
        kept = targets[inside]
        return NormalEquations(
            (design.T @ design).toarray(), design.T @ kept, float(kept @ kept), len(kept)
        )

    def solve(self, equations: NormalEquations) -> Fit:
        """A penalty on curvature makes the fit go on linearly where there are no samples."""
        total = np.zeros((self.size, self.size))
        for axis, knots in enumerate(self.knots):
            centres = (knots[1:-3] + knots[2:-2] + knots[3:-1]) / 3
            slopes = np.diff(np.eye(len(centres)), axis=0) / np.diff(centres)[:, None]
            curvatures = np.diff(slopes, axis=0)
            curvatures /= np.abs(curvatures).max(axis=1, keepdims=True)
            rest = np.eye(self.size // len(centres))
            total += (
                np.kron(curvatures.T @ curvatures, rest)
                if axis == 0
                else np.kron(rest, curvatures.T @ curvatures)
            )
        return solve_dense(equations, 1e-3 * total)


class Polynomials:
    """Of a total degree, held level far beyond the scale."""

    def __init__(self, degree: int, centre: Floats, scale: Floats) -> None:
        self.centre = centre
        self.scale = scale
        count = len(centre)
        self.factors = np.array(
            list(itertools.combinations_with_replacement(range(count + 1), degree))
        )
        self.size = len(self.factors)

    def _coordinates(self, features: Floats) -> Floats:
        scaled = np.clip((features - self.centre) / self.scale, -2 * _COVERED, 2 * _COVERED)
        return np.hstack([np.ones((len(features), 1)), scaled])

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        coordinates = self._coordinates(features)
        tensor = np.zeros((coordinates.shape[1],) * self.factors.shape[1])
        tensor[tuple(self.factors.T)] = coefficients
        partial = np.tensordot(coordinates, tensor, axes=1)
        while partial.ndim > 1:
            partial = np.einsum("ni...,ni->n...", partial, coordinates)
        return partial

    def equations(self, features: Floats, targets: Floats) -> NormalEquations:
        design = self._coordinates(features)[:, self.factors].prod(axis=2)
        return NormalEquations(
            design.T @ design, design.T @ targets, float(targets @ targets), len(targets)
        )

    def solve(self, equations: NormalEquations) -> Fit:
        return solve_dense(equations)


def spaces_for(design: Design, samples: Iterable[Floats], spans: int | None) -> list[FunctionSpace]:
    """A space for each date's sample of the features."""
    rows = design.keep_rows("feature_bases", lambda: (_describe(each, spans) for each in samples))
    return [
        Polynomials(int(row[1]), *row[2:].reshape(2, -1))
        if row[0] > 2
        else TensorSplines(row[1:].reshape(-1, int(row[0])))
        for row in rows
    ]


def _describe(sample: Floats, spans: int | None) -> Floats:
    """How many features; then breaks at quantiles, or else a degree, centres and scales."""
    count = sample.shape[1]
    if count > 2:
        degree = 3 if count <= 8 else 2
        return np.hstack([count, degree, sample.mean(axis=0), sample.std(axis=0) + 1e-12])
    spans = spans or (32 if count == 1 else 12)
    breaks = np.quantile(sample, ndtr(np.linspace(-_COVERED, _COVERED, spans + 1)), axis=0)
    margin = 1e-3 * np.ptp(breaks, axis=0) + 1e-6 * (1 + np.abs(breaks[0]))
    breaks += np.linspace(-margin, margin, spans + 1)  # which parts any that coincide
    return np.append(count, breaks)
