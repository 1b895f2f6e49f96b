"""What the search for hedges asks of a model: the payoffs under the policy for a position."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Position:
    """It names the policy that maximises the mean of share × sign × contract − bought · hedges."""

    bought: tuple[float, ...]
    share: float = 1.0
    stage: int = 0  # later ones are finer

    @property
    def weights(self) -> Floats:
        return np.append(self.share, np.negative(self.bought))


class Oracle(ABC):
    """Payoffs are in today's money: the signed contract's, and then each hedge's."""

    stages: int
    quick: bool  # if so a response takes milliseconds, and has no noise but some bias
    paths: int  # that a mixture's bound usually needs
    block: int  # the most of them in one task

    @abstractmethod
    def respond(self, policy: Position, rng: np.random.Generator) -> Floats:
        """About the mean payoffs. It only guides the search."""

    @abstractmethod
    def sample(self, policy: Position, rng: np.random.Generator, paths: int) -> Floats:
        """(path, payoff), less martingales, in the true market and under feasible controls."""
