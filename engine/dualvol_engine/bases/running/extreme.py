"""The chart of a maximum or a minimum."""

import numpy as np

from dualvol_engine.bases.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.statistic import Statistic
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.motion import Motion


class ExtremeChart(Chart):
    """z is the extreme so far, and u is the underlying relative to it: the kink is at one u.

    Where the payoff is level on the near side of all strikes, an extreme that has not reached the
    first is as good as one at it. Likewise beyond the last.
    """

    def __init__(self, contract: Contract, extreme: Statistic, motion: Motion) -> None:
        self.contract = contract
        self.extreme = extreme
        self.motion = motion
        side = 1 if extreme.kind == "maximum" else -1
        in_turn = extreme.strikes[::side]
        first = in_turn[0]
        last = in_turn[-1]
        idle = self._is_level(first, -side)
        self.idle = first if idle else -side * np.inf
        self.spent = last if self._is_level(last, side) else side * np.inf
        self.reference = first if idle else motion.start
        if extreme.past:
            self.reference = side * max(side * self.idle, side * contract.initial[0])

    def _is_level(self, strike: float, outward: int) -> bool:
        beyond = np.array([np.nextafter(strike, outward * np.inf)])
        slopes = (
            sum(leg.lines(beyond, beyond >= leg.strike)[1] for leg in legs)
            for legs in self.extreme.legs.values()
        )
        usable = not self.contract.jumps and (strike > 0 or not self.motion.lognormal)
        return usable and not any(slopes)

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        z = np.clip(state[:, 0], min(self.idle, self.spent), max(self.idle, self.spent))
        z = z if self.extreme.made(time) else np.full(len(state), self.reference)
        if self.motion.lognormal:
            z = np.maximum(z, 1e-6 * self.reference)  # a dividend can take the whole price
        return Coordinates(0.0, 1 / z, z) if self.motion.lognormal else Coordinates(-z, 1.0, z)

    def hints(self, time: float, wait: float) -> KnotHints:
        def relative(level: float) -> float:
            return level / self.reference if self.motion.lognormal else level - self.reference

        at = relative(self.reference)
        maturity = self.contract.maturity
        centres = [at, *map(relative, self.extreme.strikes)]  # a fixing can go past any strike
        far = max(maturity - time, wait)
        return KnotHints(relative(self.motion.start), centres, wait, far, maturity, (at,))

    def z_kinks(self, time: float) -> list[float]:
        return self.extreme.strikes
