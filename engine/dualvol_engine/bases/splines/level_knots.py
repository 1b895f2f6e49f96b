"""The knots of a spline that is fitted to a date's whole value, from the contract's kinks."""

import bisect

import numpy as np

from dualvol_engine.bases.splines.amounts import Amounts
from dualvol_engine.bases.splines.knots import place_knots, possible_boundaries, with_kinks
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.processes.motion import Motion

_FLOOR_REACH = 8.0  # standard deviations, within which a dividend can take the whole price
_THINNING = 9.0  # knots for a kink also suit one that is this much later, and so three times wider
_SHARP_KINKS = 6  # of a level, that each get a knot if a control can keep them from being smoothed


class LevelKnots:
    def __init__(self, amounts: Amounts, motion: Motion, spans: int, everywhere: bool) -> None:
        """If the fit must hold `everywhere`, as for a global dual, far kinks get knots too."""
        self.everywhere = everywhere
        self.amounts = amounts
        self.schedule = schedule = amounts.schedule
        self.times = schedule.times
        self.motion = motion
        self.spans = spans
        self._kink_times: dict[float, list[float]] = {}
        for date, own in sorted(schedule.own_times.items()):
            for level in set(schedule.contract.near_kinks(own)):
                self._kink_times.setdefault(level, []).append(self.times[date])

    def on(self, date: int) -> Floats:
        """They are placed for the level after the date's dividend, and then moved up by it."""
        contract = self.schedule.contract
        motion = self.motion
        time = self.times[date]
        length = self.times[date + 1] - time
        drop = motion.drops[date]
        start = motion.forward(time)
        levels, far = np.array(sorted(self._kinks_ahead(date))).T
        waits = [
            each - time
            for each in contract.holder_exercise_times
            if time + length / 2 < each < contract.maturity
        ]
        if contract.american:  # beside a kink of the payoff, the value curves within a few steps
            waits = [4 * length]
        near = np.minimum(far, min(waits, default=np.inf))
        centres = motion.carried(levels, time + far, time)
        kinks = self.amounts.kinks(date)
        if not self.everywhere:
            idle = set(self.schedule.kinks(date)) - set(self.schedule.near_kinks(date))
            kinks = [each for each in kinks if each not in idle | {at + drop for at in idle}]
        # With next to no volatility, the drift spreads out the kinks of later exercise dates.
        drift = np.abs(motion.growth).max() * (1 if motion.lognormal else abs(start)) * bool(waits)
        covered = [
            each - drop
            for each in kinks
            if each - drop > 1e-9 * drop or not drop or not motion.lognormal
        ]
        least_vol = drift * np.sqrt(contract.maturity) / 2
        knots = drop + place_knots(
            motion,
            time,
            start,
            centres,
            near=near,
            far=far,
            whole=contract.maturity,
            spans=self.spans,
            covered=covered,
            least_vol=least_vol,
        )
        if drop and motion.lognormal:  # below the dividend, only exercise before it has a slope
            lowest = min(each for each in kinks if each > 0) / 2
            spare = np.linspace(lowest, drop, 2 + sum(each <= drop for each in kinks))[1:-1]
            knots = np.hstack([[lowest] * 4, spare, knots[3:]])
        kinks += list(drop + centres[motion.keeps_kinks(time, far)])
        return with_kinks(knots, np.unique(kinks), 4 if contract.jumps else 3)

    def stands_still(self, date: int) -> bool:
        """Whether a control can stay beside a jump that only a later date has."""
        motion = self.motion
        time, end = self.times[date : date + 2]
        certain = motion.vol_high[date] == motion.vol_low[date]
        if certain or not motion.keeps_kinks(time, end - time):
            return False
        return not self.schedule.contract.kinks(self.schedule.time(date))

    def limit_jumps(
        self, date: int, knots: Floats, table: Floats, next_value: Pieces, slot: int
    ) -> None:
        """Where a control `stands_still`, the fit's jump is at most half the next date's.

        From just on its low side, the least volatility crosses it half the time. No sample is close
        enough to show that, and hindsight would collect what the fit misses on every date.
        `table` is the coefficients, (spline, channel).
        """
        motion = self.motion
        time, end = self.times[date : date + 2]
        for at in 4 + np.flatnonzero(knots[4:-7] == knots[7:-4]):  # the fourfold knots
            reached = (knots[at] - motion.drops[date]) * motion.factor(time, end)
            nearest = np.abs(next_value.breaks[slot] - reached).argmin()
            most = abs(next_value.jumps[slot, 0, nearest, 0]) / 2
            low, high = at - 1 + table[at - 1 : at + 1, 0].argsort()
            if table[high, 0] - table[low, 0] > most:
                table[low] = table[high] - most * np.eye(table.shape[1])[0]

    def _kinks_ahead(self, date: int) -> set[tuple[float, float]]:
        """The level of each, after the dividend on its date, and the years until it."""
        schedule = self.schedule
        motion = self.motion
        time = self.times[date]
        ahead = {
            (level, later - time)
            for level, times in self._kink_times.items()
            for later in self._followed(time, times)
        }
        ahead.update(possible_boundaries(schedule, motion, date))
        paying = [each for each in schedule.dividends if each > date and motion.drops[each]]
        for later in sorted(paying)[:1]:
            years = self.times[later] - time
            drop = motion.drops[later]
            if later in schedule.exercise:
                ahead |= {(level - drop, years) for level in schedule.near_kinks(later)}
            reach = _FLOOR_REACH * motion.highest * np.sqrt(self.times[-1])
            if motion.lognormal and np.log1p(motion.forward(self.times[later]) / drop) < reach:
                ahead.add((0.0, years))
        return ahead or {(motion.start, self.times[-1] - time)}

    def _followed(self, time: float, times: list[float]) -> list[float]:
        """Among a level's times, those ahead that get knots. A barrier can have hundreds."""
        at = bisect.bisect_right(times, time)
        if not self.schedule.contract.state_names:
            return times[at:]
        sharp = _SHARP_KINKS if self.motion.keeps_kinks(time, self.times[-1] - time) else 0
        found = times[at : at + sharp]
        at += len(found)
        while at < len(times) - 1:
            found.append(times[at])
            further = bisect.bisect_right(times, time + _THINNING * (times[at] - time))
            at = min(further, len(times) - 1)
        return found + times[at:]
