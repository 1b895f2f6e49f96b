"""Any kind of path dependence, on top of a one-factor or a basket scheme.

The memory changes only on fixings, so over one step the value is a spline in the underlying
alone, a different one for each path. The inner scheme's exact martingale applies to it unchanged.
"""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from dualvol_engine.memory.average import Average
from dualvol_engine.memory.barrier import Barriers
from dualvol_engine.memory.extreme import Extreme
from dualvol_engine.memory.kind import Kind
from dualvol_engine.memory.returns import Cliquet, Variance
from dualvol_engine.memory.tensor import Axis, Surface, knots_spanning
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.search.stepper import Step, Taken
from dualvol_engine.splines.basis import fit, normal_equations
from dualvol_engine.splines.knots import place_knots, spread_over, with_corners
from dualvol_engine.splines.pieces import Pieces, evaluate_all, stack
from dualvol_engine.splines.scheme import SplineScheme
from dualvol_engine.stepped import SteppedScheme

KINDS: dict[str, type[Kind]] = {
    "final": Barriers,
    "average": Average,
    "maximum": Extreme,
    "minimum": Extreme,
    "cliquet": Cliquet,
    "variance": Variance,
}
_PILOT_PATHS, _TERMINAL_PATHS = 2048, 32768
_AMPLITUDES = 0.4, 1.6  # of the simulated paths' volatility, relative to the highest
_BUMP = 1e-7
_RESTRICTED = 256  # states at a time, so that their splines stay in the cache


class MemoryScheme(SteppedScheme):
    """A state is the inner scheme's, followed by the memory from before that date's fixing."""

    def __init__(self, inner: SplineScheme, spans: int) -> None:
        claim, motion = inner.claim, inner.motion
        self.inner, self.kind = inner, KINDS[claim.observe](claim, motion)
        self.times, self.spot, self.notes = inner.times, inner.spot, inner.notes
        self.noise_size, self.passive, self.still = inner.noise_size, inner.passive, inner.still
        self.state_names = [*inner.state_names, *self.kind.names]
        self.memory_size, self.steerable = len(self.kind.names), inner.steerable
        self.journeys = inner.journeys
        self.split, self.fixings = len(inner.state_names), inner.schedule.fixings
        self.done = np.searchsorted(sorted(self.fixings), np.arange(self.steps + 1)).tolist()
        design = self.design = inner.design
        self.knots = design.keep_rows(
            "chart_knots", lambda: (self._knots(date, spans) for date in range(self.steps + 1))
        )
        self.axes = [Axis.of(row) for row in design.keep_rows("memory_knots", self._axes)]
        self.sizes = [
            (len(knots) - 4) * axis.size * inner.channels
            for knots, axis in zip(self.knots, self.axes, strict=True)
        ]
        self.coefficient_count = max(self.sizes)
        self.terminal = design.keep("payoff_coefficients", self._fit_payoff)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        memories, levels = map(np.array, zip(*self._samples(rng, paths), strict=True))
        return np.concatenate([self.inner.scatter(rng, levels[:-1]), memories[:-1]], axis=2)

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.inner.noise(rng, paths)

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        emphasis = self.inner.emphasis(date, states[:, : self.split])
        return normal_equations(
            self.knots[date], *self._coordinates(date, states), targets, emphasis
        )

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        found = fit(equations, self.inner.channels, tied=not self.kind.regimes)
        return found.padded(self.coefficient_count)

    def fitted(self, date: int, coefficients: Floats | None) -> Surface:
        row = self.terminal if coefficients is None else coefficients[: self.sizes[date]]
        return Surface(stack([self.inner.curve_on(date, self.knots[date], row)]), self.axes[date])

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        states, units = self.inner.states_at(date, spots)
        return np.hstack([states, np.tile(self.kind.initial(), (len(states), 1))]), units

    def observed(self, date: int, states: Floats) -> Floats:
        return self.inner.observed(date, states[:, : self.split])

    def reported(self, controls: Floats) -> Floats:
        return self.inner.reported(controls)

    def value(self, date: int, fitted: Surface, states: Floats) -> Floats:
        values = np.empty(len(states))
        evaluate_all(fitted.pieces, *self._coordinates(date, states), values)
        return values

    def payoff(self, states: Floats) -> Floats:
        return self._payoff(states[:, self.split :], self.observed(self.steps, states))

    def choose(
        self, date: int, later: Surface, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        parts = [
            self.inner.choose(
                date, pieces, states[rows, : self.split], None if tilts is None else tilts[rows]
            )
            for rows, pieces in self._restricted(date, later, self.remembered(date, states))
        ]
        controls, values = map(np.concatenate, zip(*parts, strict=True))
        return controls, values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        return self.inner.alternatives(date, states[:, : self.split], noise, chosen)

    def advance(
        self, date: int, later: Surface, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        memory = self.remembered(date, states)
        return self._advance(date, later, states[:, : self.split], memory, controls, noise)

    def _advance(
        self,
        date: int,
        later: Surface,
        own: Floats,
        memory: Floats,
        controls: Floats,
        noise: Floats,
    ) -> Step:
        """From the inner scheme's `own` states, and the memory after the date's fixing."""
        shape = controls.shape[:2]
        after, gains = np.empty((*shape, len(self.state_names))), np.empty(shape)
        after[..., self.split :] = memory[:, None]
        for rows, pieces in self._restricted(date, later, memory):
            step = self.inner.advance(date, pieces, own[rows], controls[rows], noise[rows])
            after[rows, :, : self.split], gains[rows] = step.states, step.gains
        return Step(after, gains, np.ones(shape))

    def credits(self, controls: Floats) -> Floats:
        return self.inner.credits(controls)

    def scattered(self, rng: np.random.Generator, chosen: Floats) -> Floats:
        return self.inner.scattered(rng, chosen)

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        return self.inner.tilts(date, leans, noise)

    def payoff_gradient(self, states: Floats) -> Floats:
        return self._gradient(self.steps, states, self._payoff)

    def pull_back(
        self, date: int, later: Surface, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        """The prices' part is the inner scheme's. The memory's few entries are differenced."""
        prices, memory = taken.states[:, : self.split], taken.after[:, self.split :]
        before, leans = np.zeros_like(costates), np.empty_like(prices)
        for rows, pieces in self._restricted(date, later, memory):
            after, costate = taken.after[rows, : self.split], costates[rows, : self.split]
            own = Taken(prices[rows], taken.controls[rows], taken.noise[rows], after)
            before[rows, : self.split], leans[rows] = self.inner.pull_back(
                date, pieces, own, costate
            )

        def gains(memory: Floats) -> Floats:
            controls = taken.controls[:, None]
            return self._advance(date, later, prices, memory, controls, taken.noise).gains[:, 0]

        by_memory = costates[:, self.split :] + self._memory_slopes(gains, memory)

        def worth(memory: Floats, levels: Floats) -> Floats:
            change = self._updated(date, memory, levels) - taken.after[:, self.split :]
            return np.sum(by_memory * change, axis=1)

        return before + self._gradient(date, taken.states, worth), leans

    def _gradient(
        self, date: int, states: Floats, function: Callable[[Floats, Floats], Floats]
    ) -> Floats:
        """Of a function of the memory and the underlying."""
        memory, levels = states[:, self.split :], self.observed(date, states)
        holdings = self.inner.level_gradient(date, states[:, : self.split])
        bumps = _BUMP * np.abs(holdings).sum(axis=1)
        slopes = (function(memory, levels + bumps) - function(memory, levels)) / bumps
        by_memory = self._memory_slopes(lambda moved: function(moved, levels), memory)
        return np.hstack([slopes[:, None] * holdings, by_memory])

    def _memory_slopes(self, function: Callable[[Floats], Floats], memory: Floats) -> Floats:
        slopes = np.zeros_like(memory)
        if not self.kind.regimes:
            base = function(memory)
            for entry, unit in enumerate(np.eye(self.memory_size)):
                bumps = _BUMP * (np.abs(memory[:, entry]) + 0.01)
                slopes[:, entry] = (function(memory + np.outer(bumps, unit)) - base) / bumps
        return slopes

    def _updated(self, date: int, memory: Floats, levels: Floats) -> Floats:
        return self.kind.update(memory, levels) if date in self.fixings else memory

    def remembered(self, date: int, states: Floats) -> Floats:
        return self._updated(date, states[:, self.split :], self.observed(date, states))

    def _payoff(self, memory: Floats, levels: Floats) -> Floats:
        paid = self.kind.payoff(self._updated(self.steps, memory, levels), levels)
        return self.inner.discounts[-1] * paid

    def _chart(self, date: int, memory: Floats) -> list[Floats]:
        chart = self.kind.chart(self.done[date], self.times[date], memory)
        return [np.ones(len(memory)) * each for each in dataclasses.astuple(chart)]

    def _restricted(
        self, date: int, later: Surface, memory: Floats
    ) -> Iterator[tuple[slice, Pieces]]:
        chart = self._chart(date + 1, memory)
        for start in range(0, len(memory), _RESTRICTED):
            rows = slice(start, start + _RESTRICTED)
            yield rows, later.restrict(*(each[rows] for each in chart))

    def _coordinates(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        levels, powers = self.inner.coordinates(date, states[:, : self.split])
        shift, scale, z = self._chart(date, states[:, self.split :])
        channels = self.axes[date].design(z)[:, :, None] * powers[:, None, :]
        return shift + scale * levels, channels.reshape(len(states), -1)

    def _knots(self, date: int, spans: int) -> Floats:
        following = min([each for each in self.fixings if each > date] or [self.steps])
        wait = self.times[following] - self.times[min(date, self.steps - 1)]
        bends = self.kind.bends(self.done[date], self.times[date], wait)
        horizons = bends.near, bends.far, bends.whole
        knots = place_knots(
            self.inner.motion, bends.start, np.array(bends.centres), *horizons, spans
        )
        if date not in self.fixings and date < self.steps:
            return knots
        return with_corners(knots, np.unique(bends.corners), 4 if self.inner.claim.jumps else 3)

    def _axes(self) -> Iterator[Floats]:
        kind, repeats = self.kind, 4 if self.inner.claim.jumps else 3
        for date, (memory, _) in enumerate(self._samples(np.random.default_rng(0), _PILOT_PATHS)):
            if kind.regimes:
                yield np.array([kind.regimes])
            else:
                z = self._chart(date, memory)[2]
                yield knots_spanning(z, kind.z_spans, kind.z_corners(), repeats)

    def _samples(self, rng: np.random.Generator, paths: int) -> Iterator[tuple[Floats, Floats]]:
        """Memories and levels at each date: the memories of wide paths, with u stratified."""
        motion, quantiles = self.inner.motion, stratified(rng, paths)
        vols = rng.uniform(*_AMPLITUDES, paths) * motion.vol_high
        memory, walk = np.tile(self.kind.initial(), (paths, 1)), np.zeros(paths)
        for date, (time, length) in enumerate(
            zip(self.times, np.diff(self.times, prepend=0), strict=True)
        ):
            walk += vols * np.sqrt(length) * rng.standard_normal(paths)
            mean = motion.start * np.exp(motion.growth * time)
            levels = mean * np.exp(walk) if motion.lognormal else mean + walk
            # Early on, the levels of real paths are too close together to fit on.
            blur = vols * np.sqrt(self.times[-1] / 8) * rng.standard_normal(paths)
            blurred = levels * np.exp(blur) if motion.lognormal else levels + blur
            u = spread_over(self.knots[date], quantiles)
            yield self.kind.design(self.done[date], time, u, memory, blurred)
            memory = self._updated(date, memory, levels)

    def _fit_payoff(self) -> Floats:
        """The martingale's stand-in for the payoff. The bounds use the true one."""
        *_, (memory, levels) = self._samples(np.random.default_rng(0), _TERMINAL_PATHS)
        shift, scale, z = self._chart(self.steps, memory)
        design, targets = self.axes[-1].design(z), self._payoff(memory, levels)
        equations = normal_equations(self.knots[-1], shift + scale * levels, design, targets)
        table = fit(equations, 1, tied=not self.kind.regimes).coefficients[:, None]
        return np.pad(table, [(0, 0), (0, self.inner.channels - 1)]).ravel()
