"""What a search needs of a scheme: one step at a time, on a batch of states."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Step:
    """A step's worth is gain + discount × (the worth of the rest). All are (n, option, ...)."""

    states: Floats
    gains: Floats  # reward, less the discounted martingale increment
    discounts: Floats


@dataclass(frozen=True)
class Taken:
    """A step that was taken: all are (n, ...)."""

    states: Floats
    controls: Floats
    noise: Floats
    after: Floats

    def without_last_control(self) -> "Taken":
        return replace(self, controls=self.controls[:, :-1])


class Stepper(ABC):
    """States are (n, state), controls (n, control) and one step's noise (n, noise).

    `later` is the fitted value function at the end of the step.
    """

    spot: Floats  # (asset,)
    steerable = False  # if so, states start with the prices, and it has the last three methods
    journeys: Floats | None = None  # (journey, asset): leans toward far states

    @abstractmethod
    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        """The states for prices (n, asset), and what one unit of value is worth in each."""

    @abstractmethod
    def value(self, date: int, fitted: Any, states: Floats) -> Floats: ...

    @abstractmethod
    def payoff(self, states: Floats) -> Floats: ...

    @abstractmethod
    def choose(
        self, date: int, later: Any, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The best controls, and the values of using them. `tilts` bend the choice in hindsight."""

    @abstractmethod
    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """(n, option, control): what hindsight should try. The first goes on as `chosen`."""

    @abstractmethod
    def scattered(self, rng: np.random.Generator, chosen: Floats) -> Floats:
        """Random controls from the whole set, some close to `chosen`, (path, n, control).

        Every path gets the same draws, so none depends on the others in its batch.
        """

    @abstractmethod
    def advance(
        self, date: int, later: Any, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        """Take one step under each of the controls, (n, option, control)."""

    @abstractmethod
    def observed(self, date: int, states: Floats) -> Floats:
        """(n,): the underlying. The dual's beam keeps paths at many levels of it."""

    def credits(self, controls: Floats) -> Floats:
        """What the dual adds to a step's worth, for correlations in range that no control takes."""
        return np.zeros(controls.shape[:-1])

    def starts(self, paths: int) -> Floats:
        return np.repeat(self.states_at(0, self.spot[None])[0], paths, axis=0)

    def payoff_gradient(self, states: Floats) -> Floats:
        """(n, state). Gradients are in the logarithms of prices, and in any other state itself."""
        raise NotImplementedError

    def pull_back(
        self, date: int, later: Any, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient of a path's worth before a step, given that after it; and the leans.

        The leans, (n, asset), are the part of the gradient after it that `later` does not foresee.
        """
        raise NotImplementedError

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        """For `choose`: what each control earns by moving the log prices along the leans."""
        raise NotImplementedError


def scattered_in_box(rng: np.random.Generator, around: Floats, low: Floats, high: Floats) -> Floats:
    """`around`, (path, n, control), with a few or many of its entries drawn afresh."""
    n, size = around.shape[1:]
    shares = np.clip(rng.uniform(-0.5, 1.5, (n, size)), 0, 1)
    ranks = rng.random((n, size)).argsort(axis=1)
    changed = ranks < size ** rng.random((n, 1)) - 0.5
    return np.where(changed, low + shares * (high - low), around)
