"""The paper's dual: payoff less a delta hedge, maximised path by path.

A control sequence is a point of the unit cube, with each date's volatilities and then, if it is
uncertain, its correlation.
"""

import math
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import copy
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.reference.paper.model import (
    Model,
    Scratch,
    cholesky,
    growth,
    payoff_at,
    regressed,
)

_EVALUATIONS = 200  # per coordinate; this and the tolerance are as in scipy's Nelder-Mead
_TOLERANCE = 1e-4
_FIRST_EDGE = 0.25
ALL_CORNERS = 14  # up to this many coordinates, the thorough search tries every corner


class Polytope(NamedTuple):
    points: Floats  # (coordinate + 1, coordinate)
    values: Floats  # (coordinate + 1,)
    spare: Floats  # (3, coordinate)


@kernel
def objective(
    model: Model, coefficients: Floats, normals: Floats, point: Floats, scratch: Scratch
) -> float:
    """g(X) − Σ φ(X)·ΔX, with φ evaluated on the controlled path. `normals` is (date, asset)."""
    steps, assets = normals.shape
    state = scratch.state
    root = scratch.root[0]
    width = point.size // steps
    for j in range(assets):
        state[j] = 1.0
    total = 0.0
    for date in range(steps):
        shares = point[date * width :]
        if date == 0 or width > assets:
            cholesky(model, min(max(shares[width - 1], 0.0), 1.0), root)
        regressed(model, coefficients[date], date, 1, 1 + assets, scratch)
        root_length = math.sqrt(model.times[date + 1] - model.times[date])
        for j in range(assets):
            share = min(max(shares[j], 0.0), 1.0)
            sigma = model.vol_min[j] + share * (model.vol_max[j] - model.vol_min[j])
            move = growth(root, normals[date], j, sigma * root_length)
            total -= scratch.outputs[1 + j] * (move - 1)
            state[j] *= move
    return total + payoff_at(model, state)


@inlined
def _along(centre: Floats, worst: Floats, factor: float, out: Floats) -> None:
    for k in range(out.size):
        out[k] = min(max(centre[k] + factor * (centre[k] - worst[k]), 0.0), 1.0)


@kernel
def polytope_search(
    model: Model, coefficients: Floats, normals: Floats, work: Polytope, scratch: Scratch
) -> float:
    """Nelder-Mead from the middle of the cube."""
    points = work.points
    values = work.values
    centre = work.spare[0]
    reflected = work.spare[1]
    other = work.spare[2]
    size = centre.size
    for vertex in range(size + 1):
        for k in range(size):
            points[vertex, k] = 0.5 + _FIRST_EDGE * (k == vertex)
        values[vertex] = objective(model, coefficients, normals, points[vertex], scratch)
    spent = size + 1
    while True:
        best = worst = 0
        for vertex in range(size + 1):
            best = vertex if values[vertex] > values[best] else best
            worst = vertex if values[vertex] < values[worst] else worst
        if spent >= _EVALUATIONS * size or values[best] - values[worst] <= _TOLERANCE:
            return values[best]
        runner_up = values[best]
        for k in range(size):
            centre[k] = 0.0
        for vertex in range(size + 1):
            if vertex != worst:
                runner_up = min(runner_up, values[vertex])
                for k in range(size):
                    centre[k] += points[vertex, k] / size

        _along(centre, points[worst], 1.0, reflected)
        value = objective(model, coefficients, normals, reflected, scratch)
        found = reflected
        spent += 1
        if value > values[best] or value <= runner_up:
            factor = 2.0 if value > values[best] else 0.5 if value > values[worst] else -0.5
            _along(centre, points[worst], factor, other)
            tried = objective(model, coefficients, normals, other, scratch)
            spent += 1
            if tried > max(value, values[worst]):
                value = tried
                found = other
            elif factor < 1:
                for vertex in range(size + 1):
                    _along(points[best], points[vertex], -0.5, points[vertex])
                    shrunk = points[vertex]
                    values[vertex] = objective(model, coefficients, normals, shrunk, scratch)
                spent += size
                continue
        copy(found, points[worst])
        values[worst] = value


@routine
def _sweep(
    model: Model, coefficients: Floats, normals: Floats, point: Floats, scratch: Scratch
) -> float:
    """Move each coordinate to the best of five levels, until none gains."""
    most = objective(model, coefficients, normals, point, scratch)
    previous = -np.inf
    while most > previous:
        previous = most
        for k in range(point.size):
            kept = point[k]
            for level in range(5):
                point[k] = level / 4
                value = objective(model, coefficients, normals, point, scratch)
                if value > most:
                    most = value
                    kept = point[k]
            point[k] = kept
    return most


@kernel
def thorough_search(
    model: Model,
    coefficients: Floats,
    normals: Floats,
    starts: Floats,
    work: Polytope,
    scratch: Scratch,
) -> float:
    """The best of the polytope, sweeps from the starts, and all corners if there are few."""
    most = polytope_search(model, coefficients, normals, work, scratch)
    point = work.spare[0]
    best_corner = work.spare[1]
    for start in starts:
        copy(start, point)
        most = max(most, _sweep(model, coefficients, normals, point, scratch))
    if point.size <= ALL_CORNERS:
        highest = -np.inf
        for corner in range(1 << point.size):
            for k in range(point.size):
                point[k] = (corner >> k) & 1
            value = objective(model, coefficients, normals, point, scratch)
            if value > highest:
                highest = value
                copy(point, best_corner)
        most = max(most, _sweep(model, coefficients, normals, best_corner, scratch))
    return most
