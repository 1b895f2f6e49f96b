"""One step of a whole problem on a batch of states: all that the loop and the duals need."""

from abc import abstractmethod
from typing import NamedTuple, Protocol, Self

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.processes.process import Process


class Step(NamedTuple):
    """A step's value is gain + discount × (the value of the rest). All are (n, option, ...)."""

    states: Floats
    gains: Floats  # the reward, less the discounted martingale increment
    discounts: Floats


class Stepper(Protocol):
    """Joins a process, a martingale and a policy to what the problem pays."""

    process: Process
    martingale: Martingale

    def starts(self, paths: int) -> Floats:
        return np.repeat(self.states_at(0, self.process.spot[None])[0], paths, axis=0)

    def draws(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, noise), for any step: all have the same law."""
        noise = np.vstack(list(self.martingale.noise(rng, -(-count // self.process.steps))))
        return noise.reshape(-1, noise.shape[-1])[:count]

    @abstractmethod
    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        """The states for prices (n, asset), and what one unit of value is worth in each."""

    @abstractmethod
    def payoff(self, states: Floats) -> Floats: ...

    @abstractmethod
    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> tuple[Controls, Floats]:
        """The best controls, and the date's values. `reward` is the policy's control reward."""

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> Controls:
        """The same controls, where their values are not needed."""
        return self.choose(date, next_value, states, reward)[0]

    def continuation(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> tuple[Controls, Floats]:
        """As `choose`, for states after all that their date does to them, and with no exercise."""
        return self.choose(date, next_value, states, reward)

    def candidates(self, date: int, states: Floats, noise: Floats, chosen: Controls) -> Controls:
        """(n, option): what hindsight should try. The first goes on as `chosen`."""
        return chosen.as_options(self.process.candidates(date, noise, chosen.choices))

    @abstractmethod
    def advance(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        controls: Controls,
        noise: Floats,
    ) -> Step:
        """Under each of the controls, (n, option). With no next value, there is no martingale."""

    def moved(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        choices: Choices,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        """For `advance`: the next states, and −ΔM."""
        if next_value is None:
            return self.process.step(date, states, choices, noise), np.zeros(choices.shape[:2])
        return self.martingale.step(date, next_value, states, choices, noise)

    def sketch(self) -> Self:
        """With the martingale's sketch, if it has one."""
        return self
