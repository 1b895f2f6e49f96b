"""The chart of a running state that takes a few values."""

import numpy as np

from dualvol_engine.bases.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.bases.splines.amounts import Amounts
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule


class LevelChart(Chart):
    """u is the underlying, and z is the whole running state."""

    def __init__(self, schedule: Schedule, motion: Motion) -> None:
        self.schedule = schedule
        self.motion = motion

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        return Coordinates(0.0, 1.0, state)

    def hints(self, time: float, wait: float) -> KnotHints:
        schedule = self.schedule
        motion = self.motion
        date = int(np.abs(schedule.times - time).argmin())
        maturity = schedule.times[-1]
        levels, near = np.array(
            list(schedule.kinks_ahead(date).items()) or [(motion.start, wait)]
        ).T
        centres = motion.carried(levels, time + near, time)
        near = np.maximum(near, wait)
        if schedule.contract.american:  # beside a kink of the payoff it curves within a few steps
            near = np.minimum(near, 4 * np.diff(schedule.times).max())
        kinks = np.array(Amounts(schedule, motion).kinks(date)) - motion.drops[date]
        far = max(maturity - time, wait)
        return KnotHints(motion.forward(time), list(centres), near, far, maturity, tuple(kinks))
