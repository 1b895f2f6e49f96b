"""Schemes that are given by one step on a batch of states. The loops over dates are here."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.scheme import Scheme, Trace, Valuation
from dualvol_engine.search.beam import Step, beam_search

_BEAM = 12
_BATCH_NUMBERS = 2**22
_BUMP = 1e-4


@dataclass(frozen=True)
class Visit:
    """One step of a batch of paths."""

    date: int
    states: Floats
    weights: Floats  # the discounts so far; zero once exercised
    controls: Floats
    values: Floats  # the fitted value of the best control
    step: Step


class SteppedScheme(Scheme):
    """States are (n, state), controls (n, control) and one step's noise (n, noise).

    `later` is the fitted value function at the end of the step, as `fitted` returns it.
    """

    spot: Floats  # (asset,)
    noise_size: int
    memory_size = 0  # how many of a state's last entries are a running state, and not prices
    passive: bool  # no control moves the state, so the dual is an exact recursion

    @property
    def search(self) -> str:
        return "global" if self.passive else "local"

    @abstractmethod
    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        """The states for prices (n, asset), and what one unit of value is worth in each."""

    @abstractmethod
    def fitted(self, date: int, coefficients: Floats | None) -> Any:
        """A date's value function, ready to evaluate."""

    @abstractmethod
    def value(self, date: int, fitted: Any, states: Floats) -> Floats: ...

    @abstractmethod
    def payoff(self, states: Floats) -> Floats: ...

    @abstractmethod
    def choose(self, date: int, later: Any, states: Floats) -> tuple[Floats, Floats]:
        """The best controls, and the values of using them."""

    @abstractmethod
    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """(n, option, control): what hindsight should try. The first goes on as `chosen`."""

    @abstractmethod
    def advance(
        self, date: int, later: Any, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        """Take one step under each of the controls, (n, option, control)."""

    @abstractmethod
    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        """For fitting the targets."""

    @abstractmethod
    def observed(self, date: int, states: Floats) -> Floats:
        """(n,): the underlying. The dual's beam keeps paths at many levels of it."""

    def reported(self, controls: Floats) -> Floats:
        """Controls as users read them."""
        return controls

    def remembered(self, date: int, states: Floats) -> Floats:
        """The running state after the date's fixing: (n, memory_size)."""
        return states[:, :0]

    def due(self, date: int, states: Floats) -> Floats:
        """What is paid on a date before maturity, whatever the control."""
        return np.zeros(len(states))

    def stops(self, date: int, later: Any, states: Floats) -> NDArray[np.bool_]:
        """Where the policy exercises."""
        return np.zeros(len(states), bool)

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Batches of (path, step, noise)."""
        shape = self.steps, self.noise_size
        return (normals for _, normals in normal_batches(rng, paths, shape, _BATCH_NUMBERS))

    def all_fitted(self, coefficients: Floats) -> list[Any]:
        return [self.fitted(date, row) for date, row in enumerate([*coefficients, None])]

    def starts(self, paths: int) -> Floats:
        return np.repeat(self.states_at(0, self.spot[None])[0], paths, axis=0)

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        targets = self.choose(date, self.fitted(date + 1, later), states)[1]
        return self.equations(date, states, targets, later)

    def valuation(self, coefficients: Floats) -> Valuation:
        bumps = _BUMP * np.where(self.spot == 0, 1, np.abs(self.spot))
        spots = self.spot + np.vstack([0 * bumps, np.diag(bumps), -np.diag(bumps)])
        states, units = self.states_at(0, spots)
        later = self.fitted(1, coefficients[1] if self.steps > 1 else None)
        values = units * self.choose(0, later, states)[1]
        up, down = values[1:].reshape(2, -1)
        return Valuation(float(values[0]), (up - down) / (2 * bumps))

    def visits(self, fitted: list[Any], noise: Floats, hindsight: bool = False) -> Iterator[Visit]:
        """Under the policy, or under the best controls that the beam finds in hindsight."""
        states, weights = self.starts(len(noise)), np.ones(len(noise))
        found = beam_search(self, fitted, noise, _BEAM, record=True)[1] if hindsight else None
        for date, later in enumerate(fitted[1:]):
            controls, values = self.choose(date, later, states)
            controls = controls if found is None else found[:, date]
            step = self.advance(date, later, states, controls[:, None], noise[:, date])
            yield Visit(date, states, weights, controls, values, step)
            states, weights = step.states[:, 0], weights * step.discounts[:, 0]

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        fitted, values = self.all_fitted(coefficients), []
        for noise in self.noise(rng, paths):
            total = np.zeros(len(noise))
            for visit in self.visits(fitted, noise):
                total += visit.weights * visit.step.gains[:, 0]
            paid = visit.step.discounts[:, 0] * self.payoff(visit.step.states[:, 0])
            values.append(total + visit.weights * paid)
        return np.concatenate(values)

    def trace(
        self, coefficients: Floats, rng: np.random.Generator, paths: int, hindsight: bool = False
    ) -> Trace:
        """NaN once a path has been exercised."""
        noise = np.concatenate(list(self.noise(rng, paths)))
        levels, controls = [self.observed(0, self.starts(paths))], []
        for visit in self.visits(self.all_fitted(coefficients), noise, hindsight):
            live = np.where(visit.weights * visit.step.discounts[:, 0] > 0, 1.0, np.nan)
            levels.append(live * self.observed(visit.date + 1, visit.step.states[:, 0]))
            controls.append(live[:, None] * self.reported(visit.controls))
        return Trace(np.stack(levels, axis=1), np.stack(controls, axis=1))

    def gap_by_date(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        """What hindsight gains on the policy at each step, on the same noise: (step,)."""
        fitted, gaps = self.all_fitted(coefficients), np.zeros(self.steps)
        for noise in self.noise(rng, paths):
            for hindsight in (False, True):
                for visit in self.visits(fitted, noise, hindsight):
                    date, step = visit.date, visit.step
                    after = step.states[:, 0]
                    last = date + 1 == self.steps
                    later = (
                        self.payoff(after)
                        if last
                        else self.value(date + 1, fitted[date + 1], after)
                    )
                    residuals = step.gains[:, 0] + step.discounts[:, 0] * later
                    residuals -= self.value(date, fitted[date], visit.states)
                    gaps[date] += (1 if hindsight else -1) * (visit.weights @ residuals) / paths
        return gaps

    def profile(
        self, coefficients: Floats, rng: np.random.Generator, paths: int, dates: Ints
    ) -> Floats:
        """The fitted value on policy paths, in today's money: (date, path)."""
        fitted, batches = self.all_fitted(coefficients), []
        for noise in self.noise(rng, paths):
            values = []
            for visit in self.visits(fitted, noise):
                values.append(visit.values)
            batches.append(np.array([*values, self.payoff(visit.step.states[:, 0])])[dates])
        return np.hstack(batches)

    def dual(
        self,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
        effort: int = 1,
    ) -> Floats:
        fitted, values = self.all_fitted(coefficients), []
        for noise in self.noise(rng, paths):
            if self.passive:
                values.append(self._recursion(fitted, noise))
            else:
                widths = {_BEAM, _BEAM * effort}
                values.append(
                    np.max([beam_search(self, fitted, noise, w)[0] for w in widths], axis=0)
                )
        return np.concatenate(values)

    def _recursion(self, fitted: list[Any], noise: Floats) -> Floats:
        """The exact pathwise maximum, when controls change only gains and discounts."""
        states, options = self.starts(len(noise)), []
        for date, later in enumerate(fitted[1:]):
            chosen = self.choose(date, later, states)[0]
            controls = self.alternatives(date, states, noise[:, date], chosen)
            step = self.advance(date, later, states, controls, noise[:, date])
            states = step.states[:, 0]
            options.append((step.gains, step.discounts))
        best = self.payoff(states)
        for gains, discounts in reversed(options):
            best = (gains + discounts * best[:, None]).max(axis=1)
        return best
