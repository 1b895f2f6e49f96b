"""The four passes for a claim that reduces to one underlying."""

import numpy as np

from dualvol_engine.closed.ceiling import cell_edges, pathwise_ceilings, residual_ceilings
from dualvol_engine.closed.frontier import Frontier
from dualvol_engine.closed.policy import (
    best_control,
    best_values,
    continuation,
    follow,
    moves_on,
    scratch_for,
)
from dualvol_engine.closed.reduction import Reduction
from dualvol_engine.closed.switches import find_switches, with_switches
from dualvol_engine.model.claim import Claim
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import stratified
from dualvol_engine.scheme import Trace, Valuation
from dualvol_engine.splines.basis import curve, fit, normal_equations
from dualvol_engine.splines.knots import Motion, spread_over
from dualvol_engine.splines.pieces import Curve, stack
from dualvol_engine.splines.scheme import SplineScheme


class ClosedScheme(SplineScheme):
    """Simulates the underlying alone, so a step costs the same for any number of assets.

    A row of coefficients holds its date's switches, the previous date's, and then the spline's.
    """

    search = "global"
    state_names = ("underlying",)

    def __init__(
        self, reduction: Reduction, frontier: Frontier, claim: Claim, times: Floats, spans: int
    ) -> None:
        lognormal = reduction.market.lognormal
        self.reduction, self.frontier = reduction, frontier
        self.start = reduction.underlying(reduction.market.spot)
        self.moves = moves_on(times, frontier.rates, lognormal)
        self.hull = moves_on(times, frontier.hull, lognormal)
        self.slacks = frontier.slack * np.diff(times)
        growth, vols = frontier.rates[:, 0], np.sqrt(frontier.rates[:, 1])
        motion = Motion(
            self.start, lognormal, growth[vols.argmin()], vols.min(), vols.max(), np.ptp(growth)
        )
        super().__init__(claim, times, motion, spans, 1, reduction.discount(claim.maturity))
        self.switches = 2 * min(2 * len(claim.strikes), spans // 8)  # ends of zones
        self.coefficient_count += 4 * self.switches
        self.last_switches = self._find_switches(self.steps - 1, self.payoff)

    def curve(self, date: int, coefficients: Floats | None) -> Curve:
        if coefficients is None:
            return self.payoff
        knots = with_switches(self.knots[date], coefficients[: self.switches])
        return curve(knots, coefficients[2 * self.switches :][: len(knots) - 4])

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        quantiles = stratified(rng, paths)
        return np.array([spread_over(knots, quantiles) for knots in self.knots])[:, :, None]

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        levels, targets = np.ascontiguousarray(states[:, 0]), np.empty(len(states))
        pieces = stack([self.curve(date + 1, later)])
        best_values(self.moves, date, levels, pieces, scratch_for(pieces), targets)
        knots = with_switches(self.knots[date], self._switches_before(later))
        return normal_equations(knots, levels, np.ones((len(levels), 1)), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        spline, row = fit(equations), np.zeros(self.coefficient_count)
        row[: self.switches] = self._switches_before(later)
        row[2 * self.switches :][: len(spline.coefficients)] = spline.coefficients
        if date > 0:
            earlier = self._find_switches(date - 1, self.curve(date, row))
            row[self.switches : 2 * self.switches] = earlier
        return Fit(row, spline.residual)

    def valuation(self, coefficients: Floats) -> Valuation:
        pieces = self.pieces(coefficients, range(1, 2))
        where = self.start, pieces, 0, scratch_for(pieces)
        control, value = best_control(self.moves, 0, *where)
        slope = continuation(self.moves, 0, control, *where)[1] * self.moves.growth[0, control]
        return Valuation(value, self.reduction.delta(value, slope))

    def walk(
        self, coefficients: Floats, normals: Floats, controls: Ints | None = None
    ) -> tuple[Floats, Floats, Ints]:
        """Values, levels and controls for noise (path, step): under `controls`, or the policy."""
        pieces, choose = self.pieces(coefficients), controls is None
        used = np.zeros(normals.shape, np.int64) if controls is None else controls
        levels, values = np.full((len(normals), self.steps + 1), self.start), np.empty(len(normals))
        follow(self.moves, pieces, normals, choose, scratch_for(pieces), used, levels, values)
        return values, levels, used

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        return self.walk(coefficients, rng.standard_normal((paths, self.steps)))[0]

    def trace(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Trace:
        _, levels, controls = self.walk(coefficients, rng.standard_normal((paths, self.steps)))
        return Trace(levels, self.frontier.volatilities[controls])

    def survey(self, coefficients: Floats, dates: range) -> Floats:
        """(date, 2, cell + 1): the edges of the cells, and the ceiling of the residual in each."""
        pieces = self.pieces(coefficients, range(dates.start, dates.stop + 1))
        hull, scratch = self.hull, scratch_for(pieces)
        ends, rows = np.zeros((2, len(self.frontier.hull), 2)), []
        spans = self.knots.shape[1] + self.switches
        for slot, date in enumerate(dates):
            breaks = pieces.breaks[slot, : pieces.used[slot]]
            edges = cell_edges(breaks, spans, hull.deviation[date].max(), hull.lognormal)
            out = np.zeros_like(edges)
            residual_ceilings(
                hull, self.slacks[date], date, edges, pieces, slot, scratch, ends, out
            )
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
        pieces, values = self.pieces(coefficients), np.empty(paths)
        pathwise_ceilings(
            self.hull,
            self.slacks,
            self.start,
            survey[:, 0].copy(),
            survey[:, 1, :-1].copy(),
            pieces,
            rng.standard_normal((paths, self.steps)),
            scratch_for(pieces),
            np.zeros((len(self.frontier.hull), 2)),
            values,
        )
        return values

    def _find_switches(self, date: int, later: Curve) -> Floats:
        return find_switches(self.moves, date, self.knots[date], stack([later]), self.switches // 2)

    def _switches_before(self, later: Floats | None) -> Floats:
        return self.last_switches if later is None else later[self.switches : 2 * self.switches]
