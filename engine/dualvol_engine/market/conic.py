"""Semi-definite programmes over a box of correlation matrices, by Clarabel or, if large, SCS."""

import clarabel
import numpy as np
import scipy.sparse
import scs

from dualvol_engine.numerics.arrays import Floats

_INTERIOR_POINT = 30  # assets; its cost grows with their sixth power


def maximise(objective: Floats | None, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The valid matrix in the box with the most Σ objectiveᵢⱼ·ρᵢⱼ, and the cone's multiplier.

    With no objective, the one whose smallest eigenvalue is largest. Both are as the solver left
    them, so callers must check what they rely on.
    """
    size = len(low)
    small = size <= _INTERIOR_POINT
    rows, columns = np.tril_indices(size) if small else np.triu_indices(size)  # the solver's order
    scales = np.where(rows == columns, 1.0, np.sqrt(2))
    least = low[rows, columns]
    most = high[rows, columns]
    free = least < most
    identity = scipy.sparse.identity(int(free.sum()))
    entries = scipy.sparse.diags(-scales).tocsc()[:, np.flatnonzero(free)]
    matrix = scipy.sparse.vstack([identity, -identity, entries])
    limits = np.concatenate([most[free], -least[free], scales * least * ~free])
    if objective is None:
        shift = np.append(np.zeros(2 * free.sum()), rows == columns)[:, None]
        matrix = scipy.sparse.hstack([matrix, scipy.sparse.csc_matrix(shift)])
        unit = 1.0
        costs = np.append(np.zeros(free.sum()), -1)
    else:
        costs = -2 * objective[rows, columns][free]
        unit = float(np.abs(costs).max(initial=0.0)) or 1.0
    solve = _by_clarabel if small else _by_scs
    solution, duals = solve(scipy.sparse.csc_matrix(matrix), limits, costs / unit, size)
    least[free] = solution[: free.sum()]
    found, multiplier = np.zeros((2, size, size))
    for square, triangle in ((found, least), (multiplier, unit * duals[-len(rows) :] / scales)):
        square[rows, columns] = square[columns, rows] = np.nan_to_num(triangle)
    return np.clip(found, low, high), multiplier


def _by_clarabel(
    matrix: scipy.sparse.csc_matrix, limits: Floats, costs: Floats, size: int
) -> tuple[Floats, Floats]:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    bounds = len(limits) - size * (size + 1) // 2
    cones = [clarabel.NonnegativeConeT(bounds), clarabel.PSDTriangleConeT(size)]
    nothing = scipy.sparse.csc_matrix((len(costs), len(costs)))
    found = clarabel.DefaultSolver(nothing, costs, matrix, limits, cones, settings).solve()
    return np.array(found.x), np.array(found.z)


def _by_scs(
    matrix: scipy.sparse.csc_matrix, limits: Floats, costs: Floats, size: int
) -> tuple[Floats, Floats]:
    cones = {"l": len(limits) - size * (size + 1) // 2, "s": [size]}
    data = {"A": matrix, "b": limits, "c": costs}
    found = scs.SCS(data, cones, verbose=False, eps_abs=1e-7, eps_rel=1e-7, max_iters=1000).solve()
    return found["x"], found["y"]
