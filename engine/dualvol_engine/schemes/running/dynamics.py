"""A basis in any running state, on top of one-factor or basket dynamics.

The running state changes only between steps, so over one step the value is a spline in the
underlying alone, a different one for each path. The inner martingale applies to it unchanged.
"""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.numerics.splines.basis import fit, normal_equations
from dualvol_engine.numerics.splines.pieces import Pieces, evaluate_all, stack
from dualvol_engine.schemes.dynamics import Dynamics
from dualvol_engine.schemes.running.charts import chart_for
from dualvol_engine.schemes.running.hedge_values import hedge_values
from dualvol_engine.schemes.running.slots import Slots
from dualvol_engine.schemes.running.tensor import Axis, Plane, Surface, knots_spanning
from dualvol_engine.schemes.splines.dynamics import SplineDynamics
from dualvol_engine.schemes.splines.knots import place_knots, spread_over, with_corners
from dualvol_engine.schemes.stepper import Shocks, Step, Taken
from dualvol_engine.schemes.training import RUNNING_STATE

MOST_NODES = 4  # for each entry of a running state that takes a few values
_PILOT_PATHS, _TERMINAL_PATHS = 2048, 32768
_BASKET_Z_SPANS = 14  # at most: a solve costs their cube, times that of the basket's channels
_BUMP = 1e-7
_RESTRICTED = 256  # states at a time, so that their splines stay in the cache


class RunningDynamics(Dynamics):
    holds_corners = True

    def __init__(self, inner: SplineDynamics, spans: int) -> None:
        self.inner, self.schedule, self.design = inner, inner.schedule, inner.design
        self.spot, self.noise_size, self.factor_names = (
            inner.spot,
            inner.noise_size,
            inner.factor_names,
        )
        self.passive, self.still, self.split = inner.passive, inner.still, len(inner.factor_names)
        self.steerable, self.journeys = inner.steerable, inner.journeys
        self.fence_shares = inner.fence_shares
        self.contract, self.motion, design = self.schedule.contract, inner.motion, inner.design
        self.chart, dates = (
            chart_for(self.schedule, inner.motion, inner.channels == 1),
            range(self.steps + 1),
        )
        self.few_states = self.contract.possible_states(0.0) is not None
        self.knots = design.keep_rows("chart_knots", lambda: (self._knots(d, spans) for d in dates))
        self.axes: list[Axis | Plane | Slots]
        if self.few_states:
            self.axes = list(map(Slots, design.keep_rows("state_nodes", self._nodes)))
        else:
            axes = list(map(Axis, design.keep_rows("state_knots", self._z_knots)))
            self.axes = list(axes)
            if self.chart.second_spans:
                rows = design.keep_rows("second_state_knots", lambda: self._z_knots(1))
                self.axes = list(map(Plane, axes, map(Axis, rows)))
        self.sizes = [
            (len(knots) - 4) * axis.size * inner.channels
            for knots, axis in zip(self.knots, self.axes, strict=True)
        ]
        self.coefficient_count = max(self.sizes)
        self.known = [] if self.few_states else hedge_values(self.schedule, self.motion, design)
        self.terminal = design.keep("payoff_coefficients", self._fit_payoff)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        running, levels = map(np.array, zip(*self._samples(rng, paths), strict=True))
        return np.concatenate([self.inner.scatter(rng, levels[:-1]), running[:-1]], axis=2)

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        levels, channels, emphasis = self._samples_at(date, states)
        targets = targets - self._known(date, self.observed(date, states))
        return normal_equations(self.knots[date], levels, channels, targets, emphasis)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        found = fit(equations, self.knots[date], self.inner.channels, self.axes[date].parts)
        return found.padded(self.coefficient_count)

    def fitted(self, date: int, coefficients: Floats | None) -> Surface:
        row = self.terminal if coefficients is None else coefficients[: self.sizes[date]]
        pieces = stack([self.inner.curve_on(date, self.knots[date], row)])
        return Surface(pieces, self.axes[date], self.known[date] if self.known else None)

    def value(self, date: int, fitted: Surface, states: Floats) -> Floats:
        values = np.empty(len(states))
        evaluate_all(fitted.pieces, *self._samples_at(date, states)[:2], values)
        return values + self._known(date, self.observed(date, states))

    def _known(self, date: int, levels: Floats) -> Floats:
        values = np.zeros(len(levels))
        if self.known:
            evaluate_all(self.known[date], levels, np.ones((len(levels), 1)), values)
        return values

    def sketch(self) -> Self:
        twin = copy.copy(self)
        twin.inner = self.inner.sketch()
        return self if twin.inner is self.inner else twin

    def choose(
        self, date: int, later: Surface, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        parts = [
            self.inner.choose(
                date, pieces, states[rows, : self.split], None if tilts is None else tilts[rows]
            )
            for rows, pieces in self._restricted(date, later, states)
        ]
        controls, values = map(np.concatenate, zip(*parts, strict=True))
        return controls, values

    def advance(
        self, date: int, later: Surface, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        shape = controls.shape[:2]
        after, gains = np.repeat(states[:, None], shape[1], axis=1), np.empty(shape)
        for rows, pieces in self._restricted(date, later, states):
            step = self.inner.advance(
                date, pieces, states[rows, : self.split], controls[rows], noise[rows]
            )
            after[rows, :, : self.split], gains[rows] = step.states, step.gains
        return Step(after, gains, np.ones(shape))

    def vegas(self, date: int, later: Surface, states: Floats, controls: Floats) -> Floats:
        return np.vstack(
            [
                self.inner.vegas(date, pieces, states[rows, : self.split], controls[rows])
                for rows, pieces in self._restricted(date, later, states)
            ]
        )

    def pull_back(
        self, date: int, later: Surface, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        """The prices' part is the inner one. The running state's few entries are differenced."""
        before, leans = costates.copy(), np.empty((len(costates), self.split))
        for rows, pieces in self._restricted(date, later, taken.states):
            own = np.s_[rows, : self.split]
            step = Taken(
                taken.states[own], taken.controls[rows], taken.noise[rows], taken.after[own]
            )
            before[own], leans[rows] = self.inner.pull_back(date, pieces, step, costates[own])
        if self.few_states:
            return before, leans

        def gains(states: Floats) -> Floats:
            return self.advance(date, later, states, taken.controls[:, None], taken.noise).gains[
                :, 0
            ]

        base = gains(taken.states)
        for entry in range(self.split, costates.shape[1]):
            moved, bumps = taken.states.copy(), _BUMP * (np.abs(taken.states[:, entry]) + 0.01)
            moved[:, entry] += bumps
            before[:, entry] += (gains(moved) - base) / bumps
        return before, leans

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return self.inner.states_at(date, spots)

    def prices(self, date: int, factors: Floats) -> Prices:
        return self.inner.prices(date, factors)

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return self.inner.ex_dividend(date, factors)

    def level_gradient(self, date: int, factors: Floats) -> Floats:
        return self.inner.level_gradient(date, factors)

    def surprises(
        self, date: int, factors: Floats, controls: Floats, after: Floats
    ) -> tuple[Floats, Floats]:
        return self.inner.surprises(date, factors, controls, after)

    def observed(self, date: int, states: Floats) -> Floats:
        return self.inner.observed(date, states[:, : self.split])

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.inner.noise(rng, paths)

    def reported(self, date: int, controls: Floats) -> Floats:
        return self.inner.reported(date, controls)

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        return self.inner.alternatives(date, states[:, : self.split], noise, chosen)

    def shocks(self, date: int, states: Floats, controls: Floats, noise: Floats) -> Shocks:
        return self.inner.shocks(date, states, controls, noise)

    def shocks_along(
        self, date: int, directions: Floats, controls: Floats, noise: Floats
    ) -> Shocks:
        return self.inner.shocks_along(date, directions, controls, noise)

    def leans_toward(self, date: int, states: Floats, weights: Floats) -> Floats:
        return self.inner.leans_toward(date, states, weights)

    def credits(self, controls: Floats) -> Floats:
        return self.inner.credits(controls)

    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
        return self.inner.scattered(date, rng, chosen)

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        return self.inner.tilts(date, leans, noise)

    def _chart(self, date: int, running: Floats) -> tuple[Floats, Floats, Floats]:
        """For the underlying before the date's dividend."""
        shift, scale, z = self.chart.coordinates(self.schedule.time(date), running)
        scale = scale * np.ones(len(running))
        return shift - scale * self.motion.drops[date], scale, z

    def _restricted(
        self, date: int, later: Surface, states: Floats
    ) -> Iterator[tuple[slice, Pieces]]:
        chart = self._chart(date + 1, states[:, self.split :])
        for start in range(0, len(states), _RESTRICTED):
            rows = slice(start, start + _RESTRICTED)
            yield rows, later.restrict(*(each[rows] for each in chart))

    def _samples_at(self, date: int, states: Floats) -> tuple[Floats, Floats, Floats | None]:
        levels, powers, emphasis = self.inner.samples(date, states[:, : self.split])
        shift, scale, z = self._chart(date, states[:, self.split :])
        channels = self.axes[date].design(z)[:, :, None] * powers[:, None, :]
        return shift + scale * levels, channels.reshape(len(states), -1), emphasis

    def _knots(self, date: int, spans: int) -> Floats:
        schedule, time = self.schedule, self.schedule.time(date)
        wait = self.times[schedule.following(date)] - self.times[min(date, self.steps - 1)]
        hints = self.chart.hints(time, wait)
        horizons = hints.near, hints.far, hints.whole
        start = hints.start - hints.origin
        centres = np.array(hints.centres or [hints.start]) - hints.origin
        knots = hints.origin + place_knots(self.motion, time, start, centres, *horizons, spans)
        if date not in schedule.own_times and not (self.few_states and schedule.acts(date)):
            return knots
        return with_corners(knots, np.unique(hints.corners), 4 if self.contract.jumps else 3)

    def _nodes(self) -> Iterator[Floats]:
        for date in range(self.steps + 1):
            yield Slots.row(
                self.contract.possible_states(self.schedule.time(date)) or [], MOST_NODES
            )

    def _z_knots(self, column: int = 0) -> Iterator[Floats]:
        chart, repeats = self.chart, 4 if self.contract.jumps else 3
        spans = chart.z_spans if self.inner.channels == 1 else min(chart.z_spans, _BASKET_Z_SPANS)
        for date, (running, _) in enumerate(self._samples(np.random.default_rng(0), _PILOT_PATHS)):
            corners = [] if column else chart.z_corners(self.schedule.time(date))
            z = self._chart(date, running)[2].reshape(len(running), -1)[:, column]
            yield knots_spanning(z, chart.second_spans if column else spans, corners, repeats)

    def _samples(self, rng: np.random.Generator, paths: int) -> Iterator[tuple[Floats, Floats]]:
        """Running states and levels at each date: the states of wide paths, with u stratified."""
        motion, quantiles = self.motion, stratified(rng, paths)
        amplitudes, walk = RUNNING_STATE.amplitudes(rng, paths), np.zeros(paths)
        running = np.tile(self.contract.initial, (paths, 1))
        deviations = np.append(0, motion.vol_high * np.sqrt(np.diff(self.times)))
        # Early on, the levels of real paths are too close together to fit on.
        head_start = motion.highest * np.sqrt(RUNNING_STATE.head_start * self.times[-1])
        for date, (deviation, drop) in enumerate(zip(deviations, motion.drops, strict=True)):
            time = self.schedule.time(date)
            walk += amplitudes * deviation * rng.standard_normal(paths)
            levels = (
                motion.forward(time) * np.exp(walk)
                if motion.lognormal
                else motion.forward(time) + walk
            )
            blur = amplitudes * head_start * rng.standard_normal(paths)
            blurred = levels * np.exp(blur) if motion.lognormal else levels + blur
            if self.few_states and isinstance(axis := self.axes[date], Slots):
                running = axis.states[np.argsort(np.argsort(quantiles)) % axis.size]
            u = spread_over(self.knots[date], quantiles)
            own, own_levels = self.chart.training(time, u, running, blurred)
            yield own, own_levels + drop
            running = self.inner.amounts.outcome(date, levels + drop, running).state

    def _fit_payoff(self) -> Floats:
        """The martingale's stand-in for the payoff. The bounds use the true one."""
        *_, (running, levels) = self._samples(np.random.default_rng(0), _TERMINAL_PATHS)
        shift, scale, z = self._chart(self.steps, running)
        targets = self.inner.amounts.outcome(self.steps, levels, running).cash
        targets = targets - self._known(self.steps, levels)
        equations = normal_equations(
            self.knots[-1], shift + scale * levels, self.axes[-1].design(z), targets
        )
        table = fit(equations, self.knots[-1], axes=self.axes[-1].parts).coefficients[:, None]
        return np.pad(table, [(0, 0), (0, self.inner.channels - 1)]).ravel()
