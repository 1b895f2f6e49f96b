"""Least squares from normal equations, which add across blocks of paths."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from dualvol_engine.numerics.arrays import Floats

_RIDGE = 1e-12
# In samples' weights. A penalty of λ lets one sample's error grow 1/(2√λ) times: here, five.
_UNSEEN_PENALTY = 1e-2
_ENOUGH = 0.1  # on a coefficient, beyond which the penalty fades, or it would bias every date's fit


@dataclass(frozen=True)
class NormalEquations:
    """XᵀX, Xᵀy and yᵀy of `count` samples."""

    gram: Floats  # dense, or banded: (coefficient, offset) with [i, k] = (XᵀX)[i, i + k]
    moment: Floats  # (coefficient,), or (coefficient, target) if dense; yᵀy is the first target's
    square: float
    count: int

    def __sizeof__(self) -> int:
        """So that a scheduler knows what moving them costs."""
        return self.gram.nbytes + self.moment.nbytes

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(
            self.gram + other.gram,
            self.moment + other.moment,
            self.square + other.square,
            self.count + other.count,
        )


@dataclass(frozen=True)
class Fit:
    coefficients: Floats
    residual: float  # root mean square, on the training paths

    def padded(self, size: int) -> "Fit":
        return Fit(np.pad(self.coefficients, (0, size - len(self.coefficients))), self.residual)


def where_unseen(seen: Floats) -> Floats:
    """The strength of a penalty on coefficients, given the samples' weight on each.

    Least squares amplifies the error of a sample that alone determines a coefficient. The next
    date's targets read that coefficient, so without this such errors grow from date to date.
    """
    return _UNSEEN_PENALTY / (1 + np.maximum(seen, 0) / _ENOUGH) ** 2


def solve_banded(equations: NormalEquations, penalty: Floats) -> Fit:
    """Minimise |Xc − y|² + cᵀPc by banded Cholesky; P is banded like XᵀX.

    The penalty must make the system definite where samples are missing. The residual is a
    difference of large sums, so it reads as noise below about 1e-7 of the targets.
    """
    _, coefficients, failure = scipy.linalg.lapack.dpbsv(
        (equations.gram + penalty).T, equations.moment, lower=1, overwrite_ab=1
    )
    if failure or not np.isfinite(coefficients).all():
        raise np.linalg.LinAlgError("the regression's equations are not finite and definite")
    width = equations.gram.shape[1] - 1
    fitted = scipy.linalg.blas.dsbmv(width, 1.0, equations.gram.T, coefficients, lower=1)
    squares = equations.square + coefficients @ (fitted - 2 * equations.moment)
    return Fit(coefficients, float(np.sqrt(max(float(squares), 0.0) / equations.count)))


def solve_dense(equations: NormalEquations, penalty: Floats | float = 0.0) -> Fit:
    """The same for a dense XᵀX. A tiny ridge zeroes the directions that no sample sees.

    The coefficients of several targets follow one another.
    """
    gram = equations.gram
    moment = equations.moment.reshape(len(equations.gram), -1)
    scale = np.sqrt(np.maximum(np.diag(gram + penalty), 1e-14 * np.max(gram)))
    scaled = (gram + penalty) / np.outer(scale, scale) + _RIDGE * np.eye(len(gram))
    table = scipy.linalg.cho_solve(scipy.linalg.cho_factor(scaled), moment / scale[:, None])
    table /= scale[:, None]
    squares = equations.square + table[:, 0] @ (gram @ table[:, 0] - 2 * moment[:, 0])
    return Fit(table.T.ravel(), float(np.sqrt(max(float(squares), 0.0) / equations.count)))
