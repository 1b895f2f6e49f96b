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
from dualvol_engine.schemes.search.pilot import fence_for
from dualvol_engine.schemes.search.recursion import exact_maxima, recursion
from dualvol_engine.schemes.search.route import Visit, earned, walk
from dualvol_engine.schemes.stepper import Searchable

_BUMP = 1e-4


class SteppedScheme(Searchable, Scheme):
    @property
    def search(self) -> str:
        return "global" if self.passive else "local"

    def all_fitted(self, coefficients: Floats) -> list[Any]:
        return [self.fitted(date, row) for date, row in enumerate([*coefficients, None])]

    def fence_cost(self, coefficients: Floats) -> float:
        if self.search == "global":
            return 0.0
        return fence_for(self, self.all_fitted(coefficients)).cost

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
        return walk(self, fitted, noise)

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
            if hindsight and self.passive:
                visits = recursion(self, fitted, noise, visits)[1]
            elif hindsight:
                search = Hindsight(self, fitted, noise, fence_for(self, fitted))
                visits = search.replay(search.search(visits).controls)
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
        fence = None if self.passive else fence_for(self, fitted)
        for noise in self.noise(rng, paths):
            policy = list(self.visits(fitted, noise))
            if fence is None:
                parts.append(exact_maxima(self, fitted, noise, policy))
            else:
                parts.append(Hindsight(self, fitted, noise, fence).maxima(policy, audited))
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
