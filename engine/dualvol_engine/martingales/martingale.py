"""What a martingale is."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Protocol, Self

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices


class Martingale(Protocol):
    """Its increment ΔM must have mean zero for any state, any choice and any value function.

    Both bounds rest on that alone. They are tight if ΔM is near f(X′) − E f(X′), for the value f.
    """

    @abstractmethod
    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Batches of (path, step, noise): the process's, and then any of its own."""

    @abstractmethod
    def step(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        """What the process's `step` gives, and −ΔM, (n, option)."""

    def sketch(self) -> Self:
        """A twin whose steps cost less, and whose mean is only nearly zero.

        A search may run on it, but what it finds must then be valued on this one.
        """
        return self

    def for_substeps(self) -> "Martingale":
        """One that costs less, and is tight only on very short steps. Its mean is zero too.

        If it is another, its noise is an independent normal for each factor.
        """
        return self
