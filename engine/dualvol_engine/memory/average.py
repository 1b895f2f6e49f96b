"""The average of the underlying over the fixings."""

import numpy as np

from dualvol_engine.memory.kind import Bends, Chart, Kind
from dualvol_engine.numerics.arrays import Floats


class Average(Kind):
    """u is the expected final average, and z is the part of it that is already fixed."""

    names = ("average so far",)
    z_spans = 14

    def initial(self) -> list[float]:
        return [0.0]

    def update(self, memory: Floats, levels: Floats) -> Floats:
        return memory + levels[:, None] / len(self.claim.fixings)

    def _waits(self, done: int, time: float) -> Floats:
        return np.maximum(np.array(self.claim.fixings[done:]) - time, 0)

    def chart(self, done: int, time: float, memory: Floats) -> Chart:
        unfixed = np.exp(self.motion.growth * self._waits(done, time)).sum()
        return Chart(memory[:, 0], unfixed / len(self.claim.fixings), memory[:, 0])

    def bends(self, done: int, time: float, wait: float) -> Bends:
        waits, count = self._waits(done, time), len(self.claim.fixings)
        years = max(np.sum(waits * np.arange(2 * len(waits) - 1, 0, -2)), wait) / count**2
        corners = tuple(self.claim.strikes) if done == count - 1 else ()
        start = self.motion.start * np.exp(self.motion.growth * np.mean(self.claim.fixings))
        return Bends(start, self.claim.strikes, years, years, self.claim.maturity, corners)

    def design(
        self, done: int, time: float, u: Floats, memory: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Keeps the levels, as few fixings may be left to make up u."""
        return (u - self.chart(done, time, memory).scale * levels)[:, None], levels
