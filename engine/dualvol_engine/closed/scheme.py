"""The four passes for a claim that reduces to one underlying."""

import numpy as np

from dualvol_engine.closed.ceiling import NEVER, Terms, cell_edges, hull_of, residual_ceilings
from dualvol_engine.closed.frontier import Frontier
from dualvol_engine.closed.policy import (
    advance_all,
    choose_all,
    moves_on,
    scratch_for,
)
from dualvol_engine.closed.programme import pathwise_maxima, tables_for
from dualvol_engine.closed.reduction import Reduction
from dualvol_engine.closed.switches import find_switches, with_switches
from dualvol_engine.design import Design
from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import normals
from dualvol_engine.scheme import Maxima
from dualvol_engine.search.route import residuals
from dualvol_engine.search.stepper import Step
from dualvol_engine.splines.basis import normal_equations
from dualvol_engine.splines.knots import Motion
from dualvol_engine.splines.pieces import Curve, Pieces, payoff_curve, stack
from dualvol_engine.splines.scheme import SplineScheme
from dualvol_engine.stepped import SteppedScheme

_CELLS = 640  # at least about this many on each date, and two to a span


class ClosedScheme(SplineScheme):
    """Simulates the underlying alone, so a step costs the same for any number of assets.

    A row of coefficients holds its date's switches, the previous date's, and then the spline's.
    """

    state_names = ("underlying",)
    noise_size = 1
    has_programme = True

    def __init__(
        self,
        reduction: Reduction,
        frontier: Frontier,
        claim: Claim,
        times: Floats,
        design: Design,
        spans: int,
    ) -> None:
        lognormal = reduction.market.lognormal
        self.reduction, self.frontier, self.still = reduction, frontier, reduction.market.still
        self.spot, self.passive = reduction.market.spot, not reduction.market.uncertain
        self.start = float(reduction.underlying(self.spot))
        self.moves = moves_on(times, frontier.rates, lognormal)
        self.hull = hull_of(moves_on(times, frontier.hull, lognormal), frontier.slack)
        growth, vols = frontier.rates[:, 0], np.sqrt(np.maximum(frontier.rates[:, 1], 0))
        spread = np.linspace(vols.min(), vols.max(), 0 if self.passive else 4)
        self.options = np.abs(vols[:, None] - spread).argmin(axis=0).astype(float)
        motion = Motion(
            self.start, lognormal, growth[vols.argmin()], vols.min(), vols.max(), np.ptp(growth)
        )
        discounts = np.array([reduction.discount(time) for time in times])
        super().__init__(claim, times, design, motion, spans, 1, discounts)
        zones = 2 * len(claim.strikes) + 2 * bool(self.schedule.exercise)
        self.switches = int(design.keep("switches", lambda: 2 * min(zones, spans // 8))[0])  # ends
        self.coefficient_count += 4 * self.switches
        if self.knots:
            self.last_switches = self._find_switches(self.steps - 1, self.terminal)

    @property
    def search(self) -> str:
        return "global"

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        if coefficients is None:
            return self.terminal
        knots = with_switches(self.knots[date], coefficients[: self.switches])
        return self.curve_on(date, knots, coefficients[2 * self.switches :][: len(knots) - 4])

    def scatter(self, rng: np.random.Generator, levels: Floats) -> Floats:
        return levels[:, :, None]

    def coordinates(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        return self.observed(date, states), np.ones((len(states), 1))

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        knots = with_switches(self.knots[date], self._switches_before(later))
        return normal_equations(knots, *self.coordinates(date, states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        row = np.zeros(self.coefficient_count)
        row[: self.switches] = self._switches_before(later)
        spline = self.fit_on(
            date, with_switches(self.knots[date], row[: self.switches]), equations, later
        )
        row[2 * self.switches :][: len(spline.coefficients)] = spline.coefficients
        if date > 0:
            earlier = self._find_switches(date - 1, self.curve(date, row))
            row[self.switches : 2 * self.switches] = earlier
        return Fit(row, spline.residual)

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        units = spots[:, 0] / self.spot[0] if self.reduction.in_first_asset else np.ones(len(spots))
        return self.reduction.underlying(spots)[:, None], units

    def observed(self, date: int, states: Floats) -> Floats:
        return np.ascontiguousarray(states[:, 0])

    def reported(self, controls: Floats) -> Floats:
        return self.frontier.volatilities[controls[..., 0].astype(int)]

    def choose(
        self, date: int, later: Pieces, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        levels, (controls, values) = self.observed(date, states), np.empty((2, len(states)))
        choose_all(self.moves, date, levels, later, scratch_for(later), controls, values)
        return controls[:, None], values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        others = np.broadcast_to(self.options[:, None], (len(states), len(self.options), 1))
        return np.hstack([chosen[:, None], others])

    def scattered(self, rng: np.random.Generator, chosen: Floats) -> Floats:
        return np.zeros_like(chosen) + rng.integers(len(self.frontier.rates), size=chosen.shape[1:])

    def advance(
        self, date: int, later: Pieces, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        inputs = self.observed(date, states), controls[..., 0].copy(), noise[:, 0].copy()
        after, gains = np.empty((2, *controls.shape[:2]))
        advance_all(self.moves, date, *inputs, later, scratch_for(later), after, gains)
        return Step(after[..., None], gains, np.ones_like(gains))

    def survey(self, coefficients: Floats, dates: range) -> Floats:
        """(date, cell + 1, band + 2): the cells' edges, and the residual's ceilings in each."""
        if self.passive:
            return super().survey(coefficients, dates)
        terms, hull, moves = self._terms(coefficients, dates), self.hull, self.hull.moves
        pieces, scratch, rows = terms.values, scratch_for(terms.values), []
        spans = max(map(len, self.knots)) + self.switches
        parts, ends = max(_CELLS // spans, 2), np.zeros((2, len(hull.limits), 2))
        room = 4 * len(self.claim.strikes) + self.switches
        cells = parts * spans + room
        for slot, date in enumerate(dates):
            # A calm step does not smooth the next value's corners.
            rough = pieces.rough[slot + 1]
            corners = pieces.breaks[slot + 1, rough[rough >= 0]]
            sizes = np.abs(pieces.jumps[slot + 1, :2, 0, rough[rough >= 0]]).sum(axis=1)
            corners = corners[np.argsort(-sizes)[:room]]
            corners /= np.exp(moves.growth[moves.rungs[0]] * moves.lengths[date])
            breaks, deviation = (
                pieces.breaks[slot, : pieces.used[slot]],
                hull.limits[-1] * moves.roots[date],
            )
            edges = cell_edges(breaks, corners, parts, cells, deviation, moves.lognormal)
            out = np.zeros((len(edges), len(hull.limits)))
            residual_ceilings(hull, date, edges, terms, slot, scratch, ends, out)
            rows.append(np.column_stack([edges, out]))
        return np.array(rows)

    def dual(
        self,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
        audited: int = 0,
    ) -> Maxima:
        if self.passive:
            return super().dual(coefficients, survey, rng, paths, audited)
        return self.programmed(self, coefficients, survey, rng, paths)

    def programmed(
        self,
        priced: SteppedScheme,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
    ) -> Maxima:
        terms, edges = self._terms(coefficients, range(self.steps)), survey[..., 0].copy()
        values, gaps, noise = np.empty(paths), np.zeros(self.steps), normals(rng, paths, self.steps)
        scratch = scratch_for(terms.values), tables_for(edges, self.hull)
        pathwise_maxima(
            self.hull, self.start, edges, survey[..., 1:], terms, noise, *scratch, gaps, values
        )
        fitted = self.all_fitted(coefficients)
        policy = list(priced.visits(fitted, noise[..., None]))
        return Maxima(
            values, gaps - residuals(priced, fitted, policy, False).sum(axis=1), np.zeros(0)
        )

    def _terms(self, coefficients: Floats, dates: range) -> Terms:
        """For the dates, and the one after them."""
        values = self.curves(coefficients, range(dates.start, dates.stop + 1))
        never = Curve(np.ones(1), np.tile([NEVER, 0, 0, 0], (2, 1, 1)), np.zeros(0, np.int64))
        unpaid, exercise = [], []
        for date, value in zip(dates, values, strict=False):
            paid = payoff_curve(
                self.schedule.flows.get(date, ()), self.discounts[date], value.breaks
            )
            unpaid.append(value._replace(powers=value.powers - paid.powers))
            allowed = date in self.schedule.exercise
            exercise.append(
                payoff_curve(self.schedule.final, self.discounts[date]) if allowed else never
            )
        return Terms(stack(values), stack(unpaid), stack(exercise))

    def _find_switches(self, date: int, later: Curve) -> Floats:
        def exercise(levels: Floats) -> Floats:
            return self.cash(date, self.schedule.final, levels[:, None])

        inputs = self.moves, date, self.knots[date], stack([later]), self.switches // 2
        return find_switches(*inputs, exercise if date in self.schedule.exercise else None)

    def _switches_before(self, later: Floats | None) -> Floats:
        return self.last_switches if later is None else later[self.switches : 2 * self.switches]
