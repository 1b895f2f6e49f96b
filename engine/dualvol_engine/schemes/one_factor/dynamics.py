"""The dynamics of an underlying that is a Markov state by itself."""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.numerics.splines.basis import normal_equations
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.one_factor.ceiling import hull_of
from dualvol_engine.schemes.one_factor.dual import GlobalDual
from dualvol_engine.schemes.one_factor.frontier import Frontiers
from dualvol_engine.schemes.one_factor.policy import advance_all, choose_all, moves_on, slopes_all
from dualvol_engine.schemes.one_factor.switches import find_switches, with_switches
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.dynamics import SplineDynamics
from dualvol_engine.schemes.splines.latest import Latest
from dualvol_engine.schemes.splines.motion import Motion
from dualvol_engine.schemes.stepper import Shocks, Step
from dualvol_engine.schemes.trade import Trade

_ALTERNATIVES = 4  # volatilities, across the band, that a search tries


class OneFactorDynamics(SplineDynamics):
    """Simulates the underlying alone, so a step costs the same for any number of assets.

    A control is an index into its step's frontier. A row of coefficients holds its date's
    switches, the previous date's, and then the spline's.
    """

    factor_names = ("underlying",)
    noise_size = 1
    fence_shares = np.ones(1)

    def __init__(
        self, trade: Trade, frontiers: Frontiers, times: Floats, design: Design, spans: int
    ) -> None:
        reduction, market, overall = frontiers.reduction, trade.market, trade.overall
        schedule = Schedule(trade, times, np.array([reduction.discount(time) for time in times]))
        self.reduction, self.spot, periods = reduction, market.spot, market.steps(times)
        self.passive, self.still = not overall.uncertain, not np.any(overall.vol_max)
        self.frontiers = [frontiers.of(period) for period in periods]
        self.carries = np.array([reduction.carry(period) for period in periods])
        rates, drops = [each.rates for each in self.frontiers], np.zeros(len(times))
        self.moves = moves_on(times, self.carries, rates, market.lognormal)
        for date, amounts in schedule.dividends.items():
            drops[date] = reduction.drop(amounts)
        growth, vols = self.moves.growth, self.moves.vols
        calm = growth[np.arange(len(vols)), vols.argmin(axis=1)], np.ptp(growth, axis=1)
        start, band = float(reduction.underlying(self.spot)), (vols.min(axis=1), vols.max(axis=1))
        spread = np.linspace(*band, 0 if self.passive else _ALTERNATIVES, axis=1)
        self.options = np.abs(vols[..., None] - spread[:, None]).argmin(axis=1).astype(float)
        super().__init__(
            schedule, design, Motion(times, start, market.lognormal, *calm, *band, drops), spans, 1
        )
        self.strikes = len(
            {each for date in schedule.own_times for each in schedule.near_corners(date)}
        )
        zones = 2 * self.strikes + 2 * any(date < self.steps for date in schedule.exercise)
        self.switches = int(design.keep("switches", lambda: 2 * min(zones, spans // 8))[0])  # ends
        self._switched = Latest[Floats]()
        self.coefficient_count += 4 * self.switches
        if self.knots:
            self.last_switches = self._find_switches(self.steps - 1, self.fitted(self.steps, None))

    def programme(self) -> GlobalDual:
        motion, hulls = self.amounts.motion, [each.hull for each in self.frontiers]
        moves = moves_on(self.times, self.carries, hulls, motion.lognormal)
        hull = hull_of(moves, np.array([each.slack for each in self.frontiers]), motion.drops)
        sizes = max(map(len, self.knots)) + self.switches, 4 * self.strikes + self.switches
        return GlobalDual(hull, self.amounts, self.curve, motion.start, *sizes)

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return ex_dividend(factors, self.amounts.motion.drops[date], self.moves.lognormal)

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return (normals for _, normals in normal_batches(rng, paths, (self.steps, 1), 2**22))

    def spline(self, date: int, row: Floats) -> tuple[Floats, Floats]:
        knots = self._knots_with(date, row[: self.switches])
        return knots, row[2 * self.switches :][: len(knots) - 4]

    def scatter(self, rng: np.random.Generator, levels: Floats) -> Floats:
        return levels[:, :, None]

    def coordinates(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        return self.observed(date, states), np.ones((len(states), 1))

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        knots = self._knots_with(date, self._switches_before(later))
        return normal_equations(knots, *self.coordinates(date, states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        row = np.zeros(self.coefficient_count)
        row[: self.switches] = self._switches_before(later)
        spline = self.fit_on(date, self._knots_with(date, row[: self.switches]), equations, later)
        row[2 * self.switches :][: len(spline.coefficients)] = spline.coefficients
        if date > 0:
            earlier = self._find_switches(date - 1, self.fitted(date, row))
            row[self.switches : 2 * self.switches] = earlier
        return Fit(row, spline.residual)

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        units = np.ones(len(spots))
        if self.reduction.in_first_asset:  # values are for the first asset at its forward
            units = spots[:, 0] / (self.spot * self.reduction.market.growth(0, self.times[date]))[0]
        return self.reduction.underlying(spots)[:, None], units

    def observed(self, date: int, states: Floats) -> Floats:
        return np.ascontiguousarray(states[:, 0])

    def reported(self, date: int, controls: Floats) -> Floats:
        return self.frontiers[date].volatilities.take(controls[..., 0].astype(int), 0, mode="clip")

    def choose(
        self, date: int, later: Pieces, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        levels, (controls, values) = self.observed(date, states), np.empty((2, len(states)))
        choose_all(self.moves, date, levels, later, window_scratch(later), controls, values)
        return controls[:, None], values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        others = np.broadcast_to(
            self.options[date, :, None], (len(states), self.options.shape[1], 1)
        )
        return np.hstack([chosen[:, None], others])

    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
        return np.zeros_like(chosen) + rng.integers(
            len(self.frontiers[date].rates), size=chosen.shape[1:]
        )

    def advance(
        self, date: int, later: Pieces, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        inputs = self.observed(date, states), controls[..., 0].copy(), noise[:, 0].copy()
        after, gains = np.empty((2, *controls.shape[:2]))
        advance_all(self.moves, date, *inputs, later, window_scratch(later), after, gains)
        return Step(after[..., None], gains, np.ones_like(gains))

    def shocks(self, date: int, states: Floats, controls: Floats, noise: Floats) -> Shocks:
        deviations = self.moves.roots[date] * self.moves.vols[date, controls.astype(np.int64)]
        return Shocks(deviations * noise, deviations**2)

    def vegas(self, date: int, later: Pieces, states: Floats, controls: Floats) -> Floats:
        chosen, found = controls[:, 0].astype(np.int64), np.empty((len(states), 2))
        levels, slopes = self.observed(date, states), self.frontiers[date].slopes
        slopes_all(self.moves, date, levels, chosen, later, window_scratch(later), found)
        return np.asarray(np.einsum("nk,nkj->nj", found, slopes.take(chosen, 0, mode="clip")))

    def surprises(
        self, date: int, factors: Floats, controls: Floats, after: Floats
    ) -> tuple[Floats, Floats]:
        growth = self.moves.growth[date, controls.astype(np.int64)]
        means = factors * np.exp(growth * self.moves.lengths[date])
        return means, after - means

    def _find_switches(self, date: int, later: Pieces) -> Floats:
        def exercise(levels: Floats) -> Floats:
            outcome = self.amounts.outcome(date, levels)
            return 0 * levels if outcome.exercise is None else outcome.exercise - outcome.cash

        inputs = self.moves, date, self.knots[date], later, self.switches // 2
        allowed = date in self.schedule.exercise
        return find_switches(*inputs, exercise if allowed else None, self.motion.drops[date])

    def _knots_with(self, date: int, ends: Floats) -> Floats:
        return self._switched.get(date, [ends], lambda: with_switches(self.knots[date], ends))

    def _switches_before(self, later: Floats | None) -> Floats:
        return self.last_switches if later is None else later[self.switches : 2 * self.switches]
