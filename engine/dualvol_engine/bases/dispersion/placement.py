"""Where each coordinate's sigmoids go. Every figure was chosen by the gap that it leaves."""

import functools
from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.dispersion.reference import Reference
from dualvol_engine.numerics.arrays import Floats, Ints

REACH = 3.0  # standard deviations at the highest volatility: about where the fence stops hindsight
_HEAD_START = 0.15  # of the maturity, so that today's states are spread too
_EVEN = 0.3  # the density that ignores the kinks, beside about 2.5 for one kink
_FINEST = 0.8  # of a kink's deviation; at 2 the gap is half as wide again
_WIDTH = 0.9  # in spacings: narrower sigmoids ripple, and wider ones cancel one another
_BASKET_KNOTS = 1.25  # times a stock's, since every stock's terms depend on them
_MOST_KINKS = 4  # that raise a coordinate's count
_LEAST_DEVIATION = 1e-3
_BISECTIONS = 32
_FAR_DOWN = -1000.0  # below the logarithm of any number


class Kinks(NamedTuple):
    """Of one coordinate, on each date: (date, kink). One that has passed has no weight."""

    logs: Floats
    scales: Floats  # about how far a low volatility smooths it
    weights: Floats  # they add up to 1 on a date, or else to 0


class Placement:
    """`middles` and `reach` are (date, coordinate): where it is, and how far it can stray."""

    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self.process = process = reference.process
        highest = reference.variances_at(1.0)
        self.reach = REACH * np.sqrt(highest + _HEAD_START * highest[-1]) + _LEAST_DEVIATION
        forwards = np.exp(process.coordinates(process.spot[None]).T + reference.growths)
        paid = np.zeros_like(forwards)
        for date, amounts in process.schedule.dividends.items():
            paid[date + 1 :] += np.append(amounts, process.baskets @ amounts)
        self.middles = np.log(np.maximum(forwards - paid, forwards / 4)) - reference.variances / 2

    @functools.cached_property
    def kinks(self) -> list[Kinks]:
        reference = self.reference
        dates = np.arange(self.process.steps + 1)
        dividends = np.array([reference.dividends_ahead(date) for date in dates.tolist()])
        low = np.sqrt(reference.variances_at(0.0) * reference.variances)
        changes = np.abs(reference.above - reference.below).sum(axis=0)
        found = []
        for at, (growths, variances) in enumerate(zip(reference.growths.T, low.T, strict=True)):
            own = (reference.coordinates == at) & (reference.strikes > 0) & (changes > 0)
            ends = reference.dates[own]
            logs = np.log(reference.strikes[own] + dividends[:, own])
            left = np.maximum(variances[ends] - variances[:, None], 0)
            weights = np.sqrt(changes[own]) * (dates[:, None] < ends)
            kinks = Kinks(
                logs=logs - (growths[ends] - growths[:, None]),
                scales=_FINEST * np.sqrt(left) + _LEAST_DEVIATION,
                weights=weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300),
            )
            found.append(kinks)
        return found

    def counts(self, knots: int) -> Ints:
        """By coordinate: a constant, and `knots` for one kink, more for several, half for none."""
        kinks = np.array([each.logs.shape[1] for each in self.kinks])
        counts = np.where(kinks, knots * np.clip(kinks, 1, _MOST_KINKS) ** 0.25, knots / 2)
        counts[self.process.assets :] *= _BASKET_KNOTS
        return 1 + np.maximum(np.rint(counts), 2).astype(np.int64)

    def centres_and_widths(self, counts: Ints) -> Floats:
        """(2, date, sigmoid)."""
        placed = [self._placed(at, count - 1) for at, count in enumerate(counts)]
        return np.concatenate(placed, axis=2)

    def _placed(self, coordinate: int, count: int) -> Floats:
        """The spacing grows with the distance from a kink, as the value's own scale does."""
        logs, scales, weights = (each[:, None] for each in self.kinks[coordinate])
        middle = self.middles[:, coordinate, None]
        reach = self.reach[:, coordinate, None]

        def measure(x: Floats) -> Floats:
            near = np.sum(weights * np.arcsinh((x[..., None] - logs) / scales), axis=2)
            return np.asarray(near + _EVEN * x / reach)

        low = np.repeat(middle - reach, 2 * count + 1, axis=1)
        high = low + 2 * reach
        wanted = measure(low) + np.linspace(0, 1, 2 * count + 1) * (measure(high) - measure(low))
        for _ in range(_BISECTIONS):
            points = (low + high) / 2
            beyond = measure(points) > wanted
            low, high = np.where(beyond, low, points), np.where(beyond, points, high)
        first = [(0, 0), (1, 0)]
        centres = np.pad(points[:, 1::2], first, constant_values=_FAR_DOWN)
        return np.array([centres, np.pad(_WIDTH * np.diff(points[:, ::2]), first, "edge")])
