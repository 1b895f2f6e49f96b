"""The chart of an average."""

import numpy as np

from dualvol_engine.contracts.observations import Average
from dualvol_engine.contracts.options import Options
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.schemes.splines.motion import Motion


class AverageChart(Chart):
    """u is the expected final average, and z is the part of it that is already fixed.

    After the last fixing only z matters, and u is the underlying.
    """

    z_spans = 14

    def __init__(self, contract: Options, average: Average, motion: Motion) -> None:
        self.contract, self.average, self.motion = contract, average, motion

    def _ahead(self, time: float) -> Floats:
        return np.array(self.average.fixings[self.average.made(time) - len(self.average.past) :])

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        ahead, fixed, count = self._ahead(time), state[:, 0], self.average.count
        if not len(ahead):
            return Coordinates(0.0, 1.0, fixed)
        dividends = self.motion.carried(0.0, time, ahead).sum()
        return Coordinates(
            fixed + dividends / count, self.motion.factor(time, ahead).sum() / count, fixed
        )

    def hints(self, time: float, wait: float) -> KnotHints:
        contract, average, waits = self.contract, self.average, self._ahead(time) - time
        if not len(waits):
            start, years = self.motion.start, contract.maturity
            return KnotHints(start, [start], years, years, years)
        years = max(np.sum(waits * np.arange(2 * len(waits) - 1, 0, -2)), wait) / average.count**2
        start = (
            contract.initial[0]
            + self.motion.forward(np.array(average.fixings)).sum() / average.count
        )
        corners = tuple(contract.strikes) if len(waits) == 1 else ()
        return KnotHints(start, contract.strikes, years, years, contract.maturity, corners)

    def z_corners(self, time: float) -> list[float]:
        return [] if len(self._ahead(time)) else self.contract.strikes

    def training(
        self, time: float, u: Floats, state: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Keeps the levels, as few fixings may be left to make up u."""
        if not len(self._ahead(time)):
            return state, u
        shift, scale, _ = self.coordinates(time, 0 * state)
        return (u - shift - scale * levels)[:, None], levels
