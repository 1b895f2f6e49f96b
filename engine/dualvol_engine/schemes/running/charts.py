"""Chooses a contract's chart. One whose running state takes a few values needs none of its own."""

import numpy as np

from dualvol_engine.contracts.observations import Average, Extreme, Returns
from dualvol_engine.contracts.options import Options
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.running.average import AverageChart
from dualvol_engine.schemes.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.schemes.running.extreme import ExtremeChart
from dualvol_engine.schemes.running.returns import ReturnsChart
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.amounts import Amounts
from dualvol_engine.schemes.splines.motion import Motion


def chart_for(schedule: Schedule, motion: Motion) -> Chart:
    contract = schedule.contract.core
    if contract.possible_states(0.0) is not None:
        return LevelChart(schedule, motion)
    assert isinstance(contract, Options), "a running state of many values needs a chart"
    observation = contract.observation
    if isinstance(observation, Average):
        return AverageChart(contract, observation, motion)
    if isinstance(observation, Extreme):
        return ExtremeChart(contract, observation, motion)
    assert isinstance(observation, Returns)
    return ReturnsChart(contract, observation, motion)


class LevelChart(Chart):
    """u is the underlying, and z is the whole running state."""

    def __init__(self, schedule: Schedule, motion: Motion) -> None:
        self.schedule, self.motion = schedule, motion

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        return Coordinates(0.0, 1.0, state)

    def hints(self, time: float, wait: float) -> KnotHints:
        schedule, motion = self.schedule, self.motion
        date, maturity = int(np.abs(schedule.times - time).argmin()), schedule.times[-1]
        levels, near = np.array(
            list(schedule.corners_ahead(date).items()) or [(motion.start, wait)]
        ).T
        centres, near = motion.carried(levels, time + near, time), np.maximum(near, wait)
        if schedule.contract.american:  # beside a corner of the payoff it bends within a few steps
            near = np.minimum(near, 4 * np.diff(schedule.times).max())
        corners = np.array(Amounts(schedule, motion).corners(date)) - motion.drops[date]
        far = max(maturity - time, wait)
        return KnotHints(motion.forward(time), list(centres), near, far, maturity, tuple(corners))
