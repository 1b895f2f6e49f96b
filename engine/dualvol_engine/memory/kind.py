"""What a kind of path dependence must say about itself. Each kind is one small file."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.underlying import legs_pay
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.splines.knots import Motion


@dataclass(frozen=True)
class Chart:
    """The value is fitted in u = shift + scale·U, for the underlying U, and in z.

    All three depend on the memory alone, so they are known before the step that moves U. That
    is why the martingale stays exact. Each is (n,) or a number; the scale is positive.
    """

    shift: Any
    scale: Any
    z: Any


@dataclass(frozen=True)
class Bends:
    """Where the value bends in u. This only places knots."""

    start: float  # a typical u
    centres: list[float]
    near: float  # years of the underlying's variance that smooth the sharpest bend
    far: float  # and the widest
    whole: float  # years of it that u's range must cover
    corners: tuple[float, ...] = ()  # where the value has a corner or a jump, on fixing dates


class Kind(ABC):
    """`memory` is (n, len(names)). `done` counts the fixings it has absorbed.

    On a fixing date the value is a function of the memory from before that fixing.
    """

    names: tuple[str, ...]
    z_spans = 12
    regimes = 0  # if not zero, z is a whole number below this

    def __init__(self, claim: Claim, motion: Motion) -> None:
        self.claim, self.motion = claim, motion

    @abstractmethod
    def initial(self) -> list[float]:
        """The memory today."""

    @abstractmethod
    def update(self, memory: Floats, levels: Floats) -> Floats:
        """The memory after a fixing."""

    @abstractmethod
    def chart(self, done: int, time: float, memory: Floats) -> Chart: ...

    @abstractmethod
    def bends(self, done: int, time: float, wait: float) -> Bends:
        """`wait` is the time to the next contract date after `time`."""

    def payoff(self, memory: Floats, levels: Floats) -> Floats:
        """After the last fixing. By default the legs apply to the memory's first entry."""
        return legs_pay(self.claim.legs, memory[:, 0])

    def z_corners(self) -> list[float]:
        return []

    def design(
        self, done: int, time: float, u: Floats, memory: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Training memories and levels with the given u, from those of simulated paths."""
        chart = self.chart(done, time, memory)
        return memory, np.asarray((u - chart.shift) / chart.scale)
