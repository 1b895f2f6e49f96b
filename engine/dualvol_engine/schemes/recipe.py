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
    audited: int = 8  # the first paths of each block of a local dual
    band_paths: int = 0  # for the value of each band, if anything is uncertain
    step_seconds: float = 2e-5  # roughly, to choose a control for one state
    averages: bool = False  # whether the mean of several fits, each on `training`, is a better one


@dataclass(frozen=True, kw_only=True)
class Recipe(Sizes, Generic[AnyScheme]):
    build: Callable[[Floats, Design], AnyScheme]  # on any time grid
