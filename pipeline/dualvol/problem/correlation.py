"""Checks a correlation: one number for every pair, or a matrix; fixed, or a range."""

from typing import Any

import numpy as np

from dualvol.problem.fields import Section, finite, is_list
from dualvol_engine.market.correlation_range import correlation_range, nearest_correlation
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
    for wrong, cause in entry_faults(matrix):
        for i, j in np.argwhere(wrong)[:1]:
            section.fail(key, f"row {i + 1}, column {j + 1}: {cause.format(matrix[i, j])}")
    return matrix


def entry_faults(matrix: Floats) -> list[tuple[Any, str]]:
    """Masks of the entries that are wrong, each with a message that takes the entry."""
    return [
        (np.isnan(matrix), "is empty, and so is its mirror image"),
        (np.abs(matrix) > 1 + ROUNDING, "{:.12g} is outside [-1, 1]"),
        (
            np.diag(np.abs(np.diag(matrix) - 1) > ROUNDING),
            "{:.12g} is on the diagonal, so must be 1",
        ),
        (np.abs(matrix - matrix.T) > ROUNDING, "{:.12g} differs from its mirror image"),
    ]


def smallest_eigenvalue(correlation: float | Floats, assets: int) -> float:
    if isinstance(correlation, np.ndarray):
        return float(np.linalg.eigvalsh(correlation)[0])
    return 1.0 if assets == 1 else min(1 - correlation, 1 + (assets - 1) * correlation)


def read_correlation(section: Section, assets: int, notes: list[str]) -> float | Floats:
    """If the nearest valid matrix is asked for and needed, adds to `notes` what changed."""
    if "correlation" not in section:
        if assets > 1:
            section.fail("correlation", f"required, as there are {assets} assets")
        return 0.0
    correlation = read_entries(section, "correlation", assets)
    repair = section.flag("nearest_correlation", False)
    smallest = smallest_eigenvalue(correlation, assets)
    if smallest >= -ROUNDING:
        return correlation
    if not repair:
        section.fail(
            "correlation",
            f"not positive semi-definite: its smallest eigenvalue is {smallest:.4g}. If rounding "
            "is the cause, market.nearest_correlation = true uses the nearest valid matrix",
        )
    nearest = nearest_correlation(given := as_matrix(correlation, assets))
    i, j = np.unravel_index(np.abs(nearest - given).argmax(), given.shape)
    names = section.get("names", range(1, assets + 1))
    notes.append(
        f"The correlation matrix, whose smallest eigenvalue was {smallest:.3g}, was replaced by "
        f"the nearest valid one, at a distance of {np.linalg.norm(nearest - given):.3g}. The "
        f"largest change is from {given[i, j]:.6g} to {nearest[i, j]:.6g}, between assets "
        f"{names[i]!r} and {names[j]!r}."
    )
    return nearest


def read_loadings(section: Section, assets: int) -> Floats:
    """(asset, factor), such that the correlation of two assets is the product of their rows."""
    for key in ("correlation", "correlation_min", "correlation_max"):
        if key in section:
            section.fail(key, "does not go with market.loadings")
    rows = section.get("loadings")
    path = section.path("loadings")
    if not is_list(rows) or len(rows) != assets:
        section.fail("loadings", f"expected a row for each of the {assets} assets")
    rows = [row if is_list(row) else [row] for row in rows]
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]) or not 1 <= len(row) <= assets:
            section.fail(
                "loadings", f"row {i + 1} has {len(row)} entries; rows need the same 1 to {assets}"
            )
    loadings = np.array(
        [[finite(f"{path}, row {i + 1}", x) for x in row] for i, row in enumerate(rows)]
    )
    explained = np.sum(loadings**2, axis=1)
    section.require_all(
        "loadings", explained, explained <= 1 + ROUNDING, "squares must sum to at most 1"
    )
    return loadings


def read_range(section: Section, assets: int) -> tuple[float | Floats, float | Floats]:
    if "correlation" in section:
        section.fail("correlation", "give it, or correlation_min and correlation_max, not both")
    low, high = (
        read_entries(section, key, assets) for key in ("correlation_min", "correlation_max")
    )
    lows = as_matrix(low, assets)
    highs = as_matrix(high, assets)
    for i, j in np.argwhere(lows > highs)[:1]:
        where = f"row {i + 1}, column {j + 1}: " * (np.ndim(low) + np.ndim(high) > 0)
        section.fail(
            "correlation_min",
            f"{where}{lows[i, j]:.12g} is above correlation_max, {highs[i, j]:.12g}",
        )
    if (
        np.ndim(low) + np.ndim(high) == 0
    ):  # averaging over orders of the assets keeps a matrix valid
        empty = smallest_eigenvalue(min(float(high), max(float(low), 0.0)), assets) < -ROUNDING
    else:
        empty = correlation_range(lows, highs) is None
    if empty:
        middle = smallest_eigenvalue((lows + highs) / 2, assets)
        section.fail(
            "correlation_max",
            "the range from correlation_min is empty: no positive semi-definite matrix was found "
            f"in it (the smallest eigenvalue at its middle is {middle:.4g})",
        )
    return low, high


def as_matrix(entries: float | Floats, assets: int) -> Floats:
    return np.where(np.eye(assets, dtype=bool), 1.0, entries)
