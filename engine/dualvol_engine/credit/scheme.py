"""The value of a contract with a counterparty that can default.

The holder's risky value solves uₜ + Lu − c(1 − R)u⁺ = 0. So v = −u, which the engine maximises,
solves vₜ + Lv + max(−a·v) = 0 over a in [0, c(1 − R)]: a discount rate is one more control.
"""

from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.search.stepper import Step, Taken
from dualvol_engine.stepped import SteppedScheme
from dualvol_engine.wrapped import Wrapped, with_column


class Defaultable(Wrapped):
    """The last control is the step's discount factor. Its best value is at one end or the other."""

    def __init__(self, inner: SteppedScheme, loss_rate: float) -> None:
        super().__init__(inner)
        self.loss_rate, self.survival = loss_rate, np.exp(-loss_rate * np.diff(self.times))

    def choose(
        self, date: int, later: Any, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        controls, values = self.inner.choose(date, later, states, tilts)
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

    def pull_back(
        self, date: int, later: Any, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        before, leans = self.inner.pull_back(date, later, taken.without_last_control(), costates)
        return taken.controls[:, -1:] * before, leans
