"""A cubic spline in each of two or three log prices, which interpolates values on a grid.

It has too many coefficients for least squares. But its nodes can crowd around each asset's barriers
as their date nears, and interpolation takes only one small solve along each axis.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy

from dualvol_engine.bases.slots import Slots
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.quads import add_quad, add_scaled

_BUCKETS = 1024
_BATCH = 128  # points that are located along each axis in turn, so that the loops are short
_ZEROS = (0.0, 0.0, 0.0, 0.0)


class Axes(NamedTuple):
    """The first and the last span extrapolate linearly beyond the nodes."""

    nodes: Floats  # (axis, span − 1)
    buckets: Ints  # (axis, bucket): the span where each of some equal ranges starts
    densities: Floats  # (axis,): buckets in a unit
    pieces: Floats  # (axis, span, power, 4): the four functions, about the span's start


class Grid:
    """Features are the log prices and then the running state, which has a grid for each slot."""

    def __init__(self, nodes: Floats, slots: Slots) -> None:
        """`nodes` is (axis, node)."""
        self.nodes = nodes
        self.slots = slots
        self.shape = (slots.size, *[nodes.shape[1]] * len(nodes))
        self.size = int(np.prod(self.shape))

    def points(self) -> Floats:
        """(coefficient, feature)."""
        slot, *indices = np.indices(self.shape).reshape(len(self.shape), -1)
        logs = [own[index] for own, index in zip(self.nodes, indices, strict=True)]
        return np.column_stack([*logs, self.slots.states[slot]])

    @functools.cached_property
    def _axes(self) -> Axes:
        count = self.nodes.shape[1]
        pieces = []
        spans = np.arange(count + 1)
        functions = np.clip(spans - 2, 0, count - 4)[:, None] + np.arange(4)
        for nodes in self.nodes:
            spline = _natural(nodes)
            starts = np.append(nodes[0], nodes)
            terms = np.array([spline(starts, k)[spans[:, None], functions] for k in range(4)])
            terms[2:, [0, -1]] = 0
            pieces.append(terms.swapaxes(0, 1) / np.array([1, 1, 2, 6])[:, None])
        buckets = [
            np.searchsorted(n, np.linspace(n[0], n[-1], _BUCKETS + 1)[:-1]) for n in self.nodes
        ]
        densities = _BUCKETS / np.ptp(self.nodes, axis=1)
        return Axes(self.nodes, np.array(buckets), densities, np.ascontiguousarray(pieces))

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        values = np.empty(len(features))
        features = np.ascontiguousarray(features, dtype=float)
        runs, weights = self.slots.runs(features[:, len(self.nodes) :])
        firsts = np.zeros((3, _BATCH), np.int64)  # two assets get a third axis, of one layer
        shares = np.ones((3, _BATCH, 4))
        tables = np.ascontiguousarray(coefficients).reshape(self.shape[0], -1)
        _evaluate(self._axes, tables, features, runs, weights, firsts, shares, values)
        return values

    def equations(self, features: Floats, targets: Floats) -> NormalEquations:
        """The first samples are at `points`. The rest only measure the error between them."""
        table = targets[: self.size].reshape(self.shape)
        for nodes in self.nodes:
            table = np.tensordot(table, np.linalg.inv(_natural(nodes)(nodes)), axes=(1, 1))
        errors = self.evaluate(table.ravel(), features[self.size :]) - targets[self.size :]
        count = len(errors)
        return NormalEquations(np.zeros(0), count * table.ravel(), float(errors @ errors), count)

    def solve(self, equations: NormalEquations) -> Fit:
        count = equations.count
        return Fit(equations.moment / count, float(np.sqrt(equations.square / count)))


def _natural(nodes: Floats) -> "scipy.interpolate.BSpline":
    """The natural cubic spline basis, one function for each node. The outermost two B-splines are
    shared out among the others so that every second derivative is zero at both ends."""
    knots = np.pad(nodes, 3, mode="edge")
    count = len(nodes)
    shares = np.eye(count + 2, count, -1)
    curvatures = scipy.interpolate.BSpline(knots, np.eye(count + 2), 3)(nodes[[0, -1]], 2)
    shares[0] = -curvatures[0, 1:-1] / curvatures[0, 0]
    shares[-1] = -curvatures[1, 1:-1] / curvatures[1, -1]
    return scipy.interpolate.BSpline(knots, shares, 3)


@routine
def _locate(axes: Axes, axis: int, features: Floats, firsts: Ints, shares: Floats) -> None:
    """Along one axis: the first function that is not zero, and the values of four."""
    nodes = axes.nodes[axis]
    buckets = axes.buckets[axis]
    pieces = axes.pieces[axis]
    count = len(nodes)
    low = nodes[0]
    density = axes.densities[axis]
    for row in range(len(features)):
        x = features[row, axis]
        bucket = (x - low) * density
        span = max(buckets[np.uint64(min(bucket, _BUCKETS - 1.0) if bucket > 0 else 0.0)], 0)
        while span < count and nodes[span] <= x:
            span += 1
        x -= nodes[max(span - 1, 0)]
        values = add_scaled(add_scaled(_ZEROS, 1.0, pieces, 16 * span), x, pieces, 16 * span + 4)
        values = add_scaled(values, x * x, pieces, 16 * span + 8)
        values = add_scaled(values, x * x * x, pieces, 16 * span + 12)
        firsts[row] = min(max(span - 2, 0), count - 4)
        shares[row, 0], shares[row, 1], shares[row, 2], shares[row, 3] = values


@kernel
def _evaluate(
    axes: Axes,
    tables: Floats,
    features: Floats,
    runs: Ints,
    weights: Floats,
    firsts: Ints,
    shares: Floats,
    out: Floats,
) -> None:
    size, count = axes.nodes.shape
    for start in range(0, len(features), _BATCH):
        batch = features[start : start + _BATCH]
        for axis in range(size):
            _locate(axes, axis, batch, firsts[3 - size + axis], shares[3 - size + axis])
        for row in range(len(batch)):
            own = weights[runs[start + row]]
            line = _ZEROS
            u = shares[0, row]
            v = shares[1, row]
            w = shares[2, row]
            corner = (firsts[0, row] * count + firsts[1, row]) * count + firsts[2, row]
            for slot in range(len(tables)):
                if abs(own[slot]) > 1e-12:
                    for i in range(4 if size == 3 else 1):
                        at = slot * tables.shape[1] + corner + i * count * count
                        part = add_scaled(_ZEROS, v[0], tables, at)
                        part = add_scaled(part, v[1], tables, at + count)
                        part = add_scaled(part, v[2], tables, at + 2 * count)
                        part = add_scaled(part, v[3], tables, at + 3 * count)
                        line = add_quad(line, own[slot] * u[i], part)
            out[start + row] = line[0] * w[0] + line[1] * w[1] + line[2] * w[2] + line[3] * w[3]
