"""What a local search may know of its process: where to fence it, and perhaps its adjoint."""

from abc import ABC, abstractmethod
from typing import Protocol, Self, runtime_checkable

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import Shocks
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit


@runtime_checkable
class Directions(Protocol):
    """Of the state. Any that are known when a step starts give a valid bound."""

    fence_shares: Floats  # (direction,): how the fence's cost is shared out; they add up to 1

    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks: ...


class Adjoint(ABC):
    """Directions for states that start with the prices, and gradients in their logarithms."""

    fence_shares: Floats
    learned_scale = 1.0  # of what the learned directions usually cost
    far_residuals: Floats  # (start, asset): costate residuals that steer to far states

    @abstractmethod
    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks:
        """Along its own directions, and then the learned ones."""

    @abstractmethod
    def with_learned(self, directions: Floats) -> Self:
        """Those are (direction, asset)."""

    @abstractmethod
    def sketch(self) -> Self:
        """A twin whose variances cost less, and are only nearly right. See `Martingale.sketch`."""

    @abstractmethod
    def combined(self, date: int, states: Floats, weights: Floats) -> Floats:
        """(n, asset): the sum of all its directions with those weights, (n, direction)."""

    @abstractmethod
    def costate_residuals(
        self, stepper: Stepper, values: Values, noise: Floats, visits: list[Visit]
    ) -> Floats:
        """(path, step, asset): the gradient of the rest of a sequence's value after each step, less
        that of the fitted value. It is what hindsight gains by moving the prices."""

    @abstractmethod
    def control_reward(self, date: int, residuals: Floats, noise: Floats) -> Floats:
        """For the policy: what each volatility earns by moving the log prices along those."""
