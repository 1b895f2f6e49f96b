"""Eigenvalues of symmetric matrices. LAPACK takes microseconds for each, however small, and a
search needs millions, so batches of small ones go to a kernel."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats

_LARGEST = 6  # rows; above it LAPACK is as fast


def _many_small(matrices: Floats) -> bool:
    return matrices.ndim > 2 and matrices.shape[-1] <= _LARGEST


def eigh(matrices: Floats) -> tuple[Floats, Floats]:
    """Like numpy's, but the values are in no order."""
    if not _many_small(matrices):
        values, vectors = np.linalg.eigh(matrices)
        return values, vectors
    # Imported here, because checking a problem must not import the compiler.
    from dualvol_engine.numerics.jacobi import diagonalised

    return diagonalised(matrices)


def least_eigenvalues(matrices: Floats) -> Floats:
    values = eigh(matrices)[0] if _many_small(matrices) else np.linalg.eigvalsh(matrices)
    return np.asarray(values.min(axis=-1))
