"""What decides a spline's coefficients where the samples do not.

The penalty makes the fit extrapolate linearly wherever the samples thin out, and fades where
they are many. A linear function pays nothing, so one that is added to the targets is just added to
the fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import NormalEquations, where_unseen

# In samples' weights. Samples in a thin band weigh on coefficients that they cannot tell apart, so
# some penalty stays everywhere. It must be slight: 1e-3 doubled a wide basket's gap.
_LEAST_CURVATURE_PENALTY = 1e-7
_SMOOTHING = 1e-11  # of a coefficient's samples: ties one that none sees to its neighbours
_SHRINKAGE = 1e-8  # the same: pulls the features' effects toward zero; 1e-6 widens gaps by a third


class StateAxis(NamedTuple):
    """A basis in one entry of a running state."""

    size: int
    knots: Floats | None = None  # if it is of cubic B-splines


def penalty_for(
    equations: NormalEquations, knots: Floats, powers: int, axes: Sequence[StateAxis]
) -> Floats:
    """Banded like XᵀX. A coefficient's index is (spline, function on each axis, power)."""
    size, width = equations.gram.shape
    channels = width // 4
    shape = size // channels, *(axis.size for axis in axes), powers
    penalty = np.zeros((*shape, width))
    penalty[:-1, ..., 0] += _SMOOTHING
    penalty[1:, ..., 0] += _SMOOTHING
    penalty[:-1, ..., channels] -= _SMOOTHING
    penalty[..., 1:, 0] += _SHRINKAGE
    penalty[..., 0] += 1e-20  # a regime that is never reached has value zero
    penalty *= equations.count * powers / size
    seen = equations.gram[:, 0].reshape(shape)
    for at, own in enumerate([knots, *(axis.knots for axis in axes)]):
        if own is not None and channels > 1:  # a spline alone has samples in every span
            stride = math.prod(shape[at + 1 :])
            _add_curvature_penalty(penalty.swapaxes(0, at), seen.swapaxes(0, at), own, stride)
    return penalty.reshape(size, width)


def _add_curvature_penalty(penalty: Floats, seen: Floats, knots: Floats, stride: int) -> None:
    """Along the first axis, on each coefficient's distance from the line through its neighbours.

    `seen` is the samples' weight on each. Neighbours are `stride` apart in the band.
    """
    gaps = (knots[4:-1] - knots[1:-4]) / 3  # between the Greville abscissae
    smooth = knots[2:-4] < knots[4:-2]  # there is no penalty across a kink of the contract
    before = gaps[1:] / np.where(smooth, gaps[:-1] + gaps[1:], 1)
    column = (-1, *[1] * (seen.ndim - 1))
    stencil = [each.reshape(column) for each in (before, -np.ones(len(before)), 1 - before)]
    least = np.minimum(np.minimum(seen[:-2], seen[1:-1]), seen[2:])[..., :1]
    strength = where_unseen(least) + _LEAST_CURVATURE_PENALTY
    strength = strength * smooth.reshape(column)
    for first in range(3):
        for second in range(first, 3):
            entries = strength * stencil[first] * stencil[second]
            penalty[first : first + len(before), ..., (second - first) * stride] += entries
