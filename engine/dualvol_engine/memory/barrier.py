"""Knock-in and knock-out barriers, watched on the fixing dates."""

import numpy as np

from dualvol_engine.memory.kind import Bends, Chart, Kind
from dualvol_engine.model.underlying import legs_pay
from dualvol_engine.numerics.arrays import Floats

LIVE, DEAD, WAITING = 0, 1, 2


class Barriers(Kind):
    """The legs pay if some knock-in was touched (or there is none) and no knock-out was."""

    names = ("barrier state",)
    regimes = 3

    def initial(self) -> list[float]:
        return [WAITING if any(barrier.knocks_in for barrier in self.claim.barriers) else LIVE]

    def update(self, memory: Floats, levels: Floats) -> Floats:
        state = memory[:, 0].copy()
        for barrier in self.claim.barriers:
            touched = levels >= barrier.level if barrier.above else levels <= barrier.level
            if barrier.knocks_in:
                state[touched & (state == WAITING)] = LIVE
            else:
                state[touched] = DEAD
        return state[:, None]

    def payoff(self, memory: Floats, levels: Floats) -> Floats:
        return legs_pay(self.claim.legs, levels) * (memory[:, 0] == LIVE)

    def chart(self, done: int, time: float, memory: Floats) -> Chart:
        return Chart(0.0, 1.0, memory[:, 0])

    def bends(self, done: int, time: float, wait: float) -> Bends:
        levels, left = (
            [barrier.level for barrier in self.claim.barriers],
            self.claim.maturity - time,
        )
        corners = (*levels, *self.claim.strikes) if left <= 0 else tuple(levels)
        centres = [*levels, *self.claim.strikes]
        return Bends(
            self.motion.start, centres, wait, max(left, wait), self.claim.maturity, corners
        )

    def design(
        self, done: int, time: float, u: Floats, memory: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Every regime at every level; the dead one, whose value is zero, needs few."""
        states = np.array([LIVE, self.initial()[0]] * 4 + [DEAD], dtype=float)
        return np.resize(states, len(u))[:, None], u
