"""The one loop that applies a contract, its dividends and its counterparty's default to dynamics.

The holder's risky value solves uₜ + Lu − c(1 − R)u⁺ = 0. So v = −u, which is maximised, solves
vₜ + Lv + max(−a·v) = 0 over a in [0, c(1 − R)]: a discount rate is one more control. Exercise is
the same control at its extreme, so the dual maximises over the stopping date too.
"""

import copy
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import exprel

from dualvol_engine.contracts.contract import Outcome, Prices
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.allowance import Exercise
from dualvol_engine.schemes.dynamics import Dynamics
from dualvol_engine.schemes.loops import SteppedScheme
from dualvol_engine.schemes.scheme import Maxima
from dualvol_engine.schemes.search.route import residuals
from dualvol_engine.schemes.stepper import Shocks, Step, Taken

_BUMP = 1e-7


class Settled(NamedTuple):
    """States after all that their date does to them, and what it paid."""

    states: Floats
    outcome: Outcome | None  # None if the contract did not act


class TradeScheme(SteppedScheme):
    """A control is the dynamics', and then the share that is kept of all that follows: 1, or the
    chance of no loss to default over the step, or 0 to exercise."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.schedule, self.design = dynamics, dynamics.schedule, dynamics.design
        self.trade, self.contract, self.times = (
            self.schedule.trade,
            self.schedule.contract,
            dynamics.times,
        )
        self.spot, self.noise_size = dynamics.spot, dynamics.noise_size
        self.passive, self.still = dynamics.passive, dynamics.still
        self.steerable, self.journeys = dynamics.steerable, dynamics.journeys
        self.state_names = [*dynamics.factor_names, *self.contract.state_names]
        self.coefficient_count, self.factors = (
            dynamics.coefficient_count,
            len(dynamics.factor_names),
        )
        self.fence_shares = dynamics.fence_shares
        self.survival = np.exp(-self.trade.loss_rate * np.diff(self.times))
        self.programme = None if self.passive or self.trade.loss_rate else dynamics.programme()

    @property
    def search(self) -> str:
        return super().search if self.programme is None else "global"

    def settle(self, date: int, states: Floats) -> Settled:
        dynamics, schedule, factors = self.dynamics, self.schedule, states[:, : self.factors]
        dropped = dynamics.ex_dividend(date, factors) if date in schedule.dividends else factors
        if not schedule.acts(date):
            rest = states[:, self.factors :]
            return Settled(states if dropped is factors else np.hstack([dropped, rest]), None)
        after = dynamics.prices(date, dropped)
        before = after if dropped is factors else dynamics.prices(date, factors)
        outcome = schedule.act(date, before, after, states[:, self.factors :])
        return Settled(np.hstack([dropped, outcome.state]), outcome)

    def payoff(self, states: Floats) -> Floats:
        outcome = self.settle(self.steps, states).outcome
        assert outcome is not None
        return outcome.cash

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        factors, units = self.dynamics.states_at(date, spots)
        return np.hstack([factors, np.tile(self.contract.initial, (len(factors), 1))]), units

    def fitted(self, date: int, coefficients: Floats | None) -> Any:
        if self.dynamics.holds_corners:
            return self.dynamics.fitted(date, coefficients)
        if coefficients is None:
            return self.payoff
        return functools.partial(self._on_top, date, self.dynamics.fitted(date, coefficients))

    def _on_top(self, date: int, continuation: Any, states: Floats) -> Floats:
        states, outcome = self.settle(date, states)
        return _worths(outcome, self.dynamics.value(date, continuation, states))[1]

    def value(self, date: int, fitted: Any, states: Floats) -> Floats:
        if self.dynamics.holds_corners:
            return self.dynamics.value(date, fitted, states)
        return np.asarray(fitted(states))

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        fitted, states = self.fitted(date + 1, later), self.dynamics.fitting_states(date, states)
        if self.dynamics.holds_corners:
            targets = self.choose(date, fitted, states)[1]
        else:
            targets = self.going_on(date, fitted, states)[1]
        return self.dynamics.equations(date, states, targets, later)

    def going_on(
        self, date: int, later: Any, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The best controls but exercise, and their values, from states that are settled."""
        controls, values = self.dynamics.choose(date, later, states, tilts)
        kept = np.where(values < 0, self.survival[date], 1.0)
        return _with_column(controls, kept), kept * values

    def sketch(self) -> Self:
        twin = copy.copy(self)
        twin.dynamics = self.dynamics.sketch()
        return self if twin.dynamics is self.dynamics else twin

    def choose(
        self, date: int, later: Any, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        states, outcome = self.settle(date, states)
        controls, continuation = self.going_on(date, later, states, tilts)
        waiting, values = _worths(outcome, continuation)
        stop = values > waiting
        if self.contract.payoff_range[0] >= 0:  # a fit slightly below zero is no reason to give up
            stop &= values > 0
        controls[stop, -1] = 0
        return controls, values

    def decide(self, date: int, later: Any, states: Floats, tilts: Floats | None = None) -> Floats:
        if self.trade.loss_rate or date in self.schedule.exercise:
            return self.choose(date, later, states, tilts)[0]
        return _with_column(
            self.dynamics.decide(date, later, self.settle(date, states).states, tilts), 1
        )

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        states, outcome = self.settle(date, states)
        own, kept = self.dynamics.alternatives(date, states, noise, chosen[:, :-1]), chosen[:, -1:]
        if self.trade.loss_rate:
            other = 1 + self.survival[date] - kept
            return np.hstack([_with_column(own, kept), _with_column(own[:, :1], other)])
        if outcome is None or outcome.exercise is None:
            return _with_column(own, 1)
        return np.hstack([_with_column(own, 1), _with_column(own[:, :1], 0)])

    def advance(
        self, date: int, later: Any, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        (states, outcome), kept = self.settle(date, states), controls[..., -1]
        step = self.dynamics.advance(date, later, states, controls[..., :-1], noise)
        if outcome is None:
            return Step(step.states, kept * step.gains, kept)
        paid, stop = outcome.cash[:, None], kept == 0
        if outcome.exercise is not None:
            paid = np.where(stop, outcome.exercise[:, None], paid)
        kept = kept * ~outcome.ended[:, None]
        return Step(step.states, paid + kept * step.gains, kept)

    def pull_back(
        self, date: int, later: Any, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        (states, outcome), kept = self.settle(date, taken.states), taken.controls[:, -1]
        own = Taken(states, taken.controls[:, :-1], taken.noise, taken.after)
        before, leans = self.dynamics.pull_back(date, later, own, costates)
        before *= (kept if outcome is None else kept * ~outcome.ended)[:, None]
        if date in self.schedule.dividends:
            cum, ex = (each[:, : self.factors] for each in (taken.states, states))
            before[:, : self.factors] *= cum / np.maximum(ex, cum / 10)
        if outcome is None:
            return before, leans
        by_state, before[:, self.factors :] = before[:, self.factors :].copy(), 0

        def worth(moved: Outcome) -> Floats:
            paid = (
                moved.cash if moved.exercise is None else np.where(kept, moved.cash, moved.exercise)
            )
            return paid + np.sum(by_state * (moved.state - outcome.state), axis=1)

        return before + self._gradient(date, taken.states, worth), leans

    def payoff_gradient(self, states: Floats) -> Floats:
        return self._gradient(self.steps, states, lambda outcome: outcome.cash)

    def _gradient(self, date: int, states: Floats, worth: Callable[[Outcome], Floats]) -> Floats:
        """Of what an outcome is worth, by differences in the underlying and the running state."""
        factors, state = np.hsplit(states, [self.factors])
        cum, ex = (self.observed(date, each) for each in (states, self.settle(date, states).states))

        def at(shifts: Floats | float, state: Floats) -> Floats:
            return worth(self.schedule.act(date, Prices(cum + shifts), Prices(ex + shifts), state))

        holdings, base = self.dynamics.level_gradient(date, factors), at(0.0, state)
        bumps = _BUMP * np.abs(holdings).sum(axis=1)
        by_level, by_state = (at(bumps, state) - base) / bumps, np.zeros_like(state)
        if self.contract.possible_states(0.0) is None:
            for entry, unit in enumerate(np.eye(state.shape[1])):
                bumps = _BUMP * (np.abs(state[:, entry]) + 0.01)
                by_state[:, entry] = (at(0.0, state + np.outer(bumps, unit)) - base) / bumps
        return np.hstack([by_level[:, None] * holdings, by_state])

    def exercise_today(self, coefficients: Floats) -> Exercise | None:
        contract, market = self.contract, self.trade.market
        if not contract.american:
            return None
        later = self.fitted(1, coefficients[1] if self.steps > 1 else None)
        start, outcome = self.settle(0, self.starts(1))
        assert outcome is not None
        waiting = _worths(outcome, self.going_on(0, later, start)[1])[0].item()
        now = waiting if outcome.exercise is None else outcome.exercise.item()
        rate = float(market.rate.at(0))
        cost = (now - waiting) / exprel(-rate * self.times[1])  # so interest is linear in the step
        today, periods = self.valuation(coefficients), market.steps(self.times)
        rates = [float(market.rate.at(time)) for time in self.times[:-1]]
        drift = max(
            abs(today.delta @ (period.carry * market.spot) - rate * today.value)
            for period, rate in zip(periods, rates, strict=True)
        )
        bounded = not contract.in_first_asset and min(rates) >= 0
        most = max(contract.payoff_range[1], 0.0) if bounded else np.inf
        return Exercise(now, now - cost, most, drift * np.diff(self.times).max())

    def residual_ceilings(self, coefficients: Floats, dates: range) -> Floats:
        if self.programme is None:
            return super().residual_ceilings(coefficients, dates)
        return self.programme.residual_ceilings(coefficients, dates)

    def dual(
        self,
        coefficients: Floats,
        ceilings: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        if self.programme is None:
            return super().dual(coefficients, ceilings, rng, paths, audited)
        fitted, noise = self.all_fitted(coefficients), np.vstack(list(self.noise(rng, paths)))
        values, gaps = self.programme.maxima(coefficients, ceilings, noise)
        followed = residuals(self, fitted, list(self.visits(fitted, noise)), False)
        return Maxima(values, gaps - followed.sum(axis=1), np.zeros(0))

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.dynamics.simulate(rng, paths)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return self.dynamics.fit(date, equations, later)

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.dynamics.noise(rng, paths)

    def observed(self, date: int, states: Floats) -> Floats:
        return self.dynamics.observed(date, states)

    def reported(self, date: int, controls: Floats) -> Floats:
        return self.dynamics.reported(date, controls[..., :-1])

    def shocks(self, date: int, states: Floats, controls: Floats, noise: Floats) -> Shocks:
        """The directions are those from before the date's dividend. Any that are known will do."""
        return self.dynamics.shocks(date, states[:, : self.factors], controls[:, :-1], noise)

    def shocks_along(
        self, date: int, directions: Floats, controls: Floats, noise: Floats
    ) -> Shocks:
        return self.dynamics.shocks_along(date, directions, controls[:, :-1], noise)

    def leans_toward(self, date: int, states: Floats, weights: Floats) -> Floats:
        return self.dynamics.leans_toward(date, states[:, : self.factors], weights)

    def credits(self, controls: Floats) -> Floats:
        return self.dynamics.credits(controls[..., :-1])

    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
        return _with_column(self.dynamics.scattered(date, rng, chosen[..., :-1]), chosen[..., -1])

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        return self.dynamics.tilts(date, leans, noise)


def _worths(outcome: Outcome | None, continuation: Floats) -> tuple[Floats, Floats]:
    """A date's value without exercise, and with it."""
    if outcome is None:
        return continuation, continuation
    waiting = outcome.cash + np.where(outcome.ended, 0.0, continuation)
    return waiting, waiting if outcome.exercise is None else np.maximum(waiting, outcome.exercise)


def _with_column(controls: Floats, column: Any) -> Floats:
    """The controls, (..., control), with one more."""
    joined = np.empty((*controls.shape[:-1], controls.shape[-1] + 1))
    joined[..., :-1], joined[..., -1] = controls, column
    return joined
