"""Schemes that are given by one step on a batch of states. The loops over dates are here."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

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
    """One step of a batch of paths under the policy."""

    date: int
    states: Floats
    controls: Floats
    values: Floats  # the fitted value of the best control
    step: Step


class SteppedScheme(Scheme):
    """States are (n, state), controls (n, control) and one step's noise (n, noise).

    `later` is the fitted value function at the end of the step, as `fitted` returns it.
    """

    spot: Floats  # (asset,)
    noise_size: int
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

    def visits(self, fitted: list[Any], noise: Floats) -> Iterator[Visit]:
        states = self.starts(len(noise))
        for date, later in enumerate(fitted[1:]):
            controls, values = self.choose(date, later, states)
            step = self.advance(date, later, states, controls[:, None], noise[:, date])
            yield Visit(date, states, controls, values, step)
            states = step.states[:, 0]

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        fitted, values = self.all_fitted(coefficients), []
        for noise in self.noise(rng, paths):
            total, weight = np.zeros(len(noise)), np.ones(len(noise))
            for visit in self.visits(fitted, noise):
                total += weight * visit.step.gains[:, 0]
                weight *= visit.step.discounts[:, 0]
            values.append(total + weight * self.payoff(visit.step.states[:, 0]))
        return np.concatenate(values)

    def trace(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Trace:
        noise = np.concatenate(list(self.noise(rng, paths)))
        visits = list(self.visits(self.all_fitted(coefficients), noise))
        states = [*(visit.states for visit in visits), visits[-1].step.states[:, 0]]
        levels = [self.observed(date, each) for date, each in enumerate(states)]
        controls = [self.reported(visit.controls) for visit in visits]
        return Trace(np.stack(levels, axis=1), np.stack(controls, axis=1))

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
                values.append(np.max([beam_search(self, fitted, noise, w) for w in widths], axis=0))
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
