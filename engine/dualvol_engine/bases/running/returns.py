"""The chart of a sum over the periods between fixings: a cliquet, or realised variance."""

import numpy as np

from dualvol_engine.bases.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.statistic import Statistic
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.motion import Motion


class ReturnsChart(Chart):
    """u is the underlying over its last fixing; z is the sum so far."""

    z_spans = 24

    def __init__(self, contract: Contract, returns: Statistic, motion: Motion) -> None:
        self.contract = contract
        self.returns = returns
        self.motion = motion

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        return Coordinates(0.0, 1 / state[:, 1], state[:, 0])

    def hints(self, time: float, wait: float) -> KnotHints:
        returns = self.returns
        kinks = self.returns.term_kinks
        period = float(np.diff([0, *returns.fixings, self.contract.maturity]).max())
        under_way = returns.past and returns.made(time) == len(returns.past)
        start = self.motion.start / returns.past[-1] if under_way else 1.0
        return KnotHints(start, [1.0, *kinks], max(wait, period / 4), period, period, kinks)

    def z_kinks(self, time: float) -> list[float]:
        return self.returns.strikes
