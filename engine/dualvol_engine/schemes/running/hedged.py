"""Charts for a running state of many values, when hedges make the underlying's own level matter."""

from dataclasses import replace

import numpy as np

from dualvol_engine.contracts.observations import Average, Returns
from dualvol_engine.contracts.options import Options
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.running.average import AverageChart
from dualvol_engine.schemes.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.schemes.running.level import LevelChart
from dualvol_engine.schemes.running.returns import ReturnsChart

_LATE = 0.4  # of an average: with less to come, it bends too sharply for the knots in z
_BEND = 0.6  # about how far a path's average so far follows its level


class HedgedAverageChart(AverageChart):
    """Until late, u is the underlying."""

    def __init__(self, contract: Options, average: Average, level: LevelChart) -> None:
        super().__init__(contract, average, level.motion)
        self.level, self.z_spans = level, 24

    def _early(self, time: float) -> bool:
        ahead, count = self._ahead(time)
        return len(ahead) > max(_LATE * count, 1)

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        own = super().coordinates(time, state)
        return Coordinates(0.0, 1.0, own.z) if self._early(time) else own

    def hints(self, time: float, wait: float) -> KnotHints:
        if not len(self._ahead(time)[0]) or self._early(time):
            return replace(self.level.hints(time, wait), corners=())
        return super().hints(time, wait)

    def training(
        self, time: float, u: Floats, state: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Paths bend toward their u, so that the next fit is used only where it was made."""
        if not self._early(time):
            return super().training(time, u, state, levels)
        ahead, count = self._ahead(time)
        return state + _BEND * (1 - len(ahead) / count) * (u - levels)[:, None], u


class HedgedReturnsChart(ReturnsChart):
    """z is the sum so far and the last fixing. For a plain swap, u is the underlying."""

    def __init__(self, contract: Options, returns: Returns, level: LevelChart) -> None:
        super().__init__(contract, returns, level.motion)
        self.level, self.linear = level, all(leg.kind == "forward" for leg in contract.legs)
        self.relative = bool(returns.kinks) or not self.linear
        self.z_spans = 0 if self.linear else 6
        self.second_spans = 16 if self.linear else 8

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        scale = 1 / state[:, 1] if self.relative else 1.0
        return Coordinates(0.0, scale, np.column_stack([state[:, 0], np.log(state[:, 1])]))

    def hints(self, time: float, wait: float) -> KnotHints:
        if self.relative:
            return super().hints(time, wait)
        return replace(self.level.hints(time, wait), corners=())

    def z_corners(self, time: float) -> list[float]:
        return [] if self.linear else super().z_corners(time)

    def training(
        self, time: float, u: Floats, state: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """The return so far is kept, once the last fixing can vary."""
        if self.linear:  # the sum must vary from the start
            state = state + np.outer(self.returns.term(levels / state[:, 1]), [1, 0])
        if self.relative or self.returns.made(time) == len(self.returns.past):
            return Chart.training(self, time, u, state, levels)
        return np.column_stack([state[:, 0], state[:, 1] * u / levels]), u
