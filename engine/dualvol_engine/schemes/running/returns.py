"""The chart of a sum over the periods between fixings: a cliquet, or realised variance."""

import numpy as np

from dualvol_engine.contracts.observations import Returns
from dualvol_engine.contracts.options import Options
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.schemes.splines.motion import Motion


class ReturnsChart(Chart):
    """u is the underlying over its last fixing; z is the sum so far."""

    z_spans = 24

    def __init__(self, contract: Options, returns: Returns, motion: Motion) -> None:
        self.contract, self.returns, self.motion = contract, returns, motion

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        return Coordinates(0.0, 1 / state[:, 1], state[:, 0])

    def hints(self, time: float, wait: float) -> KnotHints:
        returns, kinks = self.returns, self.returns.kinks
        period = float(np.diff([0, *returns.fixings, self.contract.maturity]).max())
        under_way = returns.past and returns.made(time) == len(returns.past)
        start = self.motion.start / returns.past[-1] if under_way else 1.0
        return KnotHints(start, [1.0, *kinks], max(wait, period / 4), period, period, kinks)

    def z_corners(self, time: float) -> list[float]:
        return self.contract.strikes
