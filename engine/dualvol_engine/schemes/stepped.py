"""The four passes' work for the tight method, from a stepper, a basis and a dual."""

import functools
import operator
from collections.abc import Iterator, Sequence

import numpy as np

from dualvol_engine.bases.basis import Basis, Targets, ValueFunction
from dualvol_engine.bases.design import Design
from dualvol_engine.duals.dual import Dual, Maxima
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.differences import differences
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.scheme import Scheme, Trace, Valuation
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, earned, walk

_BUMP = 1e-4  # of a price, for today's delta


class SteppedScheme(Scheme):
    def __init__(
        self, stepper: Stepper, basis: Basis, dual: Dual, design: Design, state_names: Sequence[str]
    ) -> None:
        self.stepper = stepper
        self.basis = basis
        self.maximiser = dual
        self.design = design
        self.state_names = state_names
        self.times = stepper.process.times
        self.coefficient_count = basis.coefficient_count

    @property
    def search(self) -> str:
        return self.maximiser.search

    def coefficients_on(self, date: int) -> int:
        return self.basis.coefficients_on(date)

    def value_functions(self, coefficients: Floats) -> Values:
        return [self.basis.value_function(d, row) for d, row in enumerate([*coefficients, None])]

    def first_next_value(self, coefficients: Floats) -> ValueFunction:
        return self.basis.value_function(1, coefficients[1] if self.steps > 1 else None)

    def values(self, date: int, coefficients: Floats, states: Floats) -> Floats:
        return self.basis.value_function(date, coefficients)(states)

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.stepper.martingale.noise(rng, paths)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return self.basis.training_states(rng, paths)

    def targets(self, date: int, next_value: ValueFunction) -> Targets:
        return Targets(
            value=lambda states: self.stepper.choose(date, next_value, states)[1],
            continuation=lambda states: self.stepper.continuation(date, next_value, states)[1],
            controls=functools.partial(self.stepper.decide, date, next_value),
        )

    def normal_equations(
        self, date: int, states: Floats, next_coefficients: Floats | None
    ) -> NormalEquations:
        targets = self.targets(date, self.basis.value_function(date + 1, next_coefficients))
        return self.basis.equations(date, states, targets, next_coefficients)

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        return self.basis.fit(date, equations, next_coefficients)

    def valuation(self, coefficients: Floats) -> Valuation:
        stepper = self.stepper
        spot = stepper.process.spot

        def value(_: Ints, spots: Floats) -> Floats:
            states, units = stepper.states_at(0, spots)
            if not stepper.process.deterministic:
                return units * stepper.choose(0, self.first_next_value(coefficients), states)[1]
            noise = next(self.noise(np.random.default_rng(0), 1)).repeat(len(spots), axis=0)
            return units * earned(stepper, self.value_functions(coefficients), noise, states)

        bumps = _BUMP * np.where(spot == 0, 1, np.abs(spot))
        values, deltas, _ = differences(value, spot[None], bumps[None])
        return Valuation(float(values[0]), deltas[0])

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        values = self.value_functions(coefficients)
        return np.hstack([earned(self.stepper, values, each) for each in self.noise(rng, paths)])

    def trace(
        self, coefficients: Floats, rng: np.random.Generator, paths: int, hindsight: bool = False
    ) -> Trace:
        """NaN once a path has ended."""
        process = self.stepper.process
        values = self.value_functions(coefficients)
        levels = []
        controls = []
        for noise in self.noise(rng, paths):
            if hindsight:
                visits = self.maximiser.best_visits(values, noise)
            else:
                visits = list(walk(self.stepper, values, noise))
            live = np.array([np.where(each.weights_after > 0, 1.0, np.nan) for each in visits])
            after = live * [process.level(each.date + 1, each.after) for each in visits]
            levels.append(np.vstack([process.level(0, visits[0].states), after]).T)
            used = [process.reported(each.date, each.controls.choices) for each in visits]
            controls.append((live[..., None] * used).swapaxes(0, 1))
        return Trace(np.concatenate(levels), np.concatenate(controls))

    def exposure(
        self, coefficients: Floats, rng: np.random.Generator, paths: int, dates: Ints
    ) -> Floats:
        values = self.value_functions(coefficients)
        batches = []
        for noise in self.noise(rng, paths):
            rows = []
            for visit in walk(self.stepper, values, noise):
                if visit.date in dates:
                    own = self.stepper.choose(visit.date, values[visit.date + 1], visit.states)[1]
                    rows.append(own * (visit.weights > 0))
            rows.append((visit.weights_after > 0) * self.stepper.payoff(visit.after))
            batches.append(rows[: len(dates)])
        return np.hstack(batches)

    def fence_cost(self, coefficients: Floats) -> float:
        return self.maximiser.fence_cost(self.value_functions(coefficients))

    def residual_ceilings(self, coefficients: Floats, dates: range) -> Floats:
        return self.maximiser.ceilings(self.value_functions(coefficients), dates)

    def dual(
        self,
        coefficients: Floats,
        ceilings: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        values = self.value_functions(coefficients)
        return self.maximiser.maxima(values, ceilings, self.noise(rng, paths), audited)


def fitted(scheme: Scheme, blocks: Sequence[Floats]) -> list[Fit]:
    """By date, from blocks of training states that are all in memory."""
    fits = list[Fit]()
    for date in reversed(range(scheme.steps)):
        later = fits[-1].coefficients if fits else None
        parts = (scheme.normal_equations(date, each[date], later) for each in blocks)
        fits.append(scheme.fit(date, functools.reduce(operator.add, parts), later))
    return fits[::-1]


def regressed(scheme: Scheme, blocks: Sequence[Floats]) -> Floats:
    """The same fits' coefficients."""
    return np.array([each.coefficients for each in fitted(scheme, blocks)])
