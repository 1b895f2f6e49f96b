"""Splines in the underlying, times functions of a running state.

The running state changes only between steps, so over one step the value is a spline in the
underlying alone, one for each running state. The same martingales apply to it unchanged.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dualvol_engine.bases.basis import Settings, Targets
from dualvol_engine.bases.running.charts import basket_z_spans, chart_for
from dualvol_engine.bases.running.hedge_values import hedge_values
from dualvol_engine.bases.running.surface import Surface
from dualvol_engine.bases.running.tensor import Axis, Plane, knots_spanning
from dualvol_engine.bases.slots import Slots
from dualvol_engine.bases.splines.basis import Samples, SplineBasis, SplineValue, Work, by_group
from dualvol_engine.bases.splines.knots import place_knots, spread_over, with_kinks
from dualvol_engine.bases.splines.latest import Latest
from dualvol_engine.bases.spread import RUNNING_STATE
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.numerics.rows import distinct_rows
from dualvol_engine.numerics.splines.basis import fit
from dualvol_engine.numerics.splines.pieces import Pieces, evaluate_all, stack
from dualvol_engine.numerics.splines.slots import slot_equations, slot_fit
from dualvol_engine.numerics.splines.windows import windowed_equations
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.trades.needs import ON_THE_UNDERLYING, Need

MOST_NODES = 4  # for each entry of a running state that takes a few values
_PILOT_PATHS = 2048
_TERMINAL_PATHS = 32768
_SECTIONS_PER_CALL = 64  # a call of the kernels costs about as much as building that many


@dataclass(frozen=True)
class RunningValue(SplineValue):
    date: int
    basis: "RunningSplines"
    surface: Surface
    _shared: dict[bytes, Pieces] = field(default_factory=dict, repr=False, compare=False)

    def __call__(self, states: Floats) -> Floats:
        basis = self.basis
        levels, channels, _ = basis.coordinates.of(self.date, states)
        shift, scale, z = basis.charted(self.date, states[:, basis.factors :])
        fitted = self.surface.values(shift + scale * levels, z, np.ascontiguousarray(channels))
        return fitted + basis.offset(self.date, levels)

    def by_section(self, states: Floats, work: Work) -> tuple[Floats, ...]:
        running = states[:, self.basis.factors :]
        most = 1 + len(states) // _SECTIONS_PER_CALL
        if self.basis.few_states and (found := distinct_rows(running, most)):
            distinct, groups = found
            return by_group(groups, lambda group: self._section(distinct[group]), work)
        sections = self.surface.sections(*self.basis.charted(self.date, running))
        parts = [work(rows, pieces) for rows, pieces in sections]
        if len(parts) == 1:
            return parts[0]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _section(self, state: Floats) -> Pieces:
        key = state.tobytes()
        if key not in self._shared:
            charted = self.basis.charted(self.date, state[None])
            _, self._shared[key] = next(self.surface.sections(*charted))
        return self._shared[key]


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
        self._latest = Latest[RunningValue]()

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        dates = range(self.steps + 1)
        running, levels = map(np.array, zip(*self._wide_paths(rng, paths, dates), strict=True))
        return np.concatenate([self.coordinates.factors_at(rng, levels[:-1]), running[:-1]], axis=2)

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        samples = self.coordinates.of(date, states)
        return self._equations(date, samples, states[:, self.factors :], targets.value(states))

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        return self._fit(date, equations, self.channels).padded(self.coefficient_count)

    def value_function(self, date: int, coefficients: Floats | None) -> RunningValue:
        row = self.terminal if coefficients is None else coefficients[: self.sizes[date]]
        return self._latest.get(date, [row], lambda: self._value(date, row))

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

    def _value(self, date: int, coefficients: Floats) -> RunningValue:
        pieces = stack([self.curve_on(date, self.knots[date], coefficients)])
        surface = Surface(pieces, self.axes[date], self.known[date] if self.known else None)
        return RunningValue(date, self, surface)

    def _equations(
        self, date: int, samples: Samples, running: Floats, targets: Floats
    ) -> NormalEquations:
        """Training states are at the nodes of any slots, so each sees one function of z."""
        levels, powers, emphasis = samples
        shift, scale, z = self.charted(date, running)
        axis = self.axes[date]
        rest = targets - self.offset(date, levels)
        if emphasis is not None:
            powers = powers * emphasis[:, None]
            rest *= emphasis
        at = shift + scale * levels
        if isinstance(axis, Slots):
            slots = axis.nearest(z)
            return slot_equations(self.knots[date], at, slots, self._live(axis), powers, rest)
        firsts, weights = axis.weights(z)
        return windowed_equations(
            self.knots[date],
            at=at,
            firsts=firsts * powers.shape[1],
            window=(weights[:, :, None] * powers[:, None, :]).reshape(len(levels), -1),
            channels=axis.size * powers.shape[1],
            targets=rest,
        )

    def _fit(self, date: int, equations: NormalEquations, powers: int) -> Fit:
        axis = self.axes[date]
        if isinstance(axis, Slots):
            return slot_fit(equations, self.knots[date], self._live(axis), axis.size)
        return fit(equations, self.knots[date], powers, axis.parts)

    def _live(self, slots: Slots) -> Ints:
        """Those in which anything is left to pay, or else the first. The others are worth zero."""
        live = np.flatnonzero(~self.contract.spent(slots.states))
        return live if len(live) else np.zeros(1, np.int64)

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
        spans = chart.z_spans
        if self.channels > 1:
            spans = min(spans, basket_z_spans(self.contract))
        pilot = self._wide_paths(np.random.default_rng(0), _PILOT_PATHS, range(self.steps + 1))
        for date, (running, _) in enumerate(pilot):
            kinks = [] if column else chart.z_kinks(self.schedule.time(date))
            z = self.charted(date, running)[2].reshape(len(running), -1)[:, column]
            yield knots_spanning(z, chart.second_spans if column else spans, kinks, repeats)

    def _wide_paths(
        self, rng: np.random.Generator, paths: int, dates: range
    ) -> Iterator[tuple[Floats, Floats]]:
        """Running states and levels on the dates: the states of wide paths, with u stratified."""
        quantiles = stratified(rng, paths)
        ranks = np.argsort(np.argsort(quantiles))
        for date, running, blurred in self._walk(rng, paths, dates):
            if isinstance(axis := self.axes[date] if self.few_states else None, Slots):
                live = self._live(axis)
                running = axis.states[live[ranks % len(live)]]
            u = spread_over(self.knots[date], quantiles)
            own, levels = self.chart.training(self.schedule.time(date), u, running, blurred)
            yield own, levels + self.motion.drops[date]

    def _walk(
        self, rng: np.random.Generator, paths: int, dates: range
    ) -> Iterator[tuple[int, Floats, Floats]]:
        """Each of the dates, with the paths' running states and their blurred levels."""
        motion = self.motion
        amplitudes = RUNNING_STATE.amplitudes(rng, paths)
        walk = np.zeros(paths)
        running = np.tile(self.contract.initial, (paths, 1))
        deviations = np.append(0, motion.vol_high * np.sqrt(np.diff(self.times)))
        # Early on, the levels of real paths are too close together to fit on.
        head_start = motion.highest * np.sqrt(RUNNING_STATE.head_start * self.times[-1])

        def levels(date: int, moves: Floats) -> Floats:
            forward = motion.forward(self.schedule.time(date))
            return np.asarray(forward * np.exp(moves) if motion.lognormal else forward + moves)

        for date, (deviation, drop) in enumerate(zip(deviations, motion.drops, strict=True)):
            move, blur = rng.standard_normal((2, paths))
            walk += amplitudes * deviation * move
            if date in dates:
                yield date, running, levels(date, walk + amplitudes * head_start * blur)
            if date in self.schedule.own_times and not self.few_states:
                running = self.amounts.outcome(date, levels(date, walk) + drop, running).state

    def _fit_payoff(self) -> Floats:
        """The martingale's stand-in for the payoff. The bounds use the true one."""
        last = range(self.steps, self.steps + 1)
        running, levels = next(self._wide_paths(np.random.default_rng(0), _TERMINAL_PATHS, last))
        cash = self.final_cash(levels, running)
        samples = Samples(levels, np.ones((len(levels), 1)), None)
        equations = self._equations(self.steps, samples, running, cash)
        table = self._fit(self.steps, equations, powers=1).coefficients[:, None]
        return np.pad(table, [(0, 0), (0, self.channels - 1)]).ravel()
