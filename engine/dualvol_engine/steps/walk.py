"""The one loop forward over the dates."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.processes.controls import Controls
from dualvol_engine.steps.stepper import Step, Stepper

Values: TypeAlias = Sequence[ValueFunction]  # one for each date, maturity included


class Walker(Protocol):
    """The part of a `Stepper` that the loop uses."""

    def starts(self, paths: int) -> Floats: ...

    def decide(self, date: int, next_value: ValueFunction, states: Floats) -> Controls: ...

    def advance(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        controls: Controls,
        noise: Floats,
    ) -> Step: ...


@dataclass(frozen=True, slots=True)
class Visit:
    """One step of some paths. All are (n, ...)."""

    date: int
    paths: Ints  # their rows in the noise
    states: Floats
    weights: Floats  # the discounts so far; zero once the path has ended
    controls: Controls
    after: Floats
    gains: Floats
    discounts: Floats

    @property
    def weights_after(self) -> Floats:
        return self.weights * self.discounts


def walk(
    stepper: Walker,
    values: Values,
    noise: Floats,
    decide: Callable[[int, Floats], Controls] | None = None,
    *,
    starts: Floats | None = None,
    drop_ended: bool = False,
    martingale: bool = True,
) -> Iterator[Visit]:
    """Under the controls that `decide(date, states)` gives, or else under the policy.

    `noise` is (path, step, noise). If ended paths are dropped, it stops when none is left.
    """
    states = stepper.starts(len(noise)) if starts is None else starts
    paths = np.arange(len(noise))
    weights = np.ones(len(noise))
    for date, next_value in enumerate(values[1:]):
        controls = decide(date, states) if decide else stepper.decide(date, next_value, states)
        step = stepper.advance(
            date, next_value if martingale else None, states, controls[:, None], noise[paths, date]
        )
        after, gains, discounts = (each[:, 0] for each in step)
        yield Visit(date, paths, states, weights, controls, after, gains, discounts)
        states = after
        weights = weights * discounts
        if drop_ended and not weights.all():
            paths, states, weights = (each[weights != 0] for each in (paths, states, weights))
            if not len(paths):
                return


def earned(stepper: Stepper, values: Values, noise: Floats, starts: Floats | None = None) -> Floats:
    """Each path's reward less the martingale, under the policy."""
    totals = np.zeros(len(noise))
    for visit in walk(stepper, values, noise, starts=starts, drop_ended=True):
        totals[visit.paths] += visit.weights * visit.gains
    live = visit.weights_after != 0
    if live.any():
        totals[visit.paths[live]] += visit.weights_after[live] * stepper.payoff(visit.after[live])
    return totals
