"""What a basis is, and what its coefficients give."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.splines.pieces import Curve
from dualvol_engine.processes.controls import Controls
from dualvol_engine.trades.trade import Trade


class ValueFunction(Protocol):
    """A date's fitted value in today's money, before its dividend and before the contract acts."""

    def __call__(self, states: Floats, /) -> Floats: ...


class Targets(NamedTuple):
    """What a basis may fit on a date, under the best control and the next date's fit."""

    value: ValueFunction
    continuation: Callable[[Floats], Floats]  # of states after the dividend and the contract's act
    controls: Callable[[Floats], Controls] | None = None  # for a basis that fits slopes too


@dataclass(frozen=True)
class Settings:
    """What a basis is built with, besides its process."""

    design: Design
    knots: int | None
    degree: int | None
    # The value on each date of a simpler trade on one asset, given its times and knots.
    solve: Callable[[Trade, Floats, int], list[Curve]]


class Basis(Protocol):
    """The regression of each date's value. There are no coefficients at maturity."""

    coefficient_count: int  # the most on any date

    def coefficients_on(self, date: int) -> int:
        """How many of them the date's value reads."""
        return self.coefficient_count

    @abstractmethod
    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        """(step, path, state)."""

    @abstractmethod
    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        """One block's share of a date's regression."""

    @abstractmethod
    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        """Solve the sum of all blocks' equations."""

    @abstractmethod
    def value_function(self, date: int, coefficients: Floats | None) -> ValueFunction: ...
