"""The regression and the martingale for a value function of any form."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_dense
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.sampled.cubature import Cubature
from dualvol_engine.search.stepper import Step
from dualvol_engine.stepped import SteppedScheme

_FINE_STEPS = 3
_NUMBERS = 2**18  # in the states that are evaluated at a time


class Basis(Protocol):
    size: int

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats: ...

    def equations(self, features: Floats, targets: Floats) -> NormalEquations: ...

    def penalty(self) -> Floats: ...


class SampledScheme(SteppedScheme):
    """`fitted` values are rows of coefficients, or None for the payoff.

    A step's noise is its own normals, then its random rule, then a seed. The last few steps see
    the payoff's corners, so they draw a finer rule from that seed.
    """

    cubature: Cubature
    bases: Sequence[Basis]

    def set_up(self, cubature: Cubature, bases: Sequence[Basis]) -> None:
        self.cubature, self.bases = cubature, bases
        finer = max(cubature.random_nodes, 256), max(cubature.fixed_nodes, 64)
        self.fine, self.noise_size = (
            Cubature(cubature.size, *finer),
            cubature.size + cubature.normals + 1,
        )
        self.coefficient_count = max(basis.size for basis in bases)

    @abstractmethod
    def features(self, states: Floats) -> Floats: ...

    @abstractmethod
    def moved(self, date: int, states: Floats, controls: Floats, normals: Floats) -> Floats:
        """(n, option, node, state): the next states for normals (n or 1, node, noise)."""

    def terms(self, date: int, states: Floats, controls: Floats) -> tuple[Floats, Floats]:
        """The step's rewards and discount factors, (n, option)."""
        return np.zeros(controls.shape[:2]), np.ones(controls.shape[:2])

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        size = self.cubature.size
        for _, normals in normal_batches(rng, paths, (self.steps, self.noise_size), 2**21):
            rules = self.cubature.random(normals[..., size:-1]).reshape(*normals.shape[:2], -1)
            yield np.concatenate([normals[..., :size], rules, normals[..., -1:]], axis=2)

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        return self.bases[date].equations(self.features(states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return solve_dense(equations, self.bases[date].penalty()).padded(self.coefficient_count)

    def fitted(self, date: int, coefficients: Floats | None) -> Floats | None:
        return None if coefficients is None else coefficients[: self.bases[date].size]

    def value(self, date: int, fitted: Floats | None, states: Floats) -> Floats:
        if fitted is None:
            return self.payoff(states)
        return self.bases[date].evaluate(fitted, self.features(states))

    def worth(self, date: int, later: Floats | None, states: Floats, controls: Floats) -> Floats:
        """The value of each control, (n, option), by the fixed rule."""
        rewards, discounts = self.terms(date, states, controls)
        rule = (self.fine if self._near_maturity(date) else self.cubature).fixed(date)[None]
        return rewards + discounts * self._expect(date, later, states, controls, rule)

    def advance(
        self, date: int, later: Floats | None, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        size = self.cubature.size
        after = self.moved(date, states, controls, noise[:, None, :size])[:, :, 0]
        rewards, discounts = self.terms(date, states, controls)
        increments = self.increments(date, later, states, controls, noise, after)
        return Step(after, rewards - discounts * increments, discounts)

    def increments(
        self,
        date: int,
        later: Floats | None,
        states: Floats,
        controls: Floats,
        noise: Floats,
        after: Floats,
    ) -> Floats:
        size = self.cubature.size
        if self._near_maturity(date):
            seeds, rows = np.unique(noise[:, -1].copy().view(np.uint64), return_inverse=True)
            normals = [
                np.random.default_rng(each).standard_normal(self.fine.normals) for each in seeds
            ]
            rule = self.fine.random(np.array(normals))[rows]
        else:
            rule = noise[:, size:-1].reshape(len(noise), -1, size + 1)
        values = self.value(date + 1, later, after.reshape(-1, after.shape[2]))
        return values.reshape(after.shape[:2]) - self._expect(date, later, states, controls, rule)

    def _near_maturity(self, date: int) -> bool:
        return date >= self.steps - _FINE_STEPS

    def _expect(
        self, date: int, later: Floats | None, states: Floats, controls: Floats, rule: Floats
    ) -> Floats:
        count, options = controls.shape[:2]
        batch = max(_NUMBERS // (options * rule.shape[1] * states.shape[1]), 1)
        means = np.empty((count, options))
        for start in range(0, count, batch):
            rows = slice(start, start + batch)
            own = rule if len(rule) == 1 else rule[rows]
            nodes = np.concatenate([np.zeros_like(own[:, :1, :-1]), own[..., :-1]], axis=1)
            points = self.moved(date, states[rows], controls[rows], nodes)
            values = self.value(date + 1, later, points.reshape(-1, points.shape[3]))
            values = values.reshape(points.shape[:3])
            changes = (values[..., 1:] - values[..., :1]) * own[:, None, :, -1]
            means[rows] = values[..., 0] + changes.sum(axis=2)
        return means
