"""The dates on which the control may change, and the value lost to having so few."""

import math
from collections.abc import Sequence

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats, Ints

SAFETY_FACTOR = 1.25
# The loss is taken to shrink by a factor in this range each time the steps double.
_SLOWEST_RATIO, _FASTEST_RATIO = 1.3, 2.0


def graded_times(claim: Claim, steps: int, multiple: int = 1, even: bool = False) -> Floats:
    """About `steps` steps, with every contract date among the times.

    Between two such dates, tₖ goes as 1 − (1 − k/n)^q: the rougher the payoff, the more the times
    crowd toward it. If there are several periods, each gets a multiple of `multiple` steps, so
    that coarser grids keep the contract's dates.
    """
    ends = np.array([0, *claim.dates])
    grading = 3.0 if claim.jumps else 1.5
    if even or claim.american or claim.exercise:
        grading = 1.0
    counts = [steps]
    if len(ends) > 2:
        counts = multiple * np.ceil(np.diff(ends) / ends[-1] * steps / multiple - 1e-6).clip(1)
        grading = min(grading, 2.0 if claim.jumps else 1.25)
    periods = [
        end - (end - start) * np.linspace(1, 0, int(count) + 1)[1:] ** grading
        for start, end, count in zip(ends[:-1], ends[1:], counts, strict=True)
    ]
    return np.concatenate([[0.0], *periods])


def halved(dates: Ints) -> Ints:
    """Every second date, counted back from maturity, and the first."""
    return np.union1d(dates[::-2], dates[:1])


def time_step_allowance(values: Sequence[float], errors: Sequence[float]) -> float:
    """Estimate what a continuously changing control adds to the first of three values.

    They are policy values, with standard errors, on n, n/2 and n/4 steps. The gain from each
    further doubling is extrapolated as a geometric series at the observed ratio, with both
    observed gains moved two standard errors to the cautious side.
    """
    last = abs(values[0] - values[1]) + 2 * math.hypot(errors[0], errors[1])
    earlier = abs(values[1] - values[2]) - 2 * math.hypot(errors[1], errors[2])
    if last == 0:
        return 0.0
    ratio = min(max(earlier / last, _SLOWEST_RATIO), _FASTEST_RATIO)
    return SAFETY_FACTOR * last / (ratio - 1)
