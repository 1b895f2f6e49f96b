"""Coordinates in which the value of a contract with a running state is simple."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.motion import Motion


class Coordinates(NamedTuple):
    """The value is fitted in u = shift + scale·U, for the underlying U, and in z.

    All three depend on the running state alone, so they are known before the step that moves U.
    That is why the martingale stays exact. The first two may be numbers; the scale is positive.
    """

    shift: Any
    scale: Any
    z: Floats


@dataclass(frozen=True)
class KnotHints:
    """Where the value is most curved in u."""

    start: float  # a typical u
    centres: list[float]
    near: Any  # years of the underlying's variance that smooth the sharpest kink at each
    far: Any  # and the widest
    whole: float  # years of it that u's range must cover
    kinks: tuple[float, ...] = ()  # where it has a kink or a jump, if the contract acts then
    origin: float = 0.0  # a lognormal u stays above it, and moves in proportion to the rest


class Chart(ABC):
    """On each date the value is a function of the running state from before that date."""

    z_spans = 12
    second_spans = 0  # if there are any, z has a second column
    motion: Motion

    @abstractmethod
    def coordinates(self, time: float, state: Floats) -> Coordinates: ...

    @abstractmethod
    def hints(self, time: float, wait: float) -> KnotHints:
        """`wait` is the time to the next contract date."""

    def z_kinks(self, time: float) -> list[float]:
        return []

    def training(
        self, time: float, u: Floats, state: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Running states and levels with the given u, from those of simulated paths."""
        shift, scale, _ = self.coordinates(time, state)
        return state, np.asarray((u - shift) / scale)
