"""A spline value that keeps its sections while the running states stay the same."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.splines.basis import Rows, SplineValue, Work
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.pieces import Pieces


def remembered(value: ValueFunction, factors: int) -> ValueFunction:
    """For one thread. The running state follows so many factors."""
    return Remembered(value, factors) if isinstance(value, SplineValue) else value


class Remembered(SplineValue):
    def __init__(self, value: SplineValue, factors: int) -> None:
        self.value = value
        self.factors = factors
        self._running: Floats | None = None
        self._sections = list[tuple[Rows, Pieces]]()

    def __call__(self, states: Floats) -> Floats:
        return self.value(states)

    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        running = states[:, self.factors :]
        if self._running is None or not np.array_equal(running, self._running):
            self._running = running.copy()
            self._sections = []
            self.value.by_section(states, self._keep)
        if len(self._sections) == 1:
            return work(slice(None), self._sections[0][1])
        order = np.hstack([np.arange(len(states))[rows] for rows, _ in self._sections]).argsort()
        parts = [work(rows, pieces) for rows, pieces in self._sections]
        return tuple(np.concatenate(each)[order] for each in zip(*parts, strict=True))

    def _keep(self, rows: Rows, pieces: Pieces) -> tuple[Floats, ...]:
        self._sections.append((rows, Pieces._make(each.copy() for each in pieces)))
        return ()
