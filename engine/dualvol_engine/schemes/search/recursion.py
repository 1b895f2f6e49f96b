"""The exact pathwise maximum, when controls change only gains and discounts."""

from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Maxima
from dualvol_engine.schemes.search.route import Visit, residuals
from dualvol_engine.schemes.stepper import Searchable, Step


def exact_maxima(
    scheme: Searchable, fitted: list[Any], noise: Floats, policy: list[Visit]
) -> Maxima:
    values, visits = recursion(scheme, fitted, noise, policy)
    gaps = residuals(scheme, fitted, visits, credited=True)
    gaps -= residuals(scheme, fitted, policy, credited=False)
    return Maxima(values, gaps.sum(axis=1), np.zeros(0))


def recursion(
    scheme: Searchable, fitted: list[Any], noise: Floats, policy: list[Visit]
) -> tuple[Floats, list[Visit]]:
    """Each path's maximum, and the steps that reach it."""
    rows, chosen = np.arange(len(noise)), []
    best = scheme.payoff(policy[-1].step.states[:, 0])
    for visit in reversed(policy):
        date, states, step = visit.date, visit.states, visit.step
        options = scheme.alternatives(date, states, noise[:, date], visit.controls)
        if options.shape[1] > 1:
            step = scheme.advance(date, fitted[date + 1], states, options, noise[:, date])
        worths = step.gains + step.discounts * best[:, None]
        best, at = worths.max(axis=1), (rows[:, None], worths.argmax(axis=1)[:, None])
        chosen.append(
            (options[at][:, 0], Step(visit.step.states, step.gains[at], step.discounts[at]))
        )
    visits, weights = [], np.ones(len(rows))
    for visit, (controls, step) in zip(policy, reversed(chosen), strict=True):
        visits.append(Visit(visit.date, visit.states, weights, controls, step))
        weights = weights * step.discounts[:, 0]
    return best, visits
