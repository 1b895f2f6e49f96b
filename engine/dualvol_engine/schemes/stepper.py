"""One step at a time, on a batch of states: all that the loops and the searches need."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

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


@dataclass(frozen=True)
class Shocks:
    """A step's noise along the fence's directions, (n, direction).

    Given the state and the control, each must be exactly normal, with mean zero and its variance.
    """

    moves: Floats
    variances: Floats

    @classmethod
    def of(cls, loadings: Floats, normals: Floats) -> "Shocks":
        """From loadings (n, direction, noise) on independent standard normals (n, noise)."""
        moves = np.einsum("nkj,nj->nk", loadings, normals)
        return cls(moves, np.einsum("nkj,nkj->nk", loadings, loadings))

    def beside(self, other: "Shocks") -> "Shocks":
        moves = np.hstack([self.moves, other.moves])
        return Shocks(moves, np.hstack([self.variances, other.variances]))


class Stepper(ABC):
    """States are (n, state), controls (n, control) and one step's noise (n, noise).

    `later` is the fitted value function at the end of the step.
    """

    spot: Floats  # (asset,)
    noise_size: int
    passive: bool  # no control moves the state, so the dual is an exact recursion
    still = False  # no noise moves it either, as at expiry, so one path gives the exact value
    steerable = False  # if so, states start with the prices, and it has the gradients
    fence_shares: Floats  # (direction,): how the fence's cost is shared out; they add up to 1
    journeys: Floats | None = None  # (journey, asset): leans toward far states

    @abstractmethod
    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        """The states for prices (n, asset), and what one unit of value is worth in each."""

    @abstractmethod
    def fitted(self, date: int, coefficients: Floats | None) -> Any:
        """A date's value function, ready to evaluate. There are no coefficients at maturity."""

    @abstractmethod
    def value(self, date: int, fitted: Any, states: Floats) -> Floats: ...

    @abstractmethod
    def choose(
        self, date: int, later: Any, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The best controls, and the values of using them. `tilts` bend the choice in hindsight."""

    def sketch(self) -> Self:
        """A twin whose steps cost less, and whose martingale has nearly the right mean.

        A search may run on it, but what it finds must then be valued on this one.
        """
        return self

    def decide(self, date: int, later: Any, states: Floats, tilts: Floats | None = None) -> Floats:
        """The same controls, where their values are not needed."""
        return self.choose(date, later, states, tilts)[0]

    @abstractmethod
    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """(n, option, control): what hindsight should try. The first goes on as `chosen`."""

    @abstractmethod
    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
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

    @abstractmethod
    def shocks(self, date: int, states: Floats, controls: Floats, noise: Floats) -> Shocks:
        """Along the directions that `fence_shares` counts."""

    def credits(self, controls: Floats) -> Floats:
        """What the dual adds to a step's worth, for correlations in range that no control takes."""
        return np.zeros(controls.shape[:-1])

    def reported(self, date: int, controls: Floats) -> Floats:
        """Controls as users read them."""
        return controls

    @abstractmethod
    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Batches of (path, step, noise)."""

    def pull_back(
        self, date: int, later: Any, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        """The gradient of a path's worth before a step, given that after it; and the leans.

        Gradients are in the logarithms of prices, and in any other state itself. The leans,
        (n, asset), are the part of the gradient after the step that `later` does not foresee.
        """
        raise NotImplementedError

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        """For `choose`: what each control earns by moving the log prices along the leans."""
        raise NotImplementedError

    def shocks_along(
        self, date: int, directions: Floats, controls: Floats, noise: Floats
    ) -> Shocks:
        """Along given directions of the log prices, (direction, asset)."""
        raise NotImplementedError

    def leans_toward(self, date: int, states: Floats, weights: Floats) -> Floats:
        """(n, asset): the sum of the directions of `shocks`, with those weights, (n, direction)."""
        raise NotImplementedError


class Searchable(Stepper):
    """A whole problem, from today's state to a payoff."""

    times: Floats  # (date,)

    @abstractmethod
    def payoff(self, states: Floats) -> Floats: ...

    def payoff_gradient(self, states: Floats) -> Floats:
        """(n, state), if it is steerable."""
        raise NotImplementedError

    def starts(self, paths: int) -> Floats:
        return np.repeat(self.states_at(0, self.spot[None])[0], paths, axis=0)


def scattered_in_box(rng: np.random.Generator, around: Floats, low: Floats, high: Floats) -> Floats:
    """`around`, (path, n, control), with a few or many of its entries drawn afresh."""
    n, size = around.shape[1:]
    shares = np.clip(rng.uniform(-0.5, 1.5, (n, size)), 0, 1)
    ranks = rng.random((n, size)).argsort(axis=1)
    changed = ranks < size ** rng.random((n, 1)) - 0.5
    return np.where(changed, low + shares * (high - low), around)
