"""Legs: payoffs that are linear on each side of one strike."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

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
    "cash": ((1.0, 0.0), (1.0, 0.0)),
}
STRUCK_KINDS = tuple(kind for kind in LEG_SHAPES if kind != "cash")  # its strike has no effect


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

    @property
    def is_flat(self) -> bool:
        """Whether it pays fixed amounts, as digitals and cash do."""
        return not any(slope for _, slope in LEG_SHAPES[self.kind])

    def times(self, factor: float) -> Self:
        return replace(self, quantity=factor * self.quantity)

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


def positive_part(legs: Sequence[Leg]) -> list[Leg]:
    """Legs that pay what these do together, where that is above zero, and elsewhere nothing."""

    def line(at: float, inside: float) -> Floats:
        """The value and slope at one level of the line that they follow at another."""
        return np.asarray(np.sum([leg.line(at, inside >= leg.strike) for leg in legs], axis=0))

    def insides(breaks: list[float]) -> list[float]:
        beyond = 1 + max(map(abs, breaks))
        middles = [(low + high) / 2 for low, high in itertools.pairwise(breaks)]
        return [breaks[0] - beyond, *middles, breaks[-1] + beyond]

    strikes = sorted({leg.strike for leg in legs})
    roots = []
    for (low, high), inside in zip(
        itertools.pairwise([-np.inf, *strikes, np.inf]), insides(strikes), strict=True
    ):
        value, slope = line(inside, inside)
        if slope and low < (root := float(inside - value / slope)) < high:
            roots.append(root)
    breaks = sorted({*strikes, *roots})
    probes = insides(breaks)

    def kept(at: float, inside: float) -> Floats:
        return np.asarray(line(at, inside) * (line(inside, inside)[0] > 0))

    value, slope = kept(breaks[0], probes[0]).tolist()
    found = [Leg("cash", 0.0, value), Leg("forward", breaks[0], slope)]
    for at, (below, above) in zip(breaks, itertools.pairwise(probes), strict=True):
        jump, kink = (kept(at, above) - kept(at, below)).tolist()
        jumps = any(leg.jumps and leg.strike == at for leg in legs)  # or else it is rounding
        found += [Leg("digital_call", at, jump * jumps), Leg("call", at, kink)]
    return [leg for leg in found if leg.quantity]


def has_kink(legs: Sequence[Leg]) -> bool:
    """Whether legs that share a strike have a jump or a kink there, once netted."""
    changes = [np.subtract(leg.line(leg.strike, True), leg.line(leg.strike, False)) for leg in legs]
    return bool(np.any(np.abs(np.sum(changes, axis=0)) > _ROUNDING * np.abs(changes).sum(axis=0)))
