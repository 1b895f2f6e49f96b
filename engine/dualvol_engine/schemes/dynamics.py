"""What differs from one kind of underlying to the next: how it moves, a basis and a martingale."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.stepper import Stepper


class Programme(Protocol):
    """A dual that needs no search."""

    def residual_ceilings(self, coefficients: Floats, dates: range) -> Floats: ...

    def maxima(
        self, coefficients: Floats, ceilings: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """Each path's maximum, and each step's residual on the way to it, summed over the paths."""


class Dynamics(Stepper):
    """A state is some factors, and then the contract's running state, which a step leaves alone.

    `TradeScheme` applies the contract and the dividends between steps. Dynamics look at their
    schedule only to shape their basis. Values are in today's money, and `states_at` gives only the
    factors.
    """

    schedule: Schedule
    design: Design
    factor_names: Sequence[str]
    coefficient_count: int
    # If so the basis is fitted to a date's whole value. If not, it is fitted to the value of going
    # on, and `later` is a function of the states that applies the contract to that.
    holds_corners: bool

    @property
    def times(self) -> Floats:
        return self.schedule.times

    @property
    def steps(self) -> int:
        return self.schedule.steps

    @abstractmethod
    def prices(self, date: int, factors: Floats) -> Prices: ...

    @abstractmethod
    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        """On a date that has a dividend."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Training states, (step, path, state). For the value of going on, after their dates."""

    def fitting_states(self, date: int, states: Floats) -> Floats:
        """Where the basis needs targets, given a date's training states."""
        return states

    @abstractmethod
    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations: ...

    @abstractmethod
    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit: ...

    @abstractmethod
    def vegas(self, date: int, later: Any, states: Floats, controls: Floats) -> Floats:
        """(n, asset): how the value of going on under the controls changes with each volatility."""

    def surprises(
        self, date: int, factors: Floats, controls: Floats, after: Floats
    ) -> tuple[Floats, Floats]:
        """The means after a step of what the factors price, and how far from them it has come."""
        growth = self.schedule.trade.market.growth(*self.times[date : date + 2])
        return factors * growth, after - factors * growth

    def followed(self, date: int, later: Any, states: Floats, noise: Floats) -> Floats:
        """The states after a step under the best controls, where no martingale is needed."""
        controls = self.choose(date, later, states)[0]
        return self.advance(date, later, states, controls[:, None], noise).states[:, 0]

    def level_gradient(self, date: int, factors: Floats) -> Floats:
        """Of the underlying in the log prices, if it is steerable."""
        raise NotImplementedError

    def programme(self) -> Programme | None:
        return None
