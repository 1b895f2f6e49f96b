"""Dynamics whose value is regressed on splines in the underlying."""

from abc import abstractmethod

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.numerics.splines.basis import curve, fit, normal_equations
from dualvol_engine.numerics.splines.pieces import (
    Curve,
    Pieces,
    evaluate_all,
    stack,
    without_slivers,
)
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.dynamics import Dynamics
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.amounts import Amounts
from dualvol_engine.schemes.splines.knots import place_knots, spread_over, with_corners
from dualvol_engine.schemes.splines.latest import Latest
from dualvol_engine.schemes.splines.motion import Motion

_FLOOR_REACH = 8.0  # standard deviations, within which a dividend can take the whole price


class SplineDynamics(Dynamics):
    """`later` may have one slot for all the states of a batch, or one each.

    They know no running state: for a contract that has one, `RunningDynamics` brings the basis.
    """

    holds_corners = True

    def __init__(
        self, schedule: Schedule, design: Design, motion: Motion, spans: int, channels: int
    ) -> None:
        self.schedule, self.design, self.motion = schedule, design, motion.kept(design)
        self.channels, self.amounts = channels, Amounts(schedule, motion)
        self.knots: list[Floats] = []
        self._latest = Latest[tuple[Curve, Pieces]]()
        if not schedule.contract.state_names:
            self.terminal = self.amounts.cash(self.steps)
            self.knots = design.keep_rows(
                "knots", lambda: (self._knots(date, spans) for date in range(self.steps))
            )
        self.coefficient_count = (max(map(len, self.knots), default=4) - 4) * channels

    @abstractmethod
    def scatter(self, rng: np.random.Generator, levels: Floats) -> Floats:
        """Training states whose underlying is at the given levels, (step, path)."""

    @abstractmethod
    def coordinates(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        """The underlying, and the weight of each channel: (n,) and (n, channel)."""

    def samples(self, date: int, states: Floats) -> tuple[Floats, Floats, Floats | None]:
        """The coordinates, and what multiplies each state's error if they do not count alike."""
        return *self.coordinates(date, states), None

    def prices(self, date: int, factors: Floats) -> Prices:
        return Prices(self.observed(date, factors))

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        quantiles = stratified(rng, paths)
        return self.scatter(rng, np.array([spread_over(knots, quantiles) for knots in self.knots]))

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        levels, channels, emphasis = self.samples(date, states)
        return normal_equations(self.knots[date], levels, channels, targets, emphasis)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return self.fit_on(date, self.knots[date], equations, later).padded(self.coefficient_count)

    def fit_on(
        self, date: int, knots: Floats, equations: NormalEquations, later: Floats | None
    ) -> Fit:
        """Where a control can stand still beside a jump, the jump is at most half the next date's.

        From just on its low side, the least volatility crosses it half the time. No sample is close
        enough to show that, and hindsight would collect what the fit misses on every date.
        """
        found, motion, (time, end) = (
            fit(equations, knots, self.channels),
            self.motion,
            self.times[date : date + 2],
        )
        pays = self.schedule.contract.corners(self.schedule.time(date))
        if (
            pays
            or motion.vol_high[date] == motion.vol_low[date]
            or not motion.keeps_corners(time, end - time)
        ):
            return found
        table, ahead = found.coefficients.reshape(-1, self.channels), self.fitted(date + 1, later)
        for at in 4 + np.flatnonzero(knots[4:-7] == knots[7:-4]):
            reached = (knots[at] - motion.drops[date]) * motion.factor(time, end)
            nearest = np.abs(ahead.breaks[0] - reached).argmin()
            most, (low, high) = (
                abs(ahead.jumps[0, 0, nearest, 0]) / 2,
                at - 1 + table[at - 1 : at + 1, 0].argsort(),
            )
            if table[high, 0] - table[low, 0] > most:
                table[low] = table[high] - most * np.eye(self.channels)[0]
        return found

    def spline(self, date: int, row: Floats) -> tuple[Floats, Floats]:
        """The knots and the coefficients in a date's row."""
        knots = self.knots[date]
        return knots, row[: (len(knots) - 4) * self.channels]

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        return self._built(date, coefficients)[0]

    def _built(self, date: int, row: Floats | None) -> tuple[Curve, Pieces]:
        if row is None:
            return self.terminal, stack([self.terminal])
        knots, coefficients = self.spline(date, row)

        def build() -> tuple[Curve, Pieces]:
            found = self.curve_on(date, knots, coefficients)
            return found, stack([found])

        return self._latest.get(date, [knots, coefficients], build)

    def curve_on(self, date: int, knots: Floats, coefficients: Floats) -> Curve:
        """Made safe to integrate over the step that ends on the date."""
        length = self.times[date] - self.times[max(date - 1, 0)]
        deviation = self.motion.vol_high[max(date - 1, 0)] * np.sqrt(length)
        return without_slivers(curve(knots, coefficients), deviation, self.motion.lognormal)

    def fitted(self, date: int, coefficients: Floats | None) -> Pieces:
        return self._built(date, coefficients)[1]

    def value(self, date: int, fitted: Pieces, states: Floats) -> Floats:
        values = np.empty(len(states))
        evaluate_all(fitted, *self.coordinates(date, states), values)
        return values

    def _knots(self, date: int, spans: int) -> Floats:
        """They are placed for the level after the date's dividend, and then moved up by it."""
        contract, motion, time = self.schedule.contract, self.motion, self.times[date]
        length, drop, start = self.times[date + 1] - time, motion.drops[date], motion.forward(time)
        levels, far = np.array(sorted(self._corners_ahead(date))).T
        waits = [
            each - time
            for each in contract.exercise_times
            if time + length / 2 < each < contract.maturity
        ]
        if contract.american:  # beside a corner of the payoff, the value bends within a few steps
            waits = [4 * length]
        near, centres = (
            np.minimum(far, min(waits, default=np.inf)),
            motion.carried(levels, time + far, time),
        )
        corners = self.amounts.corners(date)
        # With next to no volatility, the drift spreads out the corners of later exercise dates.
        drift = np.abs(motion.growth).max() * (1 if motion.lognormal else abs(start)) * bool(waits)
        covered = [
            each - drop
            for each in corners
            if each - drop > 1e-9 * drop or not drop or not motion.lognormal
        ]
        horizons = near, far, contract.maturity
        least_vol = drift * np.sqrt(contract.maturity) / 2
        knots = drop + place_knots(
            motion, time, start, centres, *horizons, spans, covered, least_vol
        )
        if drop and motion.lognormal:  # below the dividend, only exercise before it has a slope
            lowest = min(each for each in corners if each > 0) / 2
            spare = np.linspace(lowest, drop, 2 + sum(each <= drop for each in corners))[1:-1]
            knots = np.hstack([[lowest] * 4, spare, knots[3:]])
        corners += list(drop + centres[motion.keeps_corners(time, far)])
        return with_corners(knots, np.unique(corners), 4 if contract.jumps else 3)

    def _corners_ahead(self, date: int) -> set[tuple[float, float]]:
        """The level of each, after the dividend on its date, and the years until it."""
        schedule, motion, time = self.schedule, self.motion, self.times[date]
        ahead = {
            (level, self.times[later] - time)
            for later, own in schedule.own_times.items()
            for level in schedule.contract.near_corners(own)
            if later > date
        }
        for later in sorted(
            each for each in schedule.dividends if each > date and motion.drops[each]
        )[:1]:
            years, drop = self.times[later] - time, motion.drops[later]
            if later in schedule.exercise:
                ahead |= {(level - drop, years) for level in schedule.near_corners(later)}
            reach = _FLOOR_REACH * motion.highest * np.sqrt(self.times[-1])
            if motion.lognormal and np.log1p(motion.forward(self.times[later]) / drop) < reach:
                ahead.add((0.0, years))
        return ahead or {(motion.start, self.times[-1] - time)}
