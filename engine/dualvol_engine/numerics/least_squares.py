"""Least squares from normal equations, which add across blocks of paths."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class NormalEquations:
    """XᵀX, Xᵀy and yᵀy of `count` samples."""

    band: Floats  # (coefficient, offset): entry [i, k] is (XᵀX)[i, i + k]
    moment: Floats  # (coefficient,)
    square: float
    count: int

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(
            self.band + other.band,
            self.moment + other.moment,
            self.square + other.square,
            self.count + other.count,
        )


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    residual: float  # root mean square, on the training paths


def solve(equations: NormalEquations, penalty: Floats) -> Fit:
    """Minimise |Xc − y|² + cᵀPc by banded Cholesky; P is banded like XᵀX.

    The penalty must make the system definite where samples are missing. The residual is a
    difference of large sums, so it reads as noise below about 1e-7 of the targets.
    """
    factor = scipy.linalg.cholesky_banded((equations.band + penalty).T, lower=True)
    coefficients = scipy.linalg.cho_solve_banded((factor, True), equations.moment)
    width = equations.band.shape[1] - 1
    fitted = scipy.linalg.blas.dsbmv(width, 1.0, equations.band.T, coefficients, lower=1)
    squares = equations.square + coefficients @ (fitted - 2 * equations.moment)
    return Fit(coefficients, float(np.sqrt(max(squares, 0.0) / equations.count)))
