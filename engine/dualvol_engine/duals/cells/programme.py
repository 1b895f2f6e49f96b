"""The global dual of a reduced problem, by dynamic programming over cells of the underlying.

Along any control sequence, payoff less martingale is f₀(X₀) + Σᵢ [cashᵢ + Cᵢ(Xᵢ, aᵢ) − fᵢ(Xᵢ)],
for the underlying and the running state X. The sum stops where the contract ends, and with early
exercise it may stop on any date, with the payoff in place of the cash and Cᵢ. Each running state
has its own cells, cut at the date's kinks, so all of a cell has the same next state. Backward in
time, each cell takes its best band of volatility: the ceiling of the residual there, plus the best
of that state's cells that the path's noise lets the band reach. Every real sequence is among those
counted, so the result is at or above the pathwise maximum, and no search can stop short.
"""

import math
from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.splines.acts import ENDED, NEVER, interval_of, on_line
from dualvol_engine.duals.cells.ceiling import Hull, Terms, dropped, scan
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.splines.pieces import evaluate
from dualvol_engine.processes.one_factor.law import step


class Cells(NamedTuple):
    """Cell c lies below edge c, so the first and the last have no outer end, and no ceilings."""

    firsts: Ints  # (step + 2,): each date's first slot
    edges: Floats  # (slot, edge)
    ceilings: Floats  # (slot, edge, band + 1): of the cell above each edge


class Tables(NamedTuple):
    """Scratch."""

    reach: Floats  # (step + 1, 2): the lowest and highest level on each date
    values: Floats  # (slot, cell): the best sum of residuals from each cell on; zero at maturity
    next_cells: Ints  # (slot, cell): negative where that sum stops
    landings: Floats  # (band, 4): the `_landing` of each, on one step
    bounds: Floats  # (1, band + 1): the ceilings of a cell that has none of its own
    points: Floats  # (band + 1, 2)


def tables_for(cells: Cells) -> Tables:
    slots, edges, columns = cells.ceilings.shape
    return Tables(
        reach=np.zeros((len(cells.firsts) - 1, 2)),
        values=np.zeros((cells.firsts[-1], edges + 1)),
        next_cells=np.zeros((slots, edges + 1), np.int64),
        landings=np.zeros((columns - 1, 4)),
        bounds=np.zeros((1, columns)),
        points=np.zeros((columns, 2)),
    )


@routine
def _landing(
    hull: Hull, date: int, low_vol: float, high_vol: float, normal: float
) -> tuple[float, float, float, float]:
    """(a, b, c, d) such that volatilities in a range take a level U between aU + b and cU + d."""
    moves = hull.moves
    least = np.inf
    most = -np.inf
    for growth in moves.growth[date]:
        least = min(least, growth)
        most = max(most, growth)
    slack = hull.slack[date] * moves.lognormal
    least = math.exp((least - slack) * moves.lengths[date])
    most = math.exp((most + slack) * moves.lengths[date])
    low = low_vol * moves.roots[date]  # deviations over the step
    high = high_vol * moves.roots[date]
    if not moves.lognormal:
        return least, min(low * normal, high * normal), most, max(low * normal, high * normal)
    # exp(sZ − s²/2) peaks at s = Z, and so is least at an end.
    lowest = min(step(least, low, normal, True), step(least, high, normal, True))
    return lowest, 0.0, step(most, min(max(normal, low), high), normal, True), 0.0


@routine
def _bound_between(
    hull: Hull,
    date: int,
    slot: int,
    low: float,
    high: float,
    terms: Terms,
    scratch: Floats,
    tables: Tables,
) -> None:
    """Fill `tables.bounds` for one level, or for a range in which the residual is convex."""
    values, acts, _ = terms
    bounds = tables.bounds[0]
    for band in range(bounds.size):
        bounds[band] = NEVER
    for level in (low, high):
        interval = interval_of(acts, slot, level)
        scan(hull, date, level, values, acts.successors[slot, interval], scratch, tables.points)
        before = evaluate(values, slot, level)[0]
        cash = on_line(acts.cash, slot, interval, level)
        for band in range(bounds.size - 1):
            bounds[band] = max(bounds[band], cash + tables.points[band, 0] - before)
        bounds[-1] = max(bounds[-1], on_line(acts.exercise, slot, interval, level) - before)


@inlined
def _ends(edges: Floats, cell: int, reach: Floats) -> tuple[float, float]:
    """Of what is within reach in a cell."""
    bottom = max(edges[cell - 1], reach[0]) if cell > 0 else reach[0]
    return bottom, min(edges[cell], reach[1]) if cell < edges.size else reach[1]


@routine
def _best_bands(
    hull: Hull,
    date: int,
    slot: int,
    successor: int,
    start: int,
    ceilings: Floats,
    cells: Cells,
    opposed: bool,
    tables: Tables,
) -> None:
    """For the cells from `start` on that have these ceilings, and all have one successor."""
    values = tables.values[slot, start:]
    next_cells = tables.next_cells[slot, start:]
    bands = ceilings.shape[1] - 1
    for at in range(len(ceilings)):
        values[at] = NEVER if opposed else ceilings[at, bands]
        next_cells[at] = -1
        for band in range(bands if successor == ENDED else 0):
            values[at] = max(values[at], ceilings[at, band])
    if successor == ENDED:
        return
    edges = cells.edges[slot]
    reach = tables.reach[date]
    next_edges = cells.edges[min(successor, len(cells.edges) - 1)]  # at maturity any will do
    next_values = tables.values[successor]
    count = next_edges.size
    for band in range(bands):
        a, b, c, d = tables.landings[band]
        lowest = rank(next_edges, count, a * dropped(hull, date, _ends(edges, start, reach)[0]) + b)
        highest = lowest
        for at in range(len(ceilings)):
            bottom, top = _ends(edges, start + at, reach)
            bottom = a * dropped(hull, date, bottom) + b
            top = c * dropped(hull, date, top) + d
            while lowest < count and next_edges[lowest] <= bottom:
                lowest += 1
            while highest < count and next_edges[highest] <= top:
                highest += 1
            best = lowest
            for other in range(lowest + 1, highest + 1):
                best = other if next_values[other] > next_values[best] else best
            if ceilings[at, band] + next_values[best] > values[at]:
                values[at] = ceilings[at, band] + next_values[best]
                next_cells[at] = best


@routine
def _leave_exercise_to_the_opponent(
    ceilings: Floats, slot: int, start: int, tables: Tables
) -> None:
    """Its rule is to exercise in the cells where that has the lower ceiling, whatever follows."""
    bands = ceilings.shape[1] - 1
    for at in range(len(ceilings)):
        waiting = NEVER
        for band in range(bands):
            waiting = max(waiting, ceilings[at, band])
        if NEVER / 2 < ceilings[at, bands] < waiting:
            tables.values[slot, start + at] = ceilings[at, bands]
            tables.next_cells[slot, start + at] = -1


@routine
def _step_back(
    hull: Hull, date: int, slot: int, cells: Cells, terms: Terms, scratch: Floats, tables: Tables
) -> None:
    edges = cells.edges[slot]
    count = edges.size
    reach = tables.reach[date]
    for cell in range(count + 1):
        tables.values[slot, cell] = NEVER
    start = rank(edges, count, reach[0])
    last = rank(edges, count, reach[1])
    while start <= last:
        bottom, top = _ends(edges, start, reach)
        interval = interval_of(terms.acts, slot, bottom)
        # The two outer cells, and a reach of one level, have no ceilings of their own.
        if start == 0 or start == count or reach[0] == reach[1]:
            _bound_between(hull, date, slot, bottom, top, terms, scratch, tables)
            ceilings = tables.bounds
        else:
            stop = min(rank(edges, count, terms.acts.kinks[slot, interval]), last + 1)
            ceilings = cells.ceilings[slot, start - 1 : max(stop - 1, start)]
        successor = terms.acts.successors[slot, interval]
        _best_bands(hull, date, slot, successor, start, ceilings, cells, terms.opposed, tables)
        if terms.opposed:
            _leave_exercise_to_the_opponent(ceilings, slot, start, tables)
        start += len(ceilings)


@routine
def _add_residuals(
    slot: int, cell: int, cells: Cells, terms: Terms, tables: Tables, by_date: Floats
) -> None:
    """Each date's, along the best cells from one."""
    for date in range(by_date.size):
        by_date[date] += tables.values[slot, cell]
        if tables.next_cells[slot, cell] < 0:
            return
        bottom = _ends(cells.edges[slot], cell, tables.reach[date])[0]
        cell = tables.next_cells[slot, cell]
        slot = terms.acts.successors[slot, interval_of(terms.acts, slot, bottom)]
        by_date[date] -= tables.values[slot, cell]


@kernel
def pathwise_maxima(
    hull: Hull,
    start: float,
    first_slot: int,
    cells: Cells,
    terms: Terms,
    normals: Floats,
    scratch: Floats,
    tables: Tables,
    by_date: Floats,
    out: Floats,
) -> None:
    """out[path] ≥ the maximum over all control sequences of payoff less martingale.

    Each date's residual along the best cells is added to `by_date`.
    """
    steps = normals.shape[1]
    reach = tables.reach
    for path in range(normals.shape[0]):
        reach[0, 0] = reach[0, 1] = start
        for date in range(steps):
            limits = hull.limits[date]
            a, b, c, d = _landing(hull, date, limits[0], limits[-1], normals[path, date])
            reach[date + 1, 0] = a * dropped(hull, date, reach[date, 0]) + b
            reach[date + 1, 1] = c * dropped(hull, date, reach[date, 1]) + d
        for date in range(steps - 1, -1, -1):
            limits = hull.limits[date]
            for band in range(limits.size - 1):
                landing = _landing(hull, date, limits[band], limits[band + 1], normals[path, date])
                for k in range(4):
                    tables.landings[band, k] = landing[k]
            for slot in range(cells.firsts[date], cells.firsts[date + 1]):
                _step_back(hull, date, slot, cells, terms, scratch, tables)
        cell = rank(cells.edges[first_slot], cells.edges.shape[1], start)
        out[path] = evaluate(terms.values, first_slot, start)[0] + tables.values[first_slot, cell]
        _add_residuals(first_slot, cell, cells, terms, tables, by_date)
