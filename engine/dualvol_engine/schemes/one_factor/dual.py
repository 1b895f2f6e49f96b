"""Sets up the tables of the global dual, and runs it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Curve, on_breaks, stack
from dualvol_engine.schemes.one_factor.ceiling import Hull, Terms, cell_edges, residual_ceilings
from dualvol_engine.schemes.one_factor.programme import pathwise_maxima, tables_for
from dualvol_engine.schemes.splines.amounts import Amounts

_PARTS = 2  # cells to a span
_CELLS = 256  # at least about this many on each date


@dataclass(frozen=True)
class GlobalDual:
    hull: Hull
    amounts: Amounts
    curve: Callable[[int, Floats | None], Curve]  # the fitted value on a date
    start: float
    spans: int  # the most that a date has
    corners: int  # the most of the next date's that get an edge of their own

    def residual_ceilings(self, coefficients: Floats, dates: range) -> Floats:
        """(date, cell + 1, band + 2): the cells' edges, and the residual's ceilings in each."""
        terms, hull, moves = self._terms(coefficients, dates), self.hull, self.hull.moves
        pieces, scratch, rows = terms.values, window_scratch(terms.values), []
        parts, ends = max(_CELLS // self.spans, _PARTS), np.zeros((2, hull.limits.shape[1], 2))
        for slot, date in enumerate(dates):
            breaks, ahead = (pieces.breaks[at, : pieces.used[at]] for at in (slot, slot + 1))
            growth = moves.growth[date, moves.rungs[date, 0]] * moves.lengths[date]
            ahead = ahead / np.exp(growth) + hull.drops[date]
            # A calm step does not smooth the next value's corners.
            rough = pieces.rough[slot + 1][pieces.rough[slot + 1] >= 0]
            sizes = np.abs(pieces.jumps[slot + 1, :2, rough, 0]).sum(axis=1)
            corners = ahead[rough][np.argsort(-sizes)[: self.corners]]
            cells, deviation = (
                parts * self.spans + self.corners,
                hull.limits[date, -1] * moves.roots[date],
            )
            edges = cell_edges(
                breaks, corners, ahead[[0, -1]], parts, cells, deviation, moves.lognormal
            )
            out = np.zeros((len(edges), hull.limits.shape[1]))
            residual_ceilings(hull, date, edges, terms, slot, scratch, ends, out)
            rows.append(np.column_stack([edges, out]))
        return np.array(rows)

    def maxima(
        self, coefficients: Floats, ceilings: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        terms, edges = self._terms(coefficients, range(len(ceilings))), ceilings[..., 0].copy()
        values, gaps = np.empty(len(noise)), np.zeros(len(ceilings))
        inputs = self.hull, self.start, edges, ceilings[..., 1:], terms, noise[..., 0].copy()
        pathwise_maxima(
            *inputs, window_scratch(terms.values), tables_for(edges, self.hull), gaps, values
        )
        return values, gaps

    def _terms(self, coefficients: Floats, dates: range) -> Terms:
        """For the dates, and the one after them."""
        rows = [*coefficients, None]
        values = [self.curve(date, rows[date]) for date in range(dates.start, dates.stop + 1)]
        unpaid = [self._unpaid(date, value) for date, value in zip(dates, values, strict=False)]
        return Terms(stack(values), stack(unpaid), stack([self.amounts.exercise(d) for d in dates]))

    def _unpaid(self, date: int, value: Curve) -> Curve:
        if not self.amounts.schedule.acts(date):
            return value
        return value._replace(
            powers=value.powers - on_breaks(self.amounts.cash(date), value.breaks).powers
        )
