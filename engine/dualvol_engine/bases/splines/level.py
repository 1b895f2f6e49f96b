"""Splines in the underlying, for a contract with no running state."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.bases.basis import Settings, Targets
from dualvol_engine.bases.splines.basis import Coordinates, SplineBasis, SplineValue, Work
from dualvol_engine.bases.splines.knots import place_knots, spread_over, with_kinks
from dualvol_engine.bases.splines.latest import Latest
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.numerics.splines.basis import fit, normal_equations
from dualvol_engine.numerics.splines.pieces import Curve, Pieces, evaluate_all, stack
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.trades.needs import NO_RUNNING_STATE, ON_THE_UNDERLYING

_FLOOR_REACH = 8.0  # standard deviations, within which a dividend can take the whole price


@dataclass(frozen=True)
class LevelValue(SplineValue):
    date: int
    coordinates: Coordinates
    curve: Curve
    pieces: Pieces  # the same, as the kernels read it

    def __call__(self, states: Floats) -> Floats:
        samples = self.coordinates.of(self.date, states)
        values = np.empty(len(states))
        evaluate_all(self.pieces, samples.levels, samples.channels, values)
        return values

    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        return work(slice(None), self.pieces)


class LevelSplines(SplineBasis):
    """At maturity the value is the payoff itself, as its kinks describe it."""

    needs = ON_THE_UNDERLYING, NO_RUNNING_STATE

    def __init__(self, process: MarketProcess, settings: Settings) -> None:
        super().__init__(process, settings)
        self.knots = settings.design.keep_rows("knots", lambda: map(self._knots, range(self.steps)))
        self.coefficient_count = (max(map(len, self.knots)) - 4) * self.channels
        self._payoff = self._value(self.steps, self.amounts.cash(self.steps))
        self._latest = Latest[LevelValue]()

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        quantiles = stratified(rng, paths)
        levels = np.array([spread_over(knots, quantiles) for knots in self.knots])
        return self.coordinates.factors_at(rng, levels)

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        levels, channels, emphasis = self.coordinates.of(date, states)
        knots = self.knots_before(date, next_coefficients)
        return normal_equations(knots, levels, channels, targets.value(states), emphasis)

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        knots = self.knots_before(date, next_coefficients)
        found = fit(equations, knots, self.channels)
        self._limit_jumps(date, knots, found.coefficients, next_coefficients)
        return self.as_row(date, found, next_coefficients)

    def value_function(self, date: int, coefficients: Floats | None) -> LevelValue:
        if coefficients is None:
            return self._payoff
        knots, own = self.from_row(date, coefficients)
        return self._latest.get(
            date, [knots, own], lambda: self._value(date, self.curve_on(date, knots, own))
        )

    def knots_before(self, date: int, next_coefficients: Floats | None) -> Floats:
        """A date's knots, given the next date's fit."""
        return self.knots[date]

    def as_row(self, date: int, spline: Fit, next_coefficients: Floats | None) -> Fit:
        return spline.padded(self.coefficient_count)

    def from_row(self, date: int, row: Floats) -> tuple[Floats, Floats]:
        """The knots and the spline's coefficients."""
        knots = self.knots[date]
        return knots, row[: (len(knots) - 4) * self.channels]

    def _value(self, date: int, curve: Curve) -> LevelValue:
        return LevelValue(date, self.coordinates, curve, stack([curve]))

    def _limit_jumps(
        self, date: int, knots: Floats, coefficients: Floats, next_coefficients: Floats | None
    ) -> None:
        """Where a control can stand still beside a jump, the jump is at most half the next date's.

        From just on its low side, the least volatility crosses it half the time. No sample is close
        enough to show that, and hindsight would collect what the fit misses on every date.
        """
        motion = self.motion
        time, end = self.times[date : date + 2]
        pays = self.schedule.contract.kinks(self.schedule.time(date))
        certain = motion.vol_high[date] == motion.vol_low[date]
        if pays or certain or not motion.keeps_kinks(time, end - time):
            return
        table = coefficients.reshape(-1, self.channels)
        ahead = self.value_function(date + 1, next_coefficients).pieces
        for at in 4 + np.flatnonzero(knots[4:-7] == knots[7:-4]):  # the fourfold knots
            reached = (knots[at] - motion.drops[date]) * motion.factor(time, end)
            nearest = np.abs(ahead.breaks[0] - reached).argmin()
            most = abs(ahead.jumps[0, 0, nearest, 0]) / 2
            low, high = at - 1 + table[at - 1 : at + 1, 0].argsort()
            if table[high, 0] - table[low, 0] > most:
                table[low] = table[high] - most * np.eye(self.channels)[0]

    def _knots(self, date: int) -> Floats:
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
            for each in contract.exercise_times
            if time + length / 2 < each < contract.maturity
        ]
        if contract.american:  # beside a kink of the payoff, the value curves within a few steps
            waits = [4 * length]
        near = np.minimum(far, min(waits, default=np.inf))
        centres = motion.carried(levels, time + far, time)
        kinks = self.amounts.kinks(date)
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

    def _kinks_ahead(self, date: int) -> set[tuple[float, float]]:
        """The level of each, after the dividend on its date, and the years until it."""
        schedule = self.schedule
        motion = self.motion
        time = self.times[date]
        ahead = {
            (level, self.times[later] - time)
            for later, own in schedule.own_times.items()
            for level in schedule.contract.near_kinks(own)
            if later > date
        }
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
