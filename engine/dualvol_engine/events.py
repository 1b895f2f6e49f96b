"""Early exercise, and legs that pay before maturity, added to any scheme."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from dualvol_engine.model.allowance import Exercise
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.legs import Leg, payoff_range
from dualvol_engine.model.market import Market
from dualvol_engine.model.schedule import Schedule
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.scheme import Maxima
from dualvol_engine.search.stepper import Step, Taken
from dualvol_engine.stepped import SteppedScheme
from dualvol_engine.wrapped import Wrapped, with_column


class ClaimScheme(SteppedScheme):
    """A scheme for a claim on a market, on which `Eventful` can build."""

    claim: Claim
    schedule: Schedule
    fits_continuation = False  # it regresses the value of going on, and adds the events itself
    has_programme = False  # if so it has `programmed`

    @abstractmethod
    def cash(self, date: int, legs: tuple[Leg, ...], states: Floats) -> Floats:
        """What the legs would pay on a date, in today's money."""

    def cash_gradient(self, date: int, legs: tuple[Leg, ...], states: Floats) -> Floats:
        """Of `cash`, if the scheme is steerable."""
        raise NotImplementedError

    def programmed(
        self,
        priced: SteppedScheme,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
    ) -> Maxima:
        """A global dual that allows for the events. The gaps are over the policy of `priced`."""
        raise NotImplementedError

    def payoff(self, states: Floats) -> Floats:
        return self.cash(self.steps, self.schedule.final, states)

    def payoff_gradient(self, states: Floats) -> Floats:
        return self.cash_gradient(self.steps, self.schedule.final, states)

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

    def __init__(self, inner: SteppedScheme, base: ClaimScheme, market: Market) -> None:
        super().__init__(inner)
        self.base, self.schedule, self.market = base, base.schedule, market
        self._own_dual = inner is base and base.has_programme and not base.passive
        least, self._most = payoff_range(self.schedule.final)
        self._never_negative = base.claim.custom is None and least >= 0

    @property
    def search(self) -> str:
        return self.base.search if self._own_dual else super().search

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        if self.base.fits_continuation:
            return self.inner.normal_equations(date, states, later)
        return super().normal_equations(date, states, later)

    def choose(
        self, date: int, later: Any, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        controls, continuation = self.inner.choose(date, later, states, tilts)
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

    def pull_back(
        self, date: int, later: Any, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        before, leans = self.inner.pull_back(date, later, taken.without_last_control(), costates)
        legs = self.schedule.legs_on(date)
        if not legs:
            return before, leans
        cash = self.base.cash_gradient(date, legs, taken.states)
        if date not in self.schedule.exercise:
            return before + cash, leans
        return np.where(taken.controls[:, -1:] > 0, cash, before), leans

    def due(self, date: int, states: Floats) -> Floats:
        legs = self.schedule.flows.get(date)
        return self.base.cash(date, legs, states) if legs else super().due(date, states)

    def stops(self, date: int, later: Any, states: Floats) -> NDArray[np.bool_]:
        if date not in self.schedule.exercise:
            return super().stops(date, later, states)
        return self.choose(date, later, states)[0][:, -1] > 0

    def exercise_today(self, coefficients: Floats) -> Exercise | None:
        claim, market, start = self.base.claim, self.market, self.starts(1)
        if not claim.american:
            return None
        later = self.fitted(1, coefficients[1] if self.steps > 1 else None)
        now = self.base.cash(0, self.schedule.final, start).item()
        cost = now - self.inner.choose(0, later, start)[1].item()
        cost /= exprel(-market.rate * self.times[1])  # so interest alone is linear in the step
        today = self.valuation(coefficients)
        drift = today.delta @ (market.carry * market.spot) - market.rate * today.value
        bounded = claim.custom is None and not claim.pays_in_first_asset and market.rate >= 0
        most = max(self._most, 0.0) if bounded else np.inf
        return Exercise(now, now - cost, most, abs(drift) * np.diff(self.times).max())

    def survey(self, coefficients: Floats, dates: range) -> Floats:
        return (self.base.survey if self._own_dual else super().survey)(coefficients, dates)

    def dual(
        self,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        if self._own_dual:
            return self.base.programmed(self, coefficients, survey, rng, paths)
        return super().dual(coefficients, survey, rng, paths, audited)
