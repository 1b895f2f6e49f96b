"""How a method is set up for one problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from dualvol_engine.bases.design import Design
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Scheme

AnyScheme = TypeVar("AnyScheme", bound=Scheme, covariant=True)


@dataclass(frozen=True)
class Paths:
    """How many paths a pass takes, and how many make one task. Seeds go by the block."""

    count: int
    block: int

    @property
    def blocks(self) -> int:
        return -(-self.count // self.block)

    def span(self, block: int) -> slice:
        return slice(block * self.block, min((block + 1) * self.block, self.count))

    def size(self, block: int) -> int:
        return min(self.block, self.count - block * self.block)


@dataclass(frozen=True)
class Finer:
    """The sizes of a policy that decides within the steps."""

    # The fewest and the most steps that the pilot may choose: the martingale needs some, and beyond
    # the most, more of them narrow the interval little.
    steps: tuple[int, int] = 96, 352
    # The steps for a contract that would lose 1% of its price in one. They go as the root of that
    # loss, which gives a set of trades their least total width for their total work.
    pace: float = 28.0
    pilot_knots: int = 32  # or half the run's, if that is more
    substeps: int = 16
    paths: Paths = Paths(512, block=256)


@dataclass(frozen=True, kw_only=True)
class Sizes:
    """Those that usually suffice."""

    grid: Callable[[int], Floats]  # the times, for about that many steps
    steps: int
    time_step_bias: bool  # whether a finer grid can be worth more
    state_size: int
    date_bytes: int  # roughly, what a task holds per date for the fitted value
    training: Paths
    policy: Paths
    dual: Paths
    knots: int | None = None  # spline spans, where more of them narrow the gap
    degree: int | None = None  # of the polynomials in the features, likewise
    knots_power: int = 1  # a training path's cost grows as this power of the knots
    audited: int = 8  # the first paths of each block of a local dual
    band_paths: int = 0  # for the value of each band, if anything is uncertain
    step_seconds: float = 2e-5  # roughly, to choose a control for one state
    averages: bool = False  # whether the mean of several fits, each on `training`, is a better one
    steepest: float = 3.0  # the grading of the times that the basis can follow
    finer: Finer | None = None  # if there is to be a pilot, and a finer policy
    # With fewer steps than this the grid is crowded: no coarser one keeps the contract's dates.
    crowded_below: int = 0


@dataclass(frozen=True, kw_only=True)
class Recipe(Sizes, Generic[AnyScheme]):
    build: Callable[[Floats, Design], AnyScheme]  # on any time grid
    pilot: Callable[[], "Recipe[AnyScheme]"] | None = None  # a cheap run, and what it calls for

    def measured(self) -> "Recipe[AnyScheme]":
        return self if self.pilot is None else self.pilot()
