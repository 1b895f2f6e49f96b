"""What a pricing method gives the four passes: their work on one block of arrays."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from dualvol_engine.bases.design import Design
from dualvol_engine.duals.dual import Maxima
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.allowance import Exercise

COARSE_DUAL = (
    "The paper's dual bounds the price on its own time grid only. On a coarse grid it is no bound "
    "on the continuous-time price, and no allowance has been added."
)


@dataclass(frozen=True)
class Valuation:
    """The regression's own answer today. It is no bound."""

    value: float
    delta: Floats  # (asset,)


@dataclass(frozen=True)
class Trace:
    """What a few paths did."""

    underlying: Floats  # (path, date)
    controls: Floats  # (path, step, control)


class Endings(NamedTuple):
    """Of the contract itself, without its hedges, on some paths."""

    dates: Ints
    states: Floats  # (path, entry): the running state after that date


Scenarios: TypeAlias = dict[str, Floats]  # by name, each (path, ...), and none with a NaN


@dataclass(frozen=True, kw_only=True)
class Frame:
    """What a scheme's scenarios hold. `date` runs over the times, `time` over all but the last,
    and `entry` over the entries of the state."""

    times: Floats
    arrays: Mapping[str, tuple[str, ...]]  # each one's dimensions, after the path
    sizes: Mapping[str, int]  # of any other dimensions
    entries: Sequence[str]
    constants: Mapping[str, tuple[tuple[str, ...], Floats]]  # the same on every path

    def shape(self, name: str) -> tuple[int, ...]:
        """Of one path."""
        dates = len(self.times)
        sizes = {"date": dates, "time": dates - 1, "entry": len(self.entries), **self.sizes}
        return tuple(sizes[each] for each in self.arrays[name])


class Scheme(ABC):
    """A maximisation problem on a time grid, and a method for it.

    `coefficients` arguments are (step, coefficient): a row for each date before maturity. Where
    the dates need different numbers, they may be an array of rows with only `coefficients_on` each.
    A scheme is immutable and picklable, and draws only from the generators it is given.
    """

    times: Floats  # (date,), from zero to maturity
    state_names: Sequence[str]
    coefficient_count: int
    design: Design  # what the coefficients mean
    notes: tuple[str, ...] = ()  # caveats that the result must carry
    grid_errs_both_ways = False  # if so the grid can overstate the value, as well as lose some
    is_game = False
    only_the_bridge_errs = False  # if so nothing is decided between the dates
    # If both players lose to the grid, their losses can cancel. This then sizes the model's alone.
    loss_per_regret = 0.0
    whole_share = 0.0  # of the steps: those that the finer policy does not divide

    @property
    @abstractmethod
    def search(self) -> str:
        """Whether the dual's maximum is "global" or "local"."""

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    def coefficients_on(self, date: int) -> int:
        return self.coefficient_count

    @abstractmethod
    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Training states, (step, path, state), for each date before maturity."""

    @abstractmethod
    def normal_equations(
        self, date: int, states: Floats, next_coefficients: Floats | None
    ) -> NormalEquations:
        """One block's share of a date's regression, given the next date's coefficients.

        These are None when the next date is maturity.
        """

    @abstractmethod
    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        """Solve the sum of all blocks' equations."""

    @abstractmethod
    def valuation(self, coefficients: Floats) -> Valuation: ...

    @abstractmethod
    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        """Reward less the martingale under the fitted control: (path,), low-biased.

        In a game the opponent follows its fitted rule too, and so this is no bound.
        """

    def opposed_policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        """The same in a game, against an opponent who has hindsight: low-biased."""
        raise NotImplementedError

    def finer_policy(
        self,
        coefficients: Floats,
        halved: tuple["Scheme", Floats],
        substeps: int,
        rng: np.random.Generator,
        paths: int,
    ) -> Floats:
        """As `policy`, but deciding on so many parts of each step. `halved` is the scheme on every
        second date, with its coefficients. Only a recipe with `substeps` asks for it."""
        raise NotImplementedError

    def regrets(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        """(step, path): what deciding again halfway through the step adds, on policy paths."""
        raise NotImplementedError

    @abstractmethod
    def trace(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Trace:
        """The paths that `policy` follows with the same generator."""

    @abstractmethod
    def scenario_frame(self) -> Frame: ...

    @abstractmethod
    def scenarios(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Scenarios:
        """Whole paths from today under the fitted control. Amounts are those of the problem as it
        was posed: a bid's have their sign restored."""

    def fence_cost(self, coefficients: Floats) -> float:
        """What a local dual adds to each path, for charging hindsight where it strays."""
        return 0.0

    def residual_ceilings(self, coefficients: Floats, dates: range) -> Floats:
        """What a global dual needs once per date and not per path: (date, anything)."""
        return np.zeros((len(dates), 0))

    @abstractmethod
    def dual(
        self,
        coefficients: Floats,
        ceilings: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        """A local search is audited on the first `audited` paths, by a different optimiser."""

    # What a result adds, where the problem calls for it.

    def exercise_today(self, coefficients: Floats) -> Exercise | None:
        """If the contract is American."""
        return None

    def early_exercise(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> float:
        """The share of policy paths that exercise on a date that only the grid has chosen."""
        raise NotImplementedError

    def values(self, date: int, coefficients: Floats, states: Floats) -> Floats:
        """The fitted value, given a date's row."""
        raise NotImplementedError

    def exposure(
        self, coefficients: Floats, rng: np.random.Generator, paths: int, dates: Ints
    ) -> Floats:
        """The fitted value on policy paths, in today's money: (date, path)."""
        raise NotImplementedError

    def endings(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Endings:
        """On policy paths."""
        raise NotImplementedError

    def band_sensitivities(
        self, coefficients: Floats, rng: np.random.Generator, paths: int
    ) -> Floats:
        """(3, path, asset): the value's slopes in vol_min and in vol_max, and what it loses, to
        first order, if the band closes on its middle."""
        raise NotImplementedError
