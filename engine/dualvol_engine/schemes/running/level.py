"""The chart of a running state that takes a few values."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.amounts import Amounts
from dualvol_engine.schemes.splines.motion import Motion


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
