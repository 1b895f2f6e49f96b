"""Jacobi's rotations on many small symmetric matrices at once, one in each vector lane."""

import math

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import kernel, routine

_LANES = 64
_MOST_SWEEPS = 30


def diagonalised(matrices: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues, in no order, and the eigenvectors as columns."""
    size = matrices.shape[-1]
    flat = np.ascontiguousarray(matrices, dtype=float).reshape(-1, size, size)
    values = np.empty(flat.shape[:2])
    vectors = np.empty_like(flat)
    _jacobi(flat, np.zeros((2 * size, size, _LANES)), np.empty((2, _LANES)), values, vectors)
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)


@routine
def _rotate(first: Floats, second: Floats, angles: Floats) -> None:
    for lane in range(_LANES):
        cosine = angles[0, lane]
        sine = angles[1, lane]
        a = first[lane]
        b = second[lane]
        first[lane], second[lane] = cosine * a - sine * b, sine * a + cosine * b


@routine
def _sweep(work: Floats, angles: Floats) -> float:
    """`work` has the matrices' rows and then the vectors'. Returns Σ tan² of the angles."""
    size = work.shape[1]
    turned = 0.0
    for p in range(size):
        for q in range(p + 1, size):
            for lane in range(_LANES):
                off = work[p, q, lane]
                half = 0.5 * (work[q, q, lane] - work[p, p, lane])
                off *= abs(off) > 1e-16 * (abs(work[q, q, lane]) + abs(work[p, p, lane]))
                radius = math.sqrt(half * half + off * off)
                tangent = off / math.copysign(abs(half) + radius + 1e-300, half)
                angles[0, lane] = 1 / math.sqrt(1 + tangent * tangent)
                angles[1, lane] = tangent * angles[0, lane]
                turned += tangent * tangent
            for k in range(2 * size):
                _rotate(work[k, p], work[k, q], angles)
            for k in range(size):
                _rotate(work[p, k], work[q, k], angles)
    return turned


@kernel
def _jacobi(
    matrices: Floats, work: Floats, angles: Floats, values: Floats, vectors: Floats
) -> None:
    count, size = values.shape
    for start in range(0, count, _LANES):
        lanes = min(_LANES, count - start)
        for lane in range(lanes):
            for i in range(size):
                for j in range(size):
                    work[i, j, lane] = matrices[start + lane, i, j]
                    work[size + i, j, lane] = i == j
        for _ in range(_MOST_SWEEPS):
            if _sweep(work, angles) < 1e-18:
                break
        for lane in range(lanes):
            for i in range(size):
                values[start + lane, i] = work[i, i, lane]
                for j in range(size):
                    vectors[start + lane, i, j] = work[size + i, j, lane]
