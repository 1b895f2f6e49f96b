"""Splines in one factor, with double knots where the best control switches."""

import numpy as np

from dualvol_engine.bases.basis import Settings
from dualvol_engine.bases.splines.latest import Latest
from dualvol_engine.bases.splines.level import LevelSplines, LevelValue
from dualvol_engine.bases.splines.switches import find_switches, with_switches
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit
from dualvol_engine.processes.one_factor.process import OneFactorProcess

_SPANS_PER_ZONE = 8  # at least, so that each side of a zone has samples


class OneFactorSplines(LevelSplines):
    """A date's switches follow from the next date's fit. So a row of coefficients holds the ends of
    its date's zones, those of the previous date's, and then the spline's coefficients."""

    def __init__(self, process: OneFactorProcess, settings: Settings) -> None:
        super().__init__(process, settings)
        schedule = self.schedule
        self.moves = process.moves
        self.kink_count = len({k for date in schedule.own_times for k in schedule.near_kinks(date)})
        zones = 2 * self.kink_count + 2 * any(date < self.steps for date in schedule.exercise)
        ends = 2 * min(zones, self.spans // _SPANS_PER_ZONE)
        self.switches = int(settings.design.keep("switches", lambda: ends)[0])
        self.coefficient_count += 4 * self.switches  # two lists of ends, and their double knots
        self._switched = Latest[Floats]()
        self._last_switches = self._switches(self.steps - 1, self.value_function(self.steps, None))

    def knots_before(self, date: int, next_coefficients: Floats | None) -> Floats:
        return self._knots_with(date, self._switches_before(next_coefficients))

    def as_row(self, date: int, spline: Fit, next_coefficients: Floats | None) -> Fit:
        row = np.zeros(self.coefficient_count)
        row[: self.switches] = self._switches_before(next_coefficients)
        row[2 * self.switches :][: len(spline.coefficients)] = spline.coefficients
        if date > 0:
            earlier = self._switches(date - 1, self.value_function(date, row))
            row[self.switches : 2 * self.switches] = earlier
        return Fit(row, spline.residual)

    def from_row(self, date: int, row: Floats) -> tuple[Floats, Floats]:
        knots = self._knots_with(date, row[: self.switches])
        return knots, row[2 * self.switches :][: len(knots) - 4]

    def _switches(self, date: int, next_value: LevelValue) -> Floats:
        def exercise(levels: Floats) -> Floats:
            outcome = self.amounts.outcome(date, levels)
            return 0 * levels if outcome.exercise is None else outcome.exercise - outcome.cash

        return find_switches(
            self.moves,
            date,
            self.knots[date],
            next_value.pieces,
            most=self.switches // 2,
            exercise=exercise if date in self.schedule.exercise else None,
            drop=self.motion.drops[date],
        )

    def _knots_with(self, date: int, ends: Floats) -> Floats:
        return self._switched.get(date, [ends], lambda: with_switches(self.knots[date], ends))

    def _switches_before(self, next_coefficients: Floats | None) -> Floats:
        if next_coefficients is None:
            return self._last_switches
        return next_coefficients[self.switches : 2 * self.switches]
