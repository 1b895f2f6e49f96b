"""The dates on which the control may change."""

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats, Ints

_SHORTEST = 1e-9  # step, as a share of its period: shorter ones would be mostly rounding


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
    grading = min(grading, np.log(_SHORTEST) / -np.log(max(*counts, 2)))
    periods = [
        end - (end - start) * np.linspace(1, 0, int(count) + 1)[1:] ** grading
        for start, end, count in zip(ends[:-1], ends[1:], counts, strict=True)
    ]
    return np.concatenate([[0.0], *periods])


def halved(dates: Ints) -> Ints:
    """Every second date, counted back from maturity, and the first."""
    return np.union1d(dates[::-2], dates[:1])
