"""A base for schemes that add one feature to another scheme."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.stepped import SteppedScheme


class Wrapped(SteppedScheme):
    """Keeps the inner scheme's states and regression. Subclasses add a control column."""

    def __init__(self, inner: SteppedScheme) -> None:
        self.inner, self.times, self.spot = inner, inner.times, inner.spot
        self.state_names, self.coefficient_count = inner.state_names, inner.coefficient_count
        self.noise_size, self.passive, self.notes = inner.noise_size, inner.passive, inner.notes
        self.steerable, self.journeys, self.still = inner.steerable, inner.journeys, inner.still
        self.memory_size, self.design = inner.memory_size, inner.design

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.inner.simulate(rng, paths)

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.inner.noise(rng, paths)

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        return self.inner.equations(date, states, targets, later)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return self.inner.fit(date, equations, later)

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return self.inner.states_at(date, spots)

    def fitted(self, date: int, coefficients: Floats | None) -> Any:
        return self.inner.fitted(date, coefficients)

    def value(self, date: int, fitted: Any, states: Floats) -> Floats:
        return self.inner.value(date, fitted, states)

    def payoff(self, states: Floats) -> Floats:
        return self.inner.payoff(states)

    def observed(self, date: int, states: Floats) -> Floats:
        return self.inner.observed(date, states)

    def remembered(self, date: int, states: Floats) -> Floats:
        return self.inner.remembered(date, states)

    def reported(self, controls: Floats) -> Floats:
        return self.inner.reported(controls[..., :-1])

    def credits(self, controls: Floats) -> Floats:
        return self.inner.credits(controls[..., :-1])

    def scattered(self, rng: np.random.Generator, chosen: Floats) -> Floats:
        return with_column(self.inner.scattered(rng, chosen[..., :-1]), chosen[..., -1])

    def payoff_gradient(self, states: Floats) -> Floats:
        return self.inner.payoff_gradient(states)

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        return self.inner.tilts(date, leans, noise)


def with_column(controls: Floats, column: Any) -> Floats:
    """The controls, (..., control), with one more."""
    extra = np.broadcast_to(column, controls.shape[:-1])[..., None]
    return np.concatenate([controls, extra], axis=-1)
