"""Legs: payoffs that are linear on each side of one strike."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.numerics.arrays import Floats

# kind: (level, slope) below the strike, then (level, slope) at and above it.
LEG_SHAPES = {
    "call": ((0.0, 0.0), (0.0, 1.0)),
    "put": ((0.0, -1.0), (0.0, 0.0)),
    "digital_call": ((0.0, 0.0), (1.0, 0.0)),
    "digital_put": ((1.0, 0.0), (0.0, 0.0)),
    "forward": ((0.0, 1.0), (0.0, 1.0)),
}


@dataclass(frozen=True)
class Leg:
    kind: str
    strike: float
    quantity: float = 1.0
    maturity: float | None = None  # None for the contract's

    @property
    def jumps(self) -> bool:
        below, above = LEG_SHAPES[self.kind]
        return below[0] != above[0]

    def line(self, at: float, above: bool) -> tuple[float, float]:
        """Value and slope at `at` of the line that the leg follows on one side of its strike."""
        level, slope = LEG_SHAPES[self.kind][above]
        return self.quantity * (level + slope * (at - self.strike)), self.quantity * slope

    def lines(self, at: Floats, above: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """The same at many points, each on its own side."""
        (low, low_slope), (high, high_slope) = (self.line(self.strike, up) for up in (False, True))
        slopes = np.where(above, high_slope, low_slope)
        return np.where(above, high, low) + slopes * (at - self.strike), slopes
