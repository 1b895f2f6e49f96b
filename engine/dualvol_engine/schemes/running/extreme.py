"""The chart of a maximum or a minimum."""

import numpy as np

from dualvol_engine.contracts.observations import Extreme
from dualvol_engine.contracts.options import Options
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.schemes.splines.motion import Motion


class ExtremeChart(Chart):
    """z is the extreme so far, and u is the underlying relative to it: the corner is at one u.

    Where the payoff is level on the near side of all strikes, an extreme that has not reached the
    first is as good as one at it.
    """

    def __init__(self, contract: Options, extreme: Extreme, motion: Motion) -> None:
        self.contract, self.extreme, self.motion, side = contract, extreme, motion, extreme.side
        first = contract.strikes[0 if side > 0 else -1]
        level = not any(
            sum(leg.line(first, side < 0)[1] for leg in legs) for legs in contract.maturing.values()
        )
        usable = level and not contract.jumps and (first > 0 or not motion.lognormal)
        self.idle = first if usable else extreme.opening()[0]
        self.reference = first if usable else motion.start
        if extreme.past:
            self.reference = side * max(side * self.idle, side * contract.initial[0])

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        side = self.extreme.side
        z = side * np.maximum(side * state[:, 0], side * self.idle)
        z = z if self.extreme.made(time) else np.full(len(state), self.reference)
        if self.motion.lognormal:
            z = np.maximum(z, 1e-6 * self.reference)  # a dividend can take the whole price
        return Coordinates(0.0, 1 / z, z) if self.motion.lognormal else Coordinates(-z, 1.0, z)

    def hints(self, time: float, wait: float) -> KnotHints:
        def relative(level: float) -> float:
            return level / self.reference if self.motion.lognormal else level - self.reference

        at, maturity = relative(self.reference), self.contract.maturity
        centres = [at] if self.extreme.made(time) else [at, *map(relative, self.contract.strikes)]
        far = max(maturity - time, wait)
        return KnotHints(relative(self.motion.start), centres, wait, far, maturity, (at,))

    def z_corners(self, time: float) -> list[float]:
        return self.contract.strikes
