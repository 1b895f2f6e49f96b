"""A spline for each slot of a running state. No sample sees two, so each is solved alone."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.splines.basis import fit, normal_equations


def slot_equations(
    knots: Floats, at: Floats, slots: Ints, fitted: Ints, channels: Floats, targets: Floats
) -> NormalEquations:
    """As `normal_equations`, with a first axis for the `fitted` slots. `slots` are the paths'."""
    parts = [
        normal_equations(knots, at[rows], channels[rows], targets[rows])
        for rows in slots == fitted[:, None]
    ]
    grams = np.array([each.gram for each in parts])
    moments = np.array([each.moment for each in parts])
    return NormalEquations(grams, moments, float(targets @ targets), len(targets))


def slot_fit(equations: NormalEquations, knots: Floats, fitted: Ints, slots: int) -> Fit:
    """Its coefficients are (spline, slot, channel), and zero in the slots that are not fitted."""
    splines = len(knots) - 4
    channels = equations.moment.shape[1] // splines
    table = np.zeros((splines, slots, channels))
    count = max(equations.count // len(fitted), 1)
    squares = 0.0
    for slot, gram, moment in zip(fitted, equations.gram, equations.moment, strict=True):
        # With the whole yᵀy, each residual has every other slot's targets in it.
        own = fit(NormalEquations(gram, moment, equations.square, count), knots, channels)
        table[:, slot] = own.coefficients.reshape(splines, channels)
        squares += count * own.residual**2
    squares -= (len(fitted) - 1) * equations.square
    return Fit(table.ravel(), float(np.sqrt(max(squares, 0.0) / equations.count)))
