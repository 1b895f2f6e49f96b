"""Raises a fitted value where the features are far out, in proportion to the fit's own error.

Hindsight goes there, because the errors are largest. It now loses the toll on each date that it
stays. Real paths hardly go there, so today's value hardly moves. Like any other change to the
fit, this cannot invalidate a bound.
"""

import functools
import itertools

import numpy as np
from numpy.polynomial import chebyshev

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.basket.features import MOST_FEATURES, Chart
from dualvol_engine.schemes.basket.selection import VARIANCE_UNIT

# A toll has errors of its own, which add to the next residual. So it is worth its full rate only
# where the weights drift enough for far errors to repay the journey, and it has a limit.
_RATE = 130  # times the residual
_DRIFT = 0.35  # the first feature's unit, over VARIANCE_UNIT, at which that is so
_MOST = 0.5  # of the payoff's size, over the contract's life


def toll(chart: Chart, residual: float, scale: float) -> Floats:
    """(channel,). `scale` is the date's share of the payoff's size."""
    if not chart.degrees.any():
        return np.zeros(1)
    drift = 1 / (VARIANCE_UNIT * np.abs(chart.mixing[0, 1:]).max())
    size = min(_RATE * min(drift / _DRIFT, 1) ** 1.5 * residual, _MOST * scale)
    return size * _remoteness(chart.degrees.tobytes())


@functools.lru_cache(16)
def _remoteness(packed_degrees: bytes) -> Floats:
    """The coefficients of (Σ feature²)², without the terms that the chart lacks."""
    degrees = np.frombuffer(packed_degrees, np.int64).reshape(-1, MOST_FEATURES)
    total, present = np.zeros(len(degrees)), degrees.tolist()
    unit, size = np.eye(MOST_FEATURES, dtype=int), degrees.max() + 1
    for first, second in itertools.product(unit, unit):
        powers = 2 * (first + second)
        if powers.tolist() in present:
            series = (chebyshev.poly2cheb([0] * power + [1]) for power in powers)
            table = np.array([np.pad(each, (0, size - len(each))) for each in series])
            total += table[np.arange(MOST_FEATURES), degrees].prod(axis=1)
    return total
