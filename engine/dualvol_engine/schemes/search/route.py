"""Control sequences on given noise, and what they are worth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.stepper import Searchable, Step, Taken


@dataclass(frozen=True)
class Routes:
    """One sequence for each path of noise."""

    values: Floats  # (path,): reward less martingale, with the dual's credits and charges
    controls: Floats  # (path, step, control)

    def or_better(self, other: "Routes") -> "Routes":
        better = other.values > self.values
        controls = np.where(better[:, None, None], other.controls, self.controls)
        return Routes(np.where(better, other.values, self.values), controls)

    def pick(self, rows: Any) -> "Routes":
        return Routes(self.values[rows], self.controls[rows])


@dataclass(frozen=True)
class Visit:
    """One step of a batch of paths."""

    date: int
    states: Floats
    weights: Floats  # the discounts so far; zero once the path has ended
    controls: Floats
    step: Step


def walk(
    scheme: Searchable,
    fitted: list[Any],
    noise: Floats,
    decide: Callable[[int, Floats], Floats] | None = None,
) -> Iterator[Visit]:
    """Under the controls that `decide(date, states)` gives, or else under the policy.

    `noise` is (path, step, noise).
    """
    states, weights = scheme.starts(len(noise)), np.ones(len(noise))
    for date, later in enumerate(fitted[1:]):
        controls = scheme.decide(date, later, states) if decide is None else decide(date, states)
        step = scheme.advance(date, later, states, controls[:, None], noise[:, date])
        yield Visit(date, states, weights, controls, step)
        states, weights = step.states[:, 0], weights * step.discounts[:, 0]


def earned(
    scheme: Searchable, fitted: list[Any], noise: Floats, starts: Floats | None = None
) -> Floats:
    """Each path's reward less the martingale, under the policy. One that has ended is left."""
    states, weights = scheme.starts(len(noise)) if starts is None else starts, np.ones(len(noise))
    totals, live = np.zeros(len(noise)), np.arange(len(noise))
    for date, later in enumerate(fitted[1:]):
        controls = scheme.decide(date, later, states)
        step = scheme.advance(date, later, states, controls[:, None], noise[live, date])
        totals[live] += weights * step.gains[:, 0]
        states, weights = step.states[:, 0], weights * step.discounts[:, 0]
        if not weights.all():
            live, states, weights = (each[weights != 0] for each in (live, states, weights))
        if not len(live):
            return totals
    totals[live] += weights * scheme.payoff(states)
    return totals


def routes_of(scheme: Searchable, visits: list[Visit]) -> Routes:
    values = sum(visit.weights * _credited(scheme, visit) for visit in visits)
    last = visits[-1]
    paid = last.weights * last.step.discounts[:, 0] * scheme.payoff(last.step.states[:, 0])
    return Routes(values + paid, np.stack([visit.controls for visit in visits], axis=1))


def leans_along(
    scheme: Searchable, fitted: list[Any], noise: Floats, visits: list[Visit]
) -> Floats:
    costates, leans = scheme.payoff_gradient(visits[-1].step.states[:, 0]), []
    for visit in reversed(visits):
        taken = Taken(visit.states, visit.controls, noise[:, visit.date], visit.step.states[:, 0])
        costates, lean = scheme.pull_back(visit.date, fitted[visit.date + 1], taken, costates)
        leans.append(lean)
    return np.stack(leans[::-1], axis=1)


def residuals(scheme: Searchable, fitted: list[Any], visits: list[Visit], credited: bool) -> Floats:
    """(step, path): each step's worth less the fitted value before it.

    They add up to a sequence's value less today's fitted value.
    """
    rows, before = [], scheme.value(0, fitted[0], visits[0].states)
    for visit in visits:
        date, step = visit.date + 1, visit.step
        after = step.states[:, 0]
        later = (
            scheme.value(date, fitted[date], after) if date < len(visits) else scheme.payoff(after)
        )
        gains = _credited(scheme, visit) if credited else step.gains[:, 0]
        rows.append(visit.weights * (gains + step.discounts[:, 0] * later - before))
        before = later
    return np.array(rows)


def _credited(scheme: Searchable, visit: Visit) -> Floats:
    return visit.step.gains[:, 0] + visit.step.discounts[:, 0] * scheme.credits(visit.controls)
