"""Sums over the periods between fixings: cliquets and realised variance."""

from abc import abstractmethod

import numpy as np

from dualvol_engine.memory.kind import Bends, Chart, Kind
from dualvol_engine.numerics.arrays import Floats


class Returns(Kind):
    """u is the underlying over its last fixing (today's level at first); z is the sum so far."""

    names = ("sum so far", "last fixing")
    z_spans = 24

    @abstractmethod
    def term(self, ratios: Floats) -> Floats: ...

    def kinks(self) -> tuple[float, ...]:
        return ()

    def initial(self) -> list[float]:
        return [0.0, self.motion.start]

    def update(self, memory: Floats, levels: Floats) -> Floats:
        return np.column_stack([memory[:, 0] + self.term(levels / memory[:, 1]), levels])

    def chart(self, done: int, time: float, memory: Floats) -> Chart:
        return Chart(0.0, 1 / memory[:, 1], memory[:, 0])

    def bends(self, done: int, time: float, wait: float) -> Bends:
        period = float(np.diff(self.claim.fixings, prepend=0).max())
        return Bends(1.0, [1.0, *self.kinks()], max(wait, period / 4), period, period, self.kinks())

    def z_corners(self) -> list[float]:
        return self.claim.strikes


class Cliquet(Returns):
    """The sum of the returns, each held between a floor and a cap."""

    def term(self, ratios: Floats) -> Floats:
        return np.clip(ratios - 1, *self.claim.return_limits)

    def kinks(self) -> tuple[float, ...]:
        return tuple(
            sorted({1 + limit for limit in self.claim.return_limits if -1 < limit < np.inf})
        )


class Variance(Returns):
    """The sum of the squared log returns, per year."""

    def term(self, ratios: Floats) -> Floats:
        return np.log(ratios) ** 2 / self.claim.fixings[-1]
