"""How a contract describes a running state that takes a continuum of values."""

import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dualvol_engine.contracts.legs import Leg
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Statistic:
    """Legs on something that is kept up on fixing dates. It only shapes a basis.

    The state of an average is the sum so far, over the number of all the fixings. That of a maximum
    or minimum is the extreme so far. That of returns is their sum so far, and then the last fixing.
    """

    kind: Literal["average", "maximum", "minimum", "returns"]
    fixings: Sequence[float]  # the times of those to come
    past: Sequence[float]  # the underlying on those already made
    legs: Mapping[float, Sequence[Leg]]  # by maturity
    strikes: list[float]  # those that shape the value, increasing
    term: Callable[[Floats], Floats] = np.asarray  # what a return adds, given the levels' ratio
    term_kinks: tuple[float, ...] = ()

    @property
    def count(self) -> int:
        return len(self.past) + len(self.fixings)

    def made(self, time: float) -> int:
        """How many fixings there have been before a time, with the past ones."""
        return len(self.past) + bisect.bisect_left(self.fixings, time)
