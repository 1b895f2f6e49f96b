"""The global dual of one factor: its tables, and the programme that runs on them."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from dualvol_engine.bases.splines.level import LevelValue
from dualvol_engine.bases.splines.one_factor import OneFactorSplines
from dualvol_engine.duals.cells.ceiling import Terms, cell_edges, hull_of, residual_ceilings
from dualvol_engine.duals.cells.programme import pathwise_maxima, tables_for
from dualvol_engine.duals.dual import Dual, Maxima
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.duals.sequences import bellman_residuals
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Curve, on_breaks, stack
from dualvol_engine.processes.one_factor.law import moves_on
from dualvol_engine.processes.one_factor.process import OneFactorProcess
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit, walk
from dualvol_engine.trades.needs import NO_RUNNING_STATE, Need

_PARTS = 2  # cells to a span
_CELLS = 256  # at least about this many on each date


class CellProgramme(Dual):
    needs = NO_RUNNING_STATE, Need("no default", lambda trade: not trade.loss_rate)
    search = "global"

    def __init__(self, stepper: Stepper, basis: OneFactorSplines) -> None:
        process = stepper.process
        assert isinstance(process, OneFactorProcess)
        self.stepper = stepper
        self.basis = basis
        self.amounts = basis.amounts
        self.start = process.motion.start
        polygons = [each.hull for each in process.frontiers]
        moves = moves_on(process.times, process.carries, polygons, process.motion.lognormal)
        slack = np.array([each.slack for each in process.frontiers])
        self.hull = hull_of(moves, slack, process.motion.drops)
        self.spans = max(map(len, basis.knots)) + basis.switches  # the most that a date has
        # The most of the next date's kinks that get an edge of their own.
        self.kinks = 4 * basis.kink_count + basis.switches

    def ceilings(self, values: Values, dates: range) -> Floats:
        """(date, cell + 1, band + 2): the cells' edges, and the residual's ceilings in each."""
        terms = self._terms(values, dates)
        hull = self.hull
        moves = self.hull.moves
        pieces = terms.values
        scratch = window_scratch(terms.values)
        rows = []
        parts = max(_CELLS // self.spans, _PARTS)
        ends = np.zeros((2, hull.limits.shape[1], 2))
        for slot, date in enumerate(dates):
            breaks, ahead = (pieces.breaks[at, : pieces.used[at]] for at in (slot, slot + 1))
            growth = moves.growth[date, moves.rungs[date, 0]] * moves.lengths[date]
            ahead = ahead / np.exp(growth) + hull.drops[date]
            # A step of little variance does not smooth the next value's kinks.
            rough = pieces.rough[slot + 1][pieces.rough[slot + 1] >= 0]
            sizes = np.abs(pieces.jumps[slot + 1, :2, rough, 0]).sum(axis=1)
            kinks = ahead[rough][np.argsort(-sizes)[: self.kinks]]
            cells = parts * self.spans + self.kinks
            deviation = hull.limits[date, -1] * moves.roots[date]
            edges = cell_edges(
                breaks, kinks, ahead[[0, -1]], parts, cells, deviation, moves.lognormal
            )
            out = np.zeros((len(edges), hull.limits.shape[1]))
            residual_ceilings(hull, date, edges, terms, slot, scratch, ends, out)
            rows.append(np.column_stack([edges, out]))
        return np.array(rows)

    def maxima(
        self, values: Values, ceilings: Floats, batches: Iterable[Floats], audited: int
    ) -> Maxima:
        noise = np.vstack(list(batches))
        terms = self._terms(values, range(len(ceilings)))
        edges = ceilings[..., 0].copy()
        maxima = np.empty(len(noise))
        gaps = np.zeros(len(ceilings))
        pathwise_maxima(
            self.hull,
            self.start,
            edges,
            ceilings[..., 1:],
            terms,
            noise[..., 0].copy(),
            window_scratch(terms.values),
            tables_for(edges, self.hull),
            gaps,
            maxima,
        )
        policy = list(walk(self.stepper, values, noise))
        gaps -= bellman_residuals(self.stepper, values, policy, with_slack=False).sum(axis=1)
        return Maxima(maxima, gaps, gains=np.zeros(0))

    def best_visits(self, values: Values, noise: Floats) -> list[Visit]:
        """A path through the cells is no real sequence, so one is searched for."""
        return LocalSearch(self.stepper, self.basis).best_visits(values, noise)

    def _terms(self, values: Values, dates: range) -> Terms:
        """For the dates, and the one after them."""
        own = values[dates.start : dates.stop + 1]
        curves = [each.curve for each in cast(list[LevelValue], own)]
        unpaid = [self._unpaid(date, value) for date, value in zip(dates, curves, strict=False)]
        return Terms(stack(curves), stack(unpaid), stack([self.amounts.exercise(d) for d in dates]))

    def _unpaid(self, date: int, value: Curve) -> Curve:
        if not self.amounts.schedule.acts(date):
            return value
        return value._replace(
            powers=value.powers - on_breaks(self.amounts.cash(date), value.breaks).powers
        )
