"""Charts for a running state of many values, when hedges make the underlying's own level matter."""

from dataclasses import replace

import numpy as np

from dualvol_engine.bases.running.average import AverageChart
from dualvol_engine.bases.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.bases.running.level import LevelChart
from dualvol_engine.bases.running.returns import ReturnsChart
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.statistic import Statistic
from dualvol_engine.numerics.arrays import Floats

_LATE = 0.4  # of an average: with less to come, it curves too sharply for the knots in z
_FOLLOWING = 0.6  # about how far a path's average so far follows its level


class HedgedAverageChart(AverageChart):
    """Until late, u is the underlying."""

    def __init__(self, contract: Contract, average: Statistic, level: LevelChart) -> None:
        super().__init__(contract, average, level.motion)
        self.level = level
        self.z_spans = 24

    def _early(self, time: float) -> bool:
        ahead, count = self._ahead(time)
        return len(ahead) > max(_LATE * count, 1)

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        own = super().coordinates(time, state)
        return Coordinates(0.0, 1.0, own.z) if self._early(time) else own

    def hints(self, time: float, wait: float) -> KnotHints:
        if not len(self._ahead(time)[0]) or self._early(time):
            return replace(self.level.hints(time, wait), kinks=())
        return super().hints(time, wait)

    def training(
        self, time: float, u: Floats, state: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Paths are drawn toward their u, so that the next fit is used only where it was made."""
        if not self._early(time):
            return super().training(time, u, state, levels)
        ahead, count = self._ahead(time)
        return state + _FOLLOWING * (1 - len(ahead) / count) * (u - levels)[:, None], u


class HedgedReturnsChart(ReturnsChart):
    """z is the sum so far and the last fixing. For a plain swap, u is the underlying."""

    def __init__(self, contract: Contract, returns: Statistic, level: LevelChart) -> None:
        super().__init__(contract, returns, level.motion)
        self.level = level
        self.linear = all(leg.kind == "forward" for legs in returns.legs.values() for leg in legs)
        self.relative = bool(returns.term_kinks) or not self.linear
        self.z_spans = 0 if self.linear else 6
        self.second_spans = 16 if self.linear else 8

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        scale = 1 / state[:, 1] if self.relative else 1.0
        return Coordinates(0.0, scale, np.column_stack([state[:, 0], np.log(state[:, 1])]))

    def hints(self, time: float, wait: float) -> KnotHints:
        if self.relative:
            return super().hints(time, wait)
        return replace(self.level.hints(time, wait), kinks=())

    def z_kinks(self, time: float) -> list[float]:
        return [] if self.linear else super().z_kinks(time)

    def training(
        self, time: float, u: Floats, state: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """The return so far is kept, once the last fixing can vary."""
        if self.linear:  # the sum must vary from the start
            state = state + np.outer(self.returns.term(levels / state[:, 1]), [1, 0])
        if self.relative or self.returns.made(time) == len(self.returns.past):
            return Chart.training(self, time, u, state, levels)
        return np.column_stack([state[:, 0], state[:, 1] * u / levels]), u
