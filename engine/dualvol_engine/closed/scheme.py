"""The four passes for a claim that reduces to one underlying."""

import numpy as np

from dualvol_engine.closed.ceiling import (
    NEVER,
    Terms,
    cell_edges,
    pathwise_ceilings,
    residual_ceilings,
)
from dualvol_engine.closed.frontier import Frontier
from dualvol_engine.closed.policy import (
    advance_all,
    choose_all,
    moves_on,
    scratch_for,
)
from dualvol_engine.closed.reduction import Reduction
from dualvol_engine.closed.switches import find_switches, with_switches
from dualvol_engine.design import Design
from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import normals
from dualvol_engine.search.beam import Step
from dualvol_engine.splines.basis import curve, fit, normal_equations
from dualvol_engine.splines.knots import Motion
from dualvol_engine.splines.pieces import Curve, Pieces, payoff_curve, stack
from dualvol_engine.splines.scheme import SplineScheme


class ClosedScheme(SplineScheme):
    """Simulates the underlying alone, so a step costs the same for any number of assets.

    A row of coefficients holds its date's switches, the previous date's, and then the spline's.
    """

    state_names = ("underlying",)
    noise_size = 1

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
        self.reduction, self.frontier = reduction, frontier
        self.spot, self.passive = reduction.market.spot, not reduction.market.uncertain
        self.start = float(reduction.underlying(self.spot))
        self.moves = moves_on(times, frontier.rates, lognormal)
        self.hull = moves_on(times, frontier.hull, lognormal)
        self.slacks = frontier.slack * np.diff(times)
        growth, vols = frontier.rates[:, 0], np.sqrt(np.maximum(frontier.rates[:, 1], 0))
        spread = np.linspace(vols.min(), vols.max(), 0 if self.passive else 4)
        self.options = np.abs(vols[:, None] - spread).argmin(axis=0).astype(float)
        motion = Motion(
            self.start, lognormal, growth[vols.argmin()], vols.min(), vols.max(), np.ptp(growth)
        )
        discounts = np.array([reduction.discount(time) for time in times])
        super().__init__(claim, times, design, motion, spans, 1, discounts)
        # The ceiling's mesh needs a smooth value. Without one, the dual is a beam search.
        self.has_ceiling = self.passive or not motion.keeps_corners
        zones = 2 * len(claim.strikes) + 2 * bool(self.schedule.exercise)
        self.switches = int(design.keep("switches", lambda: 2 * min(zones, spans // 8))[0])  # ends
        self.coefficient_count += 4 * self.switches
        if self.knots:
            self.last_switches = self._find_switches(self.steps - 1, self.terminal)

    @property
    def search(self) -> str:
        return "global" if self.has_ceiling else "local"

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        if coefficients is None:
            return self.terminal
        knots = with_switches(self.knots[date], coefficients[: self.switches])
        return curve(knots, coefficients[2 * self.switches :][: len(knots) - 4])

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
        spline, row = fit(equations, 1), np.zeros(self.coefficient_count)
        row[: self.switches] = self._switches_before(later)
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

    def choose(self, date: int, later: Pieces, states: Floats) -> tuple[Floats, Floats]:
        levels, (controls, values) = self.observed(date, states), np.empty((2, len(states)))
        choose_all(self.moves, date, levels, later, scratch_for(later), controls, values)
        return controls[:, None], values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        others = np.broadcast_to(self.options[:, None], (len(states), len(self.options), 1))
        return np.hstack([chosen[:, None], others])

    def advance(
        self, date: int, later: Pieces, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        inputs = self.observed(date, states), controls[..., 0].copy(), noise[:, 0].copy()
        after, gains = np.empty((2, *controls.shape[:2]))
        advance_all(self.moves, date, *inputs, later, scratch_for(later), after, gains)
        return Step(after[..., None], gains, np.ones_like(gains))

    def survey(self, coefficients: Floats, dates: range) -> Floats:
        """(date, 2, cell + 1): the edges of the cells, and the ceiling of the residual in each."""
        if not self.has_ceiling:
            return super().survey(coefficients, dates)
        terms = self._terms(coefficients, dates)
        pieces = terms.values
        hull, scratch = self.hull, scratch_for(pieces)
        ends, rows = np.zeros((2, len(self.frontier.hull), 2)), []
        spans = max(map(len, self.knots)) + self.switches
        for slot, date in enumerate(dates):
            breaks = pieces.breaks[slot, : pieces.used[slot]]
            edges = cell_edges(breaks, spans, hull.deviation[date].max(), hull.lognormal)
            out = np.zeros_like(edges)
            residual_ceilings(hull, self.slacks[date], date, edges, terms, slot, scratch, ends, out)
            rows.append([edges, out])
        return np.array(rows)

    def dual(
        self,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
        effort: int = 1,
    ) -> Floats:
        if not self.has_ceiling:
            return super().dual(coefficients, survey, rng, paths, effort)
        return self._ceilings(coefficients, survey, rng, paths)[0]

    def gap_by_date(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        """The dual's terms. The policy's are too small to matter."""
        if not self.has_ceiling:
            return super().gap_by_date(coefficients, rng, paths)
        return self._ceilings(
            coefficients, self.survey(coefficients, range(self.steps)), rng, paths
        )[1]

    def _ceilings(
        self, coefficients: Floats, survey: Floats, rng: np.random.Generator, paths: int
    ) -> tuple[Floats, Floats]:
        """By path, and their terms' means by date."""
        terms, values, by_date = (
            self._terms(coefficients, range(self.steps)),
            np.empty(paths),
            np.zeros(self.steps),
        )
        cells = survey[:, 0].copy(), survey[:, 1, :-1].copy()
        scratch = scratch_for(terms.values), np.zeros((len(self.frontier.hull), 2))
        noise = normals(rng, paths, self.steps)
        pathwise_ceilings(
            self.hull, self.slacks, self.start, *cells, terms, noise, *scratch, by_date, values
        )
        return values, by_date / paths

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
