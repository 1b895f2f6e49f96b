"""Splines in one factor: one for each running state, with double knots where its control switches.

A contract with no running state has one state.
"""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.bases.basis import Settings, Targets
from dualvol_engine.bases.splines.acts import ENDED
from dualvol_engine.bases.splines.amounts import Amounts
from dualvol_engine.bases.splines.basis import SplineBasis
from dualvol_engine.bases.splines.knots import spread_over
from dualvol_engine.bases.splines.latest import Latest
from dualvol_engine.bases.splines.level import LevelValue
from dualvol_engine.bases.splines.level_knots import LevelKnots
from dualvol_engine.bases.splines.listed import LISTED_STATES, ListedValue, states_on
from dualvol_engine.bases.splines.switches import (
    KNOTS_PER_ZONE,
    find_switches,
    with_switches,
    zone_samples,
)
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_banded
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.numerics.splines.basis import normal_equations
from dualvol_engine.numerics.splines.penalty import penalty_for
from dualvol_engine.numerics.splines.pieces import Curve, linear_curve, stack
from dualvol_engine.processes.one_factor.process import OneFactorProcess
from dualvol_engine.trades.needs import ON_THE_UNDERLYING

_SPANS_PER_ZONE = 8  # at least, or a small basis would be mostly zones
_LEAST_SAMPLES = 4  # to a span: as many as determine a cubic between two jumps
_CHORDS = np.array([1.0, 2, 4, 8])  # in the last step's deviations


class OneFactorSplines(SplineBasis):
    """At maturity the value is the payoff itself, as its kinks describe it.

    A date's switches follow from the next date's fit. So a row of coefficients has a part for each
    state: the double knots of its zones, those of the previous date's state of the same index, and
    then the spline's coefficients.
    """

    needs = ON_THE_UNDERLYING, LISTED_STATES

    def __init__(self, process: OneFactorProcess, settings: Settings) -> None:
        super().__init__(process, settings)
        schedule = self.schedule
        design = settings.design
        self.moves = process.moves
        self.amounts = Amounts(schedule, process.motion, states_on(schedule, design))
        self.states = self.amounts.states
        self.most_states = max(map(len, self.states[:-1]))
        self._rule = LevelKnots(self.amounts, self.motion, self.spans, everywhere=True)
        self.knots = design.keep_rows("knots", lambda: map(self._rule.on, range(self.steps)))
        self.kink_count = len({k for date in schedule.own_times for k in schedule.near_kinks(date)})
        zones = 2 * self.kink_count + 2 * any(date < self.steps for date in schedule.exercise)
        ends = KNOTS_PER_ZONE * min(zones, self.spans // _SPANS_PER_ZONE)
        self.switches = int(design.keep("switches", lambda: ends)[0])
        # A part has two lists of ends, and their double knots.
        part = max(map(len, self.knots)) - 4 + 4 * self.switches
        self.coefficient_count = self.most_states * part
        self._switched = Latest[list[Floats]]()
        self._latest = Latest[LevelValue | ListedValue]()
        self._payoff = self._value(self.steps, self._payoffs())
        self._last_switches = self._switches(self.steps - 1, self._payoff)

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        """Each state gets the same levels. Where a date has fewer states, the rest are copies."""
        share = self._share(paths)
        owners, places = np.divmod(np.arange(paths), share)
        quantiles = stratified(rng, share)
        out = np.empty((self.steps, paths, 1 + self.states[0].shape[1]))
        for rows, knots, states in zip(out, self.knots, self.states, strict=False):
            rows[:, 0] = spread_over(knots, quantiles)[places]
            rows[:, 1:] = states.take(owners, axis=0, mode="wrap")
        return out

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        """Those of each state in turn, which together are banded too."""
        by_state = self._knots_with(date, self._switches_before(next_coefficients))
        share = self._share(len(states))
        samples = [
            self._samples(date, own, states[state * share : (state + 1) * share, 0], knots)
            for state, (own, knots) in enumerate(zip(self.states[date], by_state, strict=True))
        ]
        values = targets.value(np.concatenate(samples))
        ones = np.ones((len(values), 1))
        parts = []
        start = 0
        for knots, own in zip(by_state, samples, strict=True):
            rows = slice(start, start := start + len(own))
            parts.append(normal_equations(knots, own[:, 0].copy(), ones[rows], values[rows]))
        return NormalEquations(
            gram=np.concatenate([each.gram for each in parts]),
            moment=np.concatenate([each.moment for each in parts]),
            square=float(values @ values),
            count=len(values),
        )

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        ends = self._switches_before(next_coefficients)
        by_state = self._knots_with(date, ends)
        found = solve_banded(equations, np.concatenate(list(_penalties(equations, by_state))))
        table = np.zeros((self.most_states, self.coefficient_count // self.most_states))
        table[:, : self.switches] = ends
        start = 0
        for state, knots in enumerate(by_state):
            own = table[state, 2 * self.switches :][: len(knots) - 4]
            own[:] = found.coefficients[start : start + len(own)]
            start += len(own)
            if self._rule.stands_still(date):
                self._limit_jumps(date, state, knots, own, next_coefficients)
        if date > 0:
            earlier = self._switches(date - 1, self.value_function(date, table.ravel()))
            table[:, self.switches : 2 * self.switches] = earlier
        return Fit(table.ravel(), found.residual)

    def value_function(self, date: int, coefficients: Floats | None) -> LevelValue | ListedValue:
        if coefficients is None:
            return self._payoff
        table = self._table(coefficients)
        ends = table[:, : self.switches]
        splines = table[:, 2 * self.switches :]

        def build() -> LevelValue | ListedValue:
            pairs = zip(self._knots_with(date, ends), splines, strict=False)
            curves = [self.curve_on(date, knots, own[: len(knots) - 4]) for knots, own in pairs]
            return self._value(date, curves)

        return self._latest.get(date, [ends, splines], build)

    def _payoffs(self) -> list[Curve]:
        """Of each state. Beyond a watched level, chords follow the image of the payoff."""
        watches = self.schedule.contract.watches
        if not watches:
            return self.amounts.payoffs()
        motion = self.motion
        kinks = np.array(self.amounts.kinks(self.steps))
        chords = _CHORDS * max(motion.highest, 1e-4) * np.sqrt(self.times[-1] - self.times[-2])
        breaks = list(kinks)
        for watch in watches:
            level = watch.level
            outward = chords if watch.above else -chords
            if motion.lognormal:
                images = np.append(level**2 / kinks[kinks > 0], level * np.exp(outward))
            else:
                images = np.append(2 * level - kinks, level + outward)
            breaks += list(images[watch.is_beyond(images) & ~np.isclose(images, level)])

        def payoff(state: Floats) -> Curve:
            return linear_curve(
                lambda at: self.final_cash(at, np.tile(state, (len(at), 1))), breaks
            )

        return list(map(payoff, self.states[-1]))

    def _share(self, paths: int) -> int:
        """Of a block of training paths, for each state."""
        return max(paths // self.most_states, 1)

    def _samples(self, date: int, state: Floats, levels: Floats, knots: Floats) -> Floats:
        """A state's training levels, and some in its zones.

        Even levels stand in where sharing a block among the states leaves each too few.
        """
        least = _LEAST_SAMPLES * self.spans
        if self.most_states > 1 and len(levels) < least:
            levels = spread_over(self.knots[date], (np.arange(least) + 0.5) / least)
        levels = np.concatenate([levels, zone_samples(self.knots[date], knots)])
        samples = np.empty((len(levels), 1 + len(state)))
        samples[:, 0] = levels
        samples[:, 1:] = state
        return samples

    def _table(self, row: Floats) -> Floats:
        """(state, part). A row may be padded."""
        return row[: self.coefficient_count].reshape(self.most_states, -1)

    def _value(self, date: int, curves: list[Curve]) -> LevelValue | ListedValue:
        if self.schedule.contract.state_names:
            return ListedValue(self.states[date], curves, stack(curves))
        return LevelValue(date, self.coordinates, curves[0], stack(curves))

    def _limit_jumps(
        self, date: int, state: int, knots: Floats, own: Floats, next_coefficients: Floats | None
    ) -> None:
        successor = self.amounts.acts(date).successors[state, 0]
        if successor != ENDED:
            ahead = self.value_function(date + 1, next_coefficients).pieces
            self._rule.limit_jumps(date, knots, own[:, None], ahead, successor)

    def _switches(self, date: int, next_value: LevelValue | ListedValue) -> Floats:
        """(state, end), padded with infinities."""
        ends = np.full((self.most_states, self.switches), np.inf)
        find_switches(
            self.moves,
            date,
            self.knots[date],
            self.amounts.acts(date),
            self.motion.drops[date],
            next_value.pieces,
            ends[: len(self.states[date])],
        )
        return ends

    def _knots_with(self, date: int, ends: Floats) -> list[Floats]:
        """Of each of the date's states."""
        own = ends[: len(self.states[date])]
        knots = self.knots[date]
        return self._switched.get(date, [own], lambda: [with_switches(knots, each) for each in own])

    def _switches_before(self, next_coefficients: Floats | None) -> Floats:
        if next_coefficients is None:
            return self._last_switches
        return self._table(next_coefficients)[:, self.switches : 2 * self.switches]


def _penalties(equations: NormalEquations, by_state: list[Floats]) -> Iterator[Floats]:
    """Each state's own, so that none is tied to another."""
    start = 0
    for knots in by_state:
        rows = slice(start, start := start + len(knots) - 4)
        count = max(equations.count // len(by_state), 1)
        own = NormalEquations(equations.gram[rows], equations.moment[rows], 0.0, count)
        yield penalty_for(own, knots, powers=1, axes=())
