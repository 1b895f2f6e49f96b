"""A bound's mean and standard error, as its blocks of paths arrive."""

import math
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats

_POINTS = 48  # of a chart: smooth enough to read, in about 2 kB
_FEWEST_PATHS = 8  # for a point of the chart, since fewer say little of their own error


class Estimate:
    """`paths` is how many there will be."""

    def __init__(self, paths: int) -> None:
        self.paths = paths
        self.blocks = set[int]()
        self._count = 0
        self._centre = 0.0  # sums are taken about it, so that no digits cancel
        self._sum = 0.0
        self._squares = 0.0
        self._history = list[list[float]]()

    def add(self, block: int, prices: Floats) -> None:
        """A block that comes twice counts once."""
        if block in self.blocks:
            return
        if not self.blocks:
            self._centre = float(prices.mean())
        self.blocks.add(block)
        deviations = prices - self._centre
        counts = self._count + np.arange(1, len(prices) + 1)
        sums = self._sum + np.cumsum(deviations)
        squares = self._squares + np.cumsum(deviations**2)
        spacing = math.ceil(self.paths / _POINTS)
        for at in np.flatnonzero((counts % spacing == 0) & (counts >= _FEWEST_PATHS)):
            self._history.append(self._point(int(counts[at]), sums[at], squares[at]))
        self._count = int(counts[-1])
        self._sum = sums[-1]
        self._squares = squares[-1]

    def figures(self, shift: float = 0.0) -> dict[str, Any] | None:
        """Each point of `history` is a count of paths, with their mean and its standard error.

        `shift` is added to every mean.
        """
        if self._count < 2:
            return None
        latest = self._point(self._count, self._sum, self._squares)
        earlier = [point for point in self._history if point[0] < self._count]
        return {
            "value": latest[1] + shift,
            "stderr": latest[2],
            "paths": self._count,
            "total": self.paths,
            "history": [[count, mean + shift, error] for count, mean, error in (*earlier, latest)],
        }

    def _point(self, count: int, total: float, squares: float) -> list[float]:
        variance = max(squares - total**2 / count, 0.0) / (count - 1)
        return [count, float(self._centre + total / count), math.sqrt(variance / count)]
