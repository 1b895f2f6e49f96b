"""Legs: payoffs that are linear on each side of one strike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.contracts.ranges import ANYTHING, Range
from dualvol_engine.numerics.arrays import Floats

_ROUNDING = 1e-14  # of the terms of a sum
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


@dataclass(frozen=True)
class EarlyLeg(Leg):
    """Changes line at `strike`, which is `margin` below where its lines are anchored."""

    margin: float = 0.0

    def line(self, at: float, above: bool) -> tuple[float, float]:
        value, slope = super().line(at, above)
        return value - slope * self.margin, slope


def legs_pay(legs: Sequence[Leg], levels: Floats) -> Floats:
    total = np.zeros(np.shape(levels))
    for leg in legs:
        total += leg.lines(levels, levels >= leg.strike)[0]
    return total


def payoff_range(legs: Sequence[Leg], levels: Range = ANYTHING) -> Range:
    """The least and the most that the legs pay together. Rounding counts as zero."""
    points = [at for at in (*levels, *(leg.strike for leg in legs)) if levels.holds(at)]
    points = [at for at in points if np.isfinite(at)]
    rounding = _ROUNDING * sum(abs(leg.quantity) for leg in legs)
    largest = max(abs(leg.strike) for leg in legs)
    paid = [
        sum(leg.line(at, bool(at > leg.strike or (at == leg.strike and above)))[0] for leg in legs)
        for at in points
        for above in (False, True)
    ]
    paid = [each * (abs(each) > rounding * largest) for each in paid]
    for end in (each for each in levels if np.isinf(each)):
        slope = sum(leg.line(0.0, bool(end > 0))[1] for leg in legs)
        paid += [slope * end] if abs(slope) > rounding else []
    return Range(min(paid), max(paid))


def has_kink(legs: Sequence[Leg]) -> bool:
    """Whether legs that share a strike have a jump or a kink there, once netted."""
    changes = [np.subtract(leg.line(leg.strike, True), leg.line(leg.strike, False)) for leg in legs]
    return bool(np.any(np.abs(np.sum(changes, axis=0)) > _ROUNDING * np.abs(changes).sum(axis=0)))
