"""Schemes that are given by one step on a batch of states. The loops over dates are here."""

import functools
import operator
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.differences import differences
from dualvol_engine.schemes.scheme import Maxima, Scheme, Trace, Valuation
from dualvol_engine.schemes.search.hindsight import Hindsight
from dualvol_engine.schemes.search.route import Visit, earned, replay, walk
from dualvol_engine.schemes.stepper import Searchable

_BUMP = 1e-4


class SteppedScheme(Searchable, Scheme):
    @property
    def search(self) -> str:
        return "global" if self.passive else "local"

    def all_fitted(self, coefficients: Floats) -> list[Any]:
        return [self.fitted(date, row) for date, row in enumerate([*coefficients, None])]

    def valuation(self, coefficients: Floats) -> Valuation:
        later = self.fitted(1, coefficients[1] if self.steps > 1 else None)

        def value(_: Ints, spots: Floats) -> Floats:
            states, units = self.states_at(0, spots)
            if not self.still:
                return units * self.choose(0, later, states)[1]
            noise = next(self.noise(np.random.default_rng(0), 1))
            noise = np.broadcast_to(noise, (len(spots), *noise.shape[1:]))
            return units * earned(self, self.all_fitted(coefficients), noise, states)

        bumps = _BUMP * np.where(self.spot == 0, 1, np.abs(self.spot))
        values, deltas, _ = differences(value, self.spot[None], bumps[None])
        return Valuation(float(values[0]), deltas[0])

    def visits(self, fitted: list[Any], noise: Floats) -> Iterator[Visit]:
        """Under the policy."""

        def decide(date: int, states: Floats) -> Floats:
            return self.decide(date, fitted[date + 1], states)

        return walk(self, fitted, noise, decide)

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        fitted = self.all_fitted(coefficients)
        return np.hstack([earned(self, fitted, each) for each in self.noise(rng, paths)])

    def trace(
        self, coefficients: Floats, rng: np.random.Generator, paths: int, hindsight: bool = False
    ) -> Trace:
        """NaN once a path has ended."""
        fitted, levels, controls = self.all_fitted(coefficients), [], []
        for noise in self.noise(rng, paths):
            visits = list(self.visits(fitted, noise))
            if hindsight:
                found = Hindsight(self, fitted, noise, self.passive).search(visits)
                visits = replay(self, fitted, noise, found.controls)
            live = [np.where(v.weights * v.step.discounts[:, 0] > 0, 1.0, np.nan) for v in visits]
            after = [self.observed(v.date + 1, v.step.states[:, 0]) for v in visits]
            levels.append(
                np.vstack([self.observed(0, visits[0].states), np.multiply(live, after)]).T
            )
            used = np.array([self.reported(visit.date, visit.controls) for visit in visits])
            controls.append((np.array(live)[..., None] * used).swapaxes(0, 1))
        return Trace(np.concatenate(levels), np.concatenate(controls))

    def profile(
        self, coefficients: Floats, rng: np.random.Generator, paths: int, dates: Ints
    ) -> Floats:
        """The fitted value on policy paths, in today's money: (date, path)."""
        fitted, batches = self.all_fitted(coefficients), []
        for noise in self.noise(rng, paths):
            values = []
            for visit in self.visits(fitted, noise):
                if visit.date in dates:
                    own = self.choose(visit.date, fitted[visit.date + 1], visit.states)[1]
                    values.append(own * (visit.weights > 0))
            live = visit.weights * visit.step.discounts[:, 0] > 0
            batches.append([*values, live * self.payoff(visit.step.states[:, 0])][: len(dates)])
        return np.hstack(batches)

    def dual(
        self,
        coefficients: Floats,
        ceilings: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        fitted, parts = self.all_fitted(coefficients), []
        for noise in self.noise(rng, paths):
            hindsight = Hindsight(self, fitted, noise, self.passive)
            parts.append(hindsight.maxima(list(self.visits(fitted, noise)), audited))
            audited = max(audited - len(noise), 0)
        return Maxima.joined(parts)


def regressed(scheme: Scheme, blocks: Iterable[tuple[np.random.Generator, int]]) -> Floats:
    """The coefficients, from blocks of that many paths, all in this process and in memory."""
    states, rows, later = [scheme.simulate(*each) for each in blocks], [], None
    for date in reversed(range(scheme.steps)):
        parts = (scheme.normal_equations(date, each[date], later) for each in states)
        later = scheme.fit(date, functools.reduce(operator.add, parts), later).coefficients
        rows.append(later)
    return np.array(rows[::-1])
