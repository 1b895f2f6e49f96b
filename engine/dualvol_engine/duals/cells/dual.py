"""The global dual of one factor: its tables, and the programme that runs on them."""

from collections.abc import Iterable
from typing import cast

import numpy as np

from dualvol_engine.bases.splines.acts import ENDED, joined
from dualvol_engine.bases.splines.level import LevelValue
from dualvol_engine.bases.splines.listed import LISTED_STATES, ListedValue
from dualvol_engine.bases.splines.one_factor import OneFactorSplines
from dualvol_engine.duals.cells.ceiling import Terms, cell_edges, hull_of, residual_ceilings
from dualvol_engine.duals.cells.programme import Cells, pathwise_maxima, tables_for
from dualvol_engine.duals.dual import Dual, Maxima
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.duals.sequences import bellman_residuals
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.rows import nearest_rows
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import stack
from dualvol_engine.processes.one_factor.law import moves_on
from dualvol_engine.processes.one_factor.process import OneFactorProcess
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit, walk
from dualvol_engine.trades.needs import Need

_PARTS = 2  # cells to a span
_CELLS = 256  # at least about this many on each date
_SAME_LEVEL = 1e-11  # of a level: a later kink this near to a break is the same but for rounding


class CellProgramme(Dual):
    needs = (
        LISTED_STATES,
        Need("no default", lambda trade: not trade.loss_rate),
        Need("no level that is watched between dates", lambda trade: not trade.contract.watches),
    )
    search = "global"

    def __init__(self, stepper: Stepper, basis: OneFactorSplines) -> None:
        process = stepper.process
        assert isinstance(process, OneFactorProcess)
        self.stepper = stepper
        self.basis = basis
        self.amounts = basis.amounts
        self.opposed = process.trade.exercise_opposes
        self.start = process.motion.start
        polygons = [each.hull for each in process.frontiers]
        moves = moves_on(process.times, process.carries, polygons, process.motion.lognormal)
        slack = np.array([each.slack for each in process.frontiers])
        self.hull = hull_of(moves, slack, process.motion.drops)
        spans = max(map(len, basis.knots)) + basis.switches  # the most that a date has
        self.parts = max(_CELLS // spans, _PARTS)
        # The most of the next date's kinks that get an edge of their own.
        self.kinks = 4 * basis.kink_count + basis.switches
        # The date's own kinks are repeated knots, and so are counted among the spans.
        self.cells = self.parts * spans + self.kinks

    def ceilings(self, values: Values, dates: range) -> Floats:
        """(slot, cell + 1, band + 2): the cells' edges, and the residual's ceilings in each."""
        terms = self._terms(values, dates)
        scratch = window_scratch(terms.values)
        columns = self.hull.limits.shape[1]
        ends = np.zeros((2, columns, 2))
        rows = []
        slot_dates = [date for date in dates for _ in self.basis.states[date]]
        for slot, date in enumerate(slot_dates):
            edges = self._edges(date, slot, terms)
            out = np.zeros((len(edges), columns))
            residual_ceilings(self.hull, date, edges, terms, slot, scratch, ends, out)
            rows.append(np.column_stack([edges, out]))
        return np.array(rows)

    def maxima(
        self, values: Values, ceilings: Floats, batches: Iterable[Floats], audited: int
    ) -> Maxima:
        noise = np.vstack(list(batches))
        states = self.basis.states
        terms = self._terms(values, range(self.basis.steps))
        firsts = np.cumsum([0, *map(len, states)])
        cells = Cells(firsts, ceilings[..., 0].copy(), ceilings[..., 1:].copy())
        maxima = np.empty(len(noise))
        gaps = np.zeros(self.basis.steps)
        pathwise_maxima(
            self.hull,
            self.start,
            int(nearest_rows(self.stepper.starts(1)[:, 1:], states[0])[0]),
            cells,
            terms,
            noise[..., 0].copy(),
            window_scratch(terms.values),
            tables_for(cells),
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
        own = cast(list[LevelValue | ListedValue], values[dates.start : dates.stop + 1])
        curves = [curve for value in own for curve in value.curves]
        acts = joined([self.amounts.acts(date) for date in dates])
        return Terms(stack(curves), acts, self.opposed)

    def _edges(self, date: int, slot: int, terms: Terms) -> Floats:
        moves = self.hull.moves
        pieces, acts, _ = terms
        breaks = pieces.breaks[slot, : pieces.used[slot]]
        successors = sorted(set(acts.successors[slot].tolist()) - {ENDED}) or [slot]
        growth = moves.growth[date, moves.rungs[date, 0]] * moves.lengths[date]
        ahead = pieces.breaks[successors] / np.exp(growth) + self.hull.drops[date]
        # A step of little variance does not smooth the next values' kinks.
        which, places = (pieces.rough[successors] >= 0).nonzero()
        slots = np.take(successors, which)
        rough = pieces.rough[slots, places]
        sizes = np.abs(pieces.jumps[slots, :2, rough, 0]).sum(axis=1)
        largest = dict.fromkeys(ahead[which, rough][np.argsort(-sizes)].tolist())
        later = np.array(list(largest)[: self.kinks])
        apart = np.abs(later[:, None] - breaks).min(axis=1) > _SAME_LEVEL * np.abs(later)
        later = later[apart & (later > breaks[0]) & (later < breaks[-1])]
        own = acts.kinks[slot]
        return cell_edges(
            breaks,
            kinks=np.concatenate([own[own < np.inf], later]),
            beyond=np.array([ahead[:, 0].min(), ahead[:, -1].max()]),
            parts=self.parts,
            cells=self.cells,
            deviation=self.hull.limits[date, -1] * moves.roots[date],
            lognormal=moves.lognormal,
        )
