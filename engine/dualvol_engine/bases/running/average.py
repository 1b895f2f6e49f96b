"""The chart of an average."""

import numpy as np

from dualvol_engine.bases.running.chart import Chart, Coordinates, KnotHints
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.statistic import Statistic
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.motion import Motion


def pays_early(contract: Contract, average: Statistic) -> bool:
    return contract.american or len({*contract.exercise_times, *average.legs}) > 1


class AverageChart(Chart):
    """u is the expected average when it can next be paid, and z is the part of that already fixed.

    So the strikes are at fixed values of u. After the last fixing only z matters, and u is the
    underlying.
    """

    def __init__(self, contract: Contract, average: Statistic, motion: Motion) -> None:
        self.contract = contract
        self.average = average
        self.motion = motion
        self.paying = sorted({*contract.exercise_times, *average.legs})
        self.pays_early = pays_early(contract, average)
        self.z_spans = 36 if self.pays_early else 14  # what comes after a payment curves in z
        self._lines: dict[float, tuple[float, float | None, float]] = {}

    def _ahead(self, time: float) -> tuple[Floats, int]:
        """The fixings to come that are in u, and how many it has in all."""
        made = self.average.made(time)
        ahead = np.array(self.average.fixings[made - len(self.average.past) :])
        if len(ahead):
            due = min((each for each in self.paying if each >= ahead[0]), default=np.inf)
            ahead = ahead[:1] if self.contract.american else ahead[ahead <= due]
        return ahead, made + len(ahead)

    def _past(self, count: int) -> float:
        """What the fixings before today add to an average of that many."""
        return self.contract.initial[0] * self.average.count / count

    def coordinates(self, time: float, state: Floats) -> Coordinates:
        if time not in self._lines:
            self._lines[time] = self._line(time)
        weight, dividends, scale = self._lines[time]
        fixed = state[:, 0] * weight
        return Coordinates(0.0 if dividends is None else fixed + dividends, scale, fixed)

    def _line(self, time: float) -> tuple[float, float | None, float]:
        """What multiplies the state in u, what dividends add if u is an average, and the scale."""
        ahead, count = self._ahead(time)
        weight = self.average.count / count
        if not len(ahead):
            return weight, None, 1.0
        dividends = self.motion.carried(0.0, time, ahead).sum()
        return weight, dividends / count, self.motion.factor(time, ahead).sum() / count

    def hints(self, time: float, wait: float) -> KnotHints:
        contract = self.contract
        average = self.average
        ahead, count = self._ahead(time)
        if not len(ahead):
            start = self.motion.start
            years = contract.maturity
            return KnotHints(start, [start], years, years, years)
        fixings = np.array(average.fixings[: count - len(average.past)])
        start = self.motion.forward(fixings).sum() / count
        waits = ahead - time
        years = max(np.sum(waits * np.arange(2 * len(waits) - 1, 0, -2)), wait)
        # Under lognormal dynamics, u moves in proportion to the part that is fixed from today on.
        near = years / (len(fixings) if self.motion.lognormal else count) ** 2
        far = near if count == average.count else max(near, (contract.maturity - time) / 3)
        kinks = tuple(average.strikes) if len(waits) == 1 else ()
        past = self._past(count)
        return KnotHints(past + start, average.strikes, near, far, contract.maturity, kinks, past)

    def z_kinks(self, time: float) -> list[float]:
        """If the average so far can be paid before it next changes."""
        ahead, count = self._ahead(time)
        made = self.average.made(time)
        end = ahead[0] if len(ahead) else np.inf
        pays = any(time <= each < end for each in self.paying)
        pays |= self.contract.american and time < end
        return [strike * made / count for strike in self.average.strikes] if pays else []

    def training(
        self, time: float, u: Floats, state: Floats, levels: Floats
    ) -> tuple[Floats, Floats]:
        """Each path is moved as a whole, its fixings with its level, to where it has its u.

        A path that kept its level would need an average that none can have. From there one step
        crosses many knots, to where the next date had no samples, and errors grow on every date.
        """
        ahead, count = self._ahead(time)
        if not len(ahead):
            return state, u
        shift, scale, fixed = self.coordinates(time, state)
        initial = self.contract.initial[0]
        if self.motion.lognormal:
            scalable = fixed - self._past(count) + scale * levels
            factors = 1 + (u - shift - scale * levels) / np.maximum(scalable, 1e-300)
            return initial + factors[:, None] * (state - initial), factors * levels
        made = self.average.made(time) - len(self.average.past)
        moves = (u - shift - scale * levels) / (made / count + scale)
        return state + moves[:, None] * (made / self.average.count), levels + moves
