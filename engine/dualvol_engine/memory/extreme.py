"""The maximum or the minimum of the underlying over the fixings."""

import numpy as np

from dualvol_engine.memory.kind import Bends, Chart, Kind
from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.splines.knots import Motion

_NONE_YET = 1e300


class Extreme(Kind):
    """z is the extreme so far, and u is the underlying relative to it: the corner is at one u.

    Where the payoff is level on the near side of all strikes, an extreme that has not reached the
    first is as good as one at it.
    """

    names = ("extreme so far",)

    def __init__(self, claim: Claim, motion: Motion) -> None:
        super().__init__(claim, motion)
        self.side = 1 if claim.observe == "maximum" else -1
        first = claim.strikes[0 if self.side > 0 else -1]
        level = sum(leg.line(first, self.side < 0)[1] for leg in claim.legs) == 0
        usable = level and not claim.jumps and (first > 0 or not motion.lognormal)
        self.idle = first if usable else -self.side * _NONE_YET
        self.reference = first if usable else motion.start

    def initial(self) -> list[float]:
        return [-self.side * _NONE_YET]

    def update(self, memory: Floats, levels: Floats) -> Floats:
        return self.side * np.maximum(self.side * memory, self.side * levels[:, None])

    def chart(self, done: int, time: float, memory: Floats) -> Chart:
        z = self.side * np.maximum(self.side * memory[:, 0], self.side * self.idle)
        z = z if done else np.full(len(memory), self.reference)
        return Chart(0.0, 1 / z, z) if self.motion.lognormal else Chart(-z, 1.0, z)

    def bends(self, done: int, time: float, wait: float) -> Bends:
        def relative(level: float) -> float:
            return level / self.reference if self.motion.lognormal else level - self.reference

        at = relative(self.reference)
        centres = [at] if done else [at, *map(relative, self.claim.strikes)]
        far = max(self.claim.maturity - time, wait)
        return Bends(relative(self.motion.start), centres, wait, far, self.claim.maturity, (at,))

    def z_corners(self) -> list[float]:
        return self.claim.strikes
