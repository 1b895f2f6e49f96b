"""Early exercise, and legs that pay before maturity, added to any scheme."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.legs import Leg
from dualvol_engine.model.schedule import Schedule
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.search.beam import Step
from dualvol_engine.stepped import SteppedScheme
from dualvol_engine.wrapped import Wrapped, with_column


class ClaimScheme(SteppedScheme):
    """A scheme for a claim on a market, on which `Eventful` can build."""

    claim: Claim
    schedule: Schedule
    fits_continuation = False  # it regresses the value of going on, and adds the events itself
    has_ceiling = False  # its own dual is a global bound, which allows for the events

    @abstractmethod
    def cash(self, date: int, legs: tuple[Leg, ...], states: Floats) -> Floats:
        """What the legs would pay on a date, in today's money."""

    def payoff(self, states: Floats) -> Floats:
        return self.cash(self.steps, self.schedule.final, states)

    def settle(self, date: int, states: Floats, continuation: Floats) -> Floats:
        """The value on a date before maturity, given the value of going on."""
        legs = self.schedule.legs_on(date)
        if not legs:
            return continuation
        combine = np.maximum if date in self.schedule.exercise else np.add
        return combine(continuation, self.cash(date, legs, states))


class Eventful(Wrapped):
    """The last control is 1 to exercise: the step then pays the payoff and discounts by zero.

    So the policy has a stopping rule, and the dual maximises over the stopping date too. `inner`
    is `base`, or `base` with credit.
    """

    def __init__(self, inner: SteppedScheme, base: ClaimScheme) -> None:
        super().__init__(inner)
        self.base, self.schedule = base, base.schedule
        self._own_dual = inner is base and base.has_ceiling and not base.passive
        self._never_negative = base.claim.custom is None and _never_negative(self.schedule.final)

    @property
    def search(self) -> str:
        return self.base.search if self._own_dual else super().search

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        if self.base.fits_continuation:
            return self.inner.normal_equations(date, states, later)
        return super().normal_equations(date, states, later)

    def choose(self, date: int, later: Any, states: Floats) -> tuple[Floats, Floats]:
        controls, continuation = self.inner.choose(date, later, states)
        values = self.base.settle(date, states, continuation)
        stop = (values > continuation) & (date in self.schedule.exercise)
        if self._never_negative:  # a fit slightly below zero is no reason to give an option up
            stop &= values > 0
        return with_column(controls, stop), values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        going_on = with_column(self.inner.alternatives(date, states, noise, chosen[:, :-1]), 0)
        if date not in self.schedule.exercise:
            return going_on
        return np.hstack([going_on, with_column(chosen[:, None, :-1], 1)])

    def advance(
        self, date: int, later: Any, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        step = self.inner.advance(date, later, states, controls[..., :-1], noise)
        legs = self.schedule.legs_on(date)
        if not legs:
            return step
        cash, stop = self.base.cash(date, legs, states)[:, None], controls[..., -1] > 0
        if date not in self.schedule.exercise:
            return Step(step.states, step.gains + cash, step.discounts)
        return Step(step.states, np.where(stop, cash, step.gains), step.discounts * ~stop)

    def due(self, date: int, states: Floats) -> Floats:
        legs = self.schedule.flows.get(date)
        return self.base.cash(date, legs, states) if legs else super().due(date, states)

    def stops(self, date: int, later: Any, states: Floats) -> NDArray[np.bool_]:
        if date not in self.schedule.exercise:
            return super().stops(date, later, states)
        return self.choose(date, later, states)[0][:, -1] > 0

    def gap_by_date(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        return (self.base.gap_by_date if self._own_dual else super().gap_by_date)(
            coefficients, rng, paths
        )

    def survey(self, coefficients: Floats, dates: range) -> Floats:
        return (self.base.survey if self._own_dual else super().survey)(coefficients, dates)

    def dual(
        self,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
        effort: int = 1,
    ) -> Floats:
        dual = self.base.dual if self._own_dual else super().dual
        return dual(coefficients, survey, rng, paths, effort)


def _never_negative(legs: tuple[Leg, ...]) -> bool:
    """Whether the legs' sum is at least zero on each side of every strike, and far beyond."""
    strikes = [leg.strike for leg in legs]
    far = 1e6 * (1 + max(map(abs, strikes)))
    return all(
        sum(leg.line(at, at > leg.strike or (at == leg.strike and above))[0] for leg in legs)
        > -1e-12 * far
        for at in (-far, *strikes, far)
        for above in (False, True)
    )
