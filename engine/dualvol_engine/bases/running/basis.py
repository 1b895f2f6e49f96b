"""Splines in the underlying, times functions of a running state.

The running state changes only between steps, so over one step the value is a spline in the
underlying alone, a different one for each path. The same martingales apply to it unchanged.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualvol_engine.bases.basis import Settings, Targets
from dualvol_engine.bases.running.charts import chart_for
from dualvol_engine.bases.running.hedge_values import hedge_values
from dualvol_engine.bases.running.tensor import Axis, Plane, Surface, knots_spanning
from dualvol_engine.bases.slots import Slots
from dualvol_engine.bases.splines.basis import Samples, SplineBasis, SplineValue, Work
from dualvol_engine.bases.splines.knots import place_knots, spread_over, with_kinks
from dualvol_engine.bases.spread import RUNNING_STATE
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.numerics.splines.basis import fit, normal_equations
from dualvol_engine.numerics.splines.pieces import evaluate_all, stack
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.trades.needs import ON_THE_UNDERLYING, Need

MOST_NODES = 4  # for each entry of a running state that takes a few values
_PILOT_PATHS = 2048
_TERMINAL_PATHS = 32768
_BASKET_Z_SPANS = 14  # at most: a solve costs their cube, times that of the basket's channels
_SECTIONS = 256  # states at a time, so that their splines stay in the cache


@dataclass(frozen=True)
class RunningValue(SplineValue):
    date: int
    basis: "RunningSplines"
    surface: Surface

    def __call__(self, states: Floats) -> Floats:
        samples = self.basis.samples(self.date, states)
        values = np.empty(len(states))
        evaluate_all(self.surface.pieces, samples.levels, samples.channels, values)
        return values + self.basis.offset(self.date, self.basis.process.level(self.date, states))

    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        shift, scale, z = self.basis.charted(self.date, states[:, self.basis.factors :])
        batches = (slice(start, start + _SECTIONS) for start in range(0, len(states), _SECTIONS))
        parts = [work(r, self.surface.restrict(shift[r], scale[r], z[r])) for r in batches]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))


class RunningSplines(SplineBasis):
    needs = (
        ON_THE_UNDERLYING,
        Need(
            "a running state of a few values, or of a known statistic",
            lambda trade: trade.contract.core.statistic or trade.contract.possible_states(0.0),
        ),
    )

    def __init__(self, process: MarketProcess, settings: Settings) -> None:
        super().__init__(process, settings)
        design = settings.design
        self.contract = self.schedule.contract
        self.factors = len(process.factor_names)
        self.chart = chart_for(self.schedule, self.motion, fine=self.channels == 1)
        self.few_states = self.contract.possible_states(0.0) is not None
        dates = range(self.steps + 1)
        self.knots = design.keep_rows("chart_knots", lambda: map(self._knots, dates))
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
            (len(knots) - 4) * axis.size * self.channels
            for knots, axis in zip(self.knots, self.axes, strict=True)
        ]
        self.coefficient_count = max(self.sizes)
        self.known = [] if self.few_states else hedge_values(self.schedule, self.motion, settings)
        self.terminal = design.keep("payoff_coefficients", self._fit_payoff)

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        running, levels = map(np.array, zip(*self._wide_paths(rng, paths), strict=True))
        return np.concatenate([self.coordinates.factors_at(rng, levels[:-1]), running[:-1]], axis=2)

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        levels, channels, emphasis = self.samples(date, states)
        rest = targets.value(states) - self.offset(date, self.process.level(date, states))
        return normal_equations(self.knots[date], levels, channels, rest, emphasis)

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        found = fit(equations, self.knots[date], self.channels, self.axes[date].parts)
        return found.padded(self.coefficient_count)

    def value_function(self, date: int, coefficients: Floats | None) -> RunningValue:
        row = self.terminal if coefficients is None else coefficients[: self.sizes[date]]
        pieces = stack([self.curve_on(date, self.knots[date], row)])
        surface = Surface(pieces, self.axes[date], self.known[date] if self.known else None)
        return RunningValue(date, self, surface)

    def offset(self, date: int, levels: Floats) -> Floats:
        """What is known of the value, and so is not fitted."""
        values = np.zeros(len(levels))
        if self.known:
            evaluate_all(self.known[date], levels, np.ones((len(levels), 1)), values)
        return values

    def charted(self, date: int, running: Floats) -> tuple[Floats, Floats, Floats]:
        """The chart's shift, scale and z, for the underlying before the date's dividend."""
        shift, scale, z = self.chart.coordinates(self.schedule.time(date), running)
        scale = scale * np.ones(len(running))
        return shift - scale * self.motion.drops[date], scale, z

    def samples(self, date: int, states: Floats) -> Samples:
        levels, powers, emphasis = self.coordinates.of(date, states)
        shift, scale, z = self.charted(date, states[:, self.factors :])
        channels = self.axes[date].design(z)[:, :, None] * powers[:, None, :]
        return Samples(shift + scale * levels, channels.reshape(len(states), -1), emphasis)

    def _knots(self, date: int) -> Floats:
        schedule = self.schedule
        time = self.schedule.time(date)
        wait = self.times[schedule.following(date)] - self.times[min(date, self.steps - 1)]
        hints = self.chart.hints(time, wait)
        start = hints.start - hints.origin
        centres = np.array(hints.centres or [hints.start]) - hints.origin
        knots = hints.origin + place_knots(
            self.motion,
            time,
            start,
            centres,
            near=hints.near,
            far=hints.far,
            whole=hints.whole,
            spans=self.spans,
        )
        if date not in schedule.own_times and not (self.few_states and schedule.acts(date)):
            return knots
        return with_kinks(knots, np.unique(hints.kinks), 4 if self.contract.jumps else 3)

    def _nodes(self) -> Iterator[Floats]:
        for date in range(self.steps + 1):
            yield Slots.row(
                self.contract.possible_states(self.schedule.time(date)) or [], MOST_NODES
            )

    def _z_knots(self, column: int = 0) -> Iterator[Floats]:
        chart = self.chart
        repeats = 4 if self.contract.jumps else 3
        spans = chart.z_spans if self.channels == 1 else min(chart.z_spans, _BASKET_Z_SPANS)
        for date, (running, _) in enumerate(
            self._wide_paths(np.random.default_rng(0), _PILOT_PATHS)
        ):
            kinks = [] if column else chart.z_kinks(self.schedule.time(date))
            z = self.charted(date, running)[2].reshape(len(running), -1)[:, column]
            yield knots_spanning(z, chart.second_spans if column else spans, kinks, repeats)

    def _wide_paths(self, rng: np.random.Generator, paths: int) -> Iterator[tuple[Floats, Floats]]:
        """Running states and levels at each date: the states of wide paths, with u stratified."""
        motion = self.motion
        quantiles = stratified(rng, paths)
        amplitudes = RUNNING_STATE.amplitudes(rng, paths)
        walk = np.zeros(paths)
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
            running = self.amounts.outcome(date, levels + drop, running).state

    def _fit_payoff(self) -> Floats:
        """The martingale's stand-in for the payoff. The bounds use the true one."""
        *_, (running, levels) = self._wide_paths(np.random.default_rng(0), _TERMINAL_PATHS)
        shift, scale, z = self.charted(self.steps, running)
        targets = self.amounts.outcome(self.steps, levels, running).cash
        targets = targets - self.offset(self.steps, levels)
        equations = normal_equations(
            self.knots[-1], shift + scale * levels, self.axes[-1].design(z), targets
        )
        table = fit(equations, self.knots[-1], axes=self.axes[-1].parts).coefficients[:, None]
        return np.pad(table, [(0, 0), (0, self.channels - 1)]).ravel()
