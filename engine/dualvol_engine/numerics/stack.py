"""Products of factored matrices with a vector in each lane.

A vector's `totals` are its dot products with a matrix's factors. Everything else follows from them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.jit import inlined, routine
from dualvol_engine.numerics.lanes import Lanes, Tile, lanes


class Stack(NamedTuple):
    """Several matrices of one size. Their factors follow one another."""

    diagonals: Floats  # (matrix, 2, row): the diagonal part, and the whole main diagonal
    factors: Floats  # (factor, row)
    strengths: Floats  # (factor,)
    spans: Ints  # (matrix, 3): its first factor, how many it has, and whether it is triangular


def stacked(matrices: Sequence[Factored]) -> Stack:
    counts = np.array([len(each.strengths) for each in matrices])
    triangular = [not (each.diagonal.any() or np.tril(each.factors, -1).any()) for each in matrices]
    return Stack(
        diagonals=np.array([(each.diagonal, each.main_diagonal) for each in matrices]),
        factors=np.ascontiguousarray(np.vstack([each.factors for each in matrices])),
        strengths=np.hstack([each.strengths for each in matrices]),
        spans=np.column_stack([np.cumsum(counts) - counts, counts, triangular]),
    )


@routine
def project(stack: Stack, matrix: int, vector: Tile, totals: Tile) -> None:
    first, count, triangular = stack.spans[matrix]
    for k in range(0, count - 3, 4):
        rows = stack.factors[first + k :]
        start = k * triangular
        p = rows[0, start:]
        q = rows[1, start:]
        r = rows[2, start:]
        s = rows[3, start:]
        own = vector[start:]
        a = b = c = d = lanes(0)
        for j in range(own.size):
            entry = own[j]
            a = a + p[j] * entry
            b = b + q[j] * entry
            c = c + r[j] * entry
            d = d + s[j] * entry
        totals[k], totals[k + 1], totals[k + 2], totals[k + 3] = a, b, c, d
    for k in range(count - count % 4, count):
        p = stack.factors[first + k]
        a = lanes(0)
        b = lanes(0)
        for j in range(vector.size >> 1):
            a = a + p[2 * j] * vector[2 * j]
            b = b + p[2 * j + 1] * vector[2 * j + 1]
        totals[k] = a + b + (vector.size & 1) * p[-1] * vector[-1]


@routine
def inner(
    stack: Stack, matrix: int, left: Tile, left_totals: Tile, right: Tile, right_totals: Tile
) -> Lanes:
    """leftᵀ·matrix·right."""
    first, count, triangular = stack.spans[matrix]
    diagonal = stack.diagonals[matrix, 0]
    a = b = lanes(0)
    for k in range(count):
        a, b = b, a + stack.strengths[first + k] * left_totals[k] * right_totals[k]
    for j in range(0 if triangular else left.size >> 1):
        a += diagonal[2 * j] * left[2 * j] * right[2 * j]
        b += diagonal[2 * j + 1] * left[2 * j + 1] * right[2 * j + 1]
    return a + b + (left.size & 1) * diagonal[-1] * left[-1] * right[-1]


@routine
def product(stack: Stack, matrix: int, vector: Tile, totals: Tile, out: Tile) -> None:
    """matrix·vector."""
    first, count, triangular = stack.spans[matrix]
    diagonal = stack.diagonals[matrix, 0]
    for j in range(out.size):
        out[j] = diagonal[j] * vector[j]
    for k in range(0, count - 3, 4):
        rows = stack.factors[first + k :]
        weights = stack.strengths[first + k :]
        start = k * triangular
        p = rows[0, start:]
        q = rows[1, start:]
        r = rows[2, start:]
        s = rows[3, start:]
        own = out[start:]
        a = weights[0] * totals[k]
        b = weights[1] * totals[k + 1]
        c = weights[2] * totals[k + 2]
        d = weights[3] * totals[k + 3]
        for j in range(own.size):
            own[j] = own[j] + p[j] * a + q[j] * b + r[j] * c + s[j] * d
    for k in range(count - count % 4, count):
        p = stack.factors[first + k]
        a = stack.strengths[first + k] * totals[k]
        for j in range(out.size):
            out[j] += p[j] * a


@inlined
def product_entry(stack: Stack, matrix: int, row: int, entry: Lanes, totals: Tile) -> Lanes:
    """One row of matrix·vector, given the vector's entry there."""
    first = stack.spans[matrix, 0]
    count = stack.spans[matrix, 1]
    triangular = stack.spans[matrix, 2]
    found = stack.diagonals[matrix, 0, row] * entry
    strengths = stack.strengths[first:]
    loadings = stack.factors[first:, row]
    for k in range(min(count, row + 1) if triangular else count):
        found += strengths[k] * loadings[k] * totals[k]
    return found


@inlined
def shift_entry(stack: Stack, matrix: int, row: int, change: Lanes, totals: Tile) -> None:
    """Bring the totals up to date with a change to one of the vector's entries."""
    first = stack.spans[matrix, 0]
    count = stack.spans[matrix, 1]
    triangular = stack.spans[matrix, 2]
    loadings = stack.factors[first:, row]
    for k in range(min(count, row + 1) if triangular else count):
        totals[k] += loadings[k] * change
