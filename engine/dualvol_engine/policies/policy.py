"""What a policy is."""

from abc import abstractmethod
from typing import Protocol

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices, Controls


class Policy(Protocol):
    """Maximises the continuation value E f(X′) over the choices, from states that are settled.

    Any feasible choice gives valid bounds. A `control_reward`, (n, noise), is linear in the
    volatilities and is added to what is maximised. Only a dual with an adjoint gives one.
    """

    @abstractmethod
    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> tuple[Controls, Floats]:
        """The best controls, and their continuation values with their correlation slack."""

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> Controls:
        """The same controls, where their values are not needed."""
        return self.choose(date, next_value, states, control_reward)[0]

    @abstractmethod
    def vegas(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Floats:
        """(n, asset): the slope of the continuation value in each volatility."""
