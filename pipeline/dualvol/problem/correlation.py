"""Checks a correlation: one number for every pair, or a matrix."""

import numpy as np

from dualvol.problem.fields import Section, finite, is_list
from dualvol_engine.numerics.arrays import Floats

ROUNDING = 1e-10  # how far a matrix may be from valid, in its entries and eigenvalues


def read_entries(section: Section, key: str, assets: int) -> float | Floats:
    """A number, or a symmetric matrix with a unit diagonal; entries in [−1, 1]."""
    rows = section.get(key)
    if not is_list(rows):
        return section.number(key, low=-1, high=1)
    if len(rows) != assets:
        section.fail(key, f"has {len(rows)} rows, but there are {assets} assets")
    matrix = np.empty((assets, assets))
    for i, row in enumerate(rows):
        if not is_list(row) or len(row) != assets:
            section.fail(key, f"row {i + 1} must be a list of {assets} numbers")
        plain = all(isinstance(each, float) for each in row) and np.isfinite(row).all()
        where = f"{section.path(key)}, row {i + 1}, column"
        matrix[i] = row if plain else [finite(f"{where} {j + 1}", x) for j, x in enumerate(row)]
    for wrong, cause in (
        (np.abs(matrix) > 1 + ROUNDING, "is outside [-1, 1]"),
        (np.diag(np.abs(np.diag(matrix) - 1) > ROUNDING), "is on the diagonal, so must be 1"),
        (np.abs(matrix - matrix.T) > ROUNDING, "differs from its mirror image"),
    ):
        for i, j in np.argwhere(wrong)[:1]:
            section.fail(key, f"row {i + 1}, column {j + 1}: {matrix[i, j]:g} {cause}")
    return matrix


def smallest_eigenvalue(correlation: float | Floats, assets: int) -> float:
    if isinstance(correlation, np.ndarray):
        return float(np.linalg.eigvalsh(correlation)[0])
    return 1.0 if assets == 1 else min(1 - correlation, 1 + (assets - 1) * correlation)


def read_correlation(section: Section, assets: int) -> float | Floats:
    if "correlation" not in section:
        if assets > 1:
            section.fail("correlation", f"required, as there are {assets} assets")
        return 0.0
    correlation = read_entries(section, "correlation", assets)
    smallest = smallest_eigenvalue(correlation, assets)
    if smallest < -ROUNDING:
        cause = f"not positive semi-definite: its smallest eigenvalue is {smallest:.4g}"
        section.fail("correlation", cause)
    return correlation
