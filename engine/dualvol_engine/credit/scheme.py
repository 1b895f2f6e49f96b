"""The value of a contract with a counterparty that can default.

The holder's risky value solves uₜ + Lu − c(1 − R)u⁺ = 0. So v = −u, which the engine maximises,
solves vₜ + Lv + max(−a·v) = 0 over a in [0, c(1 − R)]: a discount rate is one more control.
"""

import dataclasses
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.recipe import Paths, Recipe
from dualvol_engine.search.beam import Step
from dualvol_engine.stepped import SteppedScheme
from dualvol_engine.wrapped import Wrapped, with_column

_PROFILE_DATES = 32


class Defaultable(Wrapped):
    """The last control is the step's discount factor. Its best value is at one end or the other."""

    def __init__(self, inner: SteppedScheme, loss_rate: float) -> None:
        super().__init__(inner)
        self.loss_rate, self.survival = loss_rate, np.exp(-loss_rate * np.diff(self.times))
        self.profile_dates = np.unique(np.linspace(0, self.steps, _PROFILE_DATES + 1).astype(int))

    def choose(self, date: int, later: Any, states: Floats) -> tuple[Floats, Floats]:
        controls, values = self.inner.choose(date, later, states)
        discounts = np.where(values < 0, self.survival[date], 1.0)
        return with_column(controls, discounts), discounts * values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        inner = self.inner.alternatives(date, states, noise, chosen[:, :-1])
        other = 1 + self.survival[date] - chosen[:, -1:]
        return np.hstack([with_column(inner, chosen[:, -1:]), with_column(inner[:, :1], other)])

    def advance(
        self, date: int, later: Any, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        step = self.inner.advance(date, later, states, controls[..., :-1], noise)
        discounts = controls[..., -1]
        return Step(step.states, discounts * step.gains, discounts * step.discounts)

    def profile(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        """The fitted value on policy paths, in today's money: (profile date, path)."""
        fitted, batches = self.all_fitted(coefficients), []
        for noise in self.noise(rng, paths):
            values = []
            for visit in self.visits(fitted, noise):
                values.append(visit.values)
            values.append(self.payoff(visit.step.states[:, 0]))
            batches.append(np.array(values)[self.profile_dates])
        return np.hstack(batches)


def credit_recipe(riskless: Recipe[SteppedScheme], loss_rate: float) -> Recipe[SteppedScheme]:
    """Default makes the grid lose value even when the volatility is certain."""
    return dataclasses.replace(
        riskless,
        build=lambda times: Defaultable(riskless.build(times), loss_rate),
        steps=max(riskless.steps, 256 if riskless.state_size == 1 else 128),
        loses_to_grid=True,
        dual=Paths(256, 32) if riskless.loses_to_grid else riskless.policy,
    )
