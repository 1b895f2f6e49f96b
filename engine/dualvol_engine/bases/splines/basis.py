"""What the bases of splines in the underlying share: over a step, the value is a cubic spline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from dualvol_engine.bases.basis import Basis, Settings, ValueFunction
from dualvol_engine.bases.design import Design
from dualvol_engine.bases.splines.amounts import Amounts
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.splines.basis import curve
from dualvol_engine.numerics.splines.pieces import Curve, Pieces, without_slivers
from dualvol_engine.processes.images import continued
from dualvol_engine.processes.motion import Motion
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.processes.settlement import payoff

Rows: TypeAlias = Any  # a slice, or an array of indices
# Given some rows of a batch and their splines (one for all, or one each): arrays for those rows.
# It must not keep the splines, whose memory may be used again.
Work: TypeAlias = Callable[[Rows, Pieces], tuple[Floats, ...]]


class SplineValue(ABC):
    """Given the running state, which a step leaves alone, it is a spline in the underlying."""

    @abstractmethod
    def __call__(self, states: Floats) -> Floats: ...

    @abstractmethod
    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        """The work's results for all the states."""


def by_section(value: ValueFunction, states: Floats, work: Work) -> tuple[Floats, ...]:
    if not isinstance(value, SplineValue):
        raise TypeError("an exact expectation needs a basis of splines in the underlying")
    return value.by_section(states, work)


def by_group(groups: Ints, section: Callable[[int], Pieces], work: Work) -> tuple[Floats, ...]:
    """The work's results for all the rows, given each one's group and each group's spline."""
    present = np.bincount(groups).nonzero()[0].tolist() or [0]
    if len(present) == 1:
        return work(slice(None), section(present[0]))
    results: Sequence[Floats] = ()
    for group in present:
        rows = (groups == group).nonzero()[0]
        parts = work(rows, section(group))
        results = results or [np.empty((len(groups), *p.shape[1:]), p.dtype) for p in parts]
        for result, part in zip(results, parts, strict=True):
            result[rows] = part
    return tuple(results)


class Samples(NamedTuple):
    levels: Floats  # (n,): the underlying
    channels: Floats  # (n, channel): the functions that multiply each spline
    emphasis: Floats | None  # (n,): what multiplies each error, if they do not count alike


class Coordinates(Protocol):
    """How splines see a process's factors."""

    channels: int

    def of(self, date: int, states: Floats) -> Samples: ...

    def factors_at(self, rng: np.random.Generator, levels: Floats) -> Floats:
        """Training factors whose underlying is at the given levels, (step, path)."""

    def typical_at(self, levels: Floats) -> Floats:
        """(n, factor): ordinary factors whose underlying is at those levels at maturity."""


class LevelCoordinates:
    """The underlying is the only factor."""

    channels = 1

    def __init__(self, process: MarketProcess, settings: Settings) -> None:
        self.process = process

    def of(self, date: int, states: Floats) -> Samples:
        return Samples(self.process.level(date, states), np.ones((len(states), 1)), None)

    def factors_at(self, rng: np.random.Generator, levels: Floats) -> Floats:
        return levels[:, :, None]

    def typical_at(self, levels: Floats) -> Floats:
        return levels[:, None]


class SplineBasis(Basis):
    """It is fitted to a date's whole value, so its knots follow the contract's kinks."""

    coordinates_type: Callable[..., Coordinates] = LevelCoordinates

    def __init__(self, process: MarketProcess, settings: Settings) -> None:
        assert settings.knots is not None
        self.process = process
        self.schedule = process.schedule
        self.times = process.times
        self.steps = process.steps
        self.spans = settings.knots
        self.coordinates = self.coordinates_type(process, settings)
        self.channels = self.coordinates.channels
        self.motion = _kept(process.motion, settings.design)
        self.amounts = Amounts(process.schedule, process.motion)

    def final_cash(self, levels: Floats, running: Floats) -> Floats:
        """At maturity, continued beyond any watched level."""
        if not self.schedule.contract.watches:
            return self.amounts.outcome(self.steps, levels, running).cash
        cash = continued(self.process, self.steps, partial(payoff, self.process))
        return cash(np.hstack([self.coordinates.typical_at(levels), running]))

    def curve_on(self, date: int, knots: Floats, coefficients: Floats) -> Curve:
        """Made safe to integrate over the step that ends on the date."""
        before = max(date - 1, 0)
        deviation = self.motion.vol_high[before] * np.sqrt(self.times[date] - self.times[before])
        return without_slivers(curve(knots, coefficients), deviation, self.motion.lognormal)


def _kept(motion: Motion, design: Design) -> Motion:
    rates = motion.growth, motion.growth_range, motion.vol_low, motion.vol_high
    kept = design.keep("motion", lambda: np.hstack([motion.start, motion.drops, *rates]))
    drops, rest = np.split(kept[1:], [len(motion.times)])
    growth, growth_range, low, high = rest.reshape(4, -1)
    return replace(
        motion,
        start=kept[0],
        growth=growth,
        growth_range=growth_range,
        vol_low=low,
        vol_high=high,
        drops=drops,
    )
