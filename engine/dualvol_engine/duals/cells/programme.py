"""The global dual of a reduced problem, by dynamic programming over cells of the underlying.

Along any control sequence, payoff less martingale is f₀(U₀) + Σᵢ [Cᵢ(Uᵢ, aᵢ) − fᵢ(Uᵢ)]. With early
exercise the sum may end on any date, with the payoff in place of Cᵢ. Backward in time, each cell
takes its best band of volatility: the ceiling of the residual there, plus the best cell that the
path's noise lets that band reach. Every real sequence is among those counted, so the result is at
or above the pathwise maximum, and no search can stop short.
"""

import math
from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.splines.amounts import NEVER
from dualvol_engine.duals.cells.ceiling import Hull, Terms, dropped, scan
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.splines.pieces import evaluate
from dualvol_engine.processes.one_factor.law import step


class Tables(NamedTuple):
    """Scratch. Cell c lies below edge c, so the first and the last have no outer end."""

    reach: Floats  # (step + 1, 2): the lowest and highest level on each date
    values: Floats  # (step + 1, cell + 1): the best sum of residuals from each cell on
    next_cells: Ints  # (step, cell + 1): negative for exercise
    bounds: Floats  # (band + 1,)
    points: Floats  # (band + 1, 2)


def tables_for(edges: Floats, hull: Hull) -> Tables:
    steps = len(edges)
    cells = edges.shape[1] + 1
    bands = hull.limits.shape[1]
    return Tables(
        reach=np.zeros((steps + 1, 2)),
        values=np.zeros((steps + 1, cells)),
        next_cells=np.zeros((steps, cells), np.int64),
        bounds=np.zeros(bands),
        points=np.zeros((bands, 2)),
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
    hull: Hull, date: int, low: float, high: float, terms: Terms, scratch: Floats, tables: Tables
) -> None:
    """Fill `tables.bounds` for one level, or for a range in which the residual is convex."""
    bounds = tables.bounds
    for band in range(bounds.size):
        bounds[band] = NEVER
    for level in (low, high):
        scan(hull, date, level, terms.values, date + 1, scratch, tables.points)
        tables.points[-1, 0] = evaluate(terms.exercise, date, level)[0]
        before = evaluate(terms.unpaid, date, level)[0]
        for band in range(bounds.size):
            bounds[band] = max(bounds[band], tables.points[band, 0] - before)


@routine
def _step_back(
    hull: Hull,
    date: int,
    edges: Floats,
    ceilings: Floats,
    terms: Terms,
    normal: float,
    scratch: Floats,
    tables: Tables,
) -> None:
    count = edges.shape[1]
    bands = hull.limits.shape[1] - 1
    low = tables.reach[date, 0]
    high = tables.reach[date, 1]
    here = edges[date]
    next_edges = edges[min(date + 1, edges.shape[0] - 1)]
    values = tables.values[date]
    next_values = tables.values[date + 1]
    next_cells = tables.next_cells[date]
    first = rank(here, count, low)
    last = rank(here, count, high)
    for cell in range(values.size):
        values[cell], next_cells[cell] = NEVER, -1

    # The two outer cells, and a reach of one level, have no ceilings of their own.
    for part in range(3):
        start = (first, max(first, 1), max(first, count))[part]
        stop = last + 1
        stop = (1, min(stop, count), stop)[part]
        exact = part != 1 or low == high
        if start >= stop:
            continue
        if exact:
            bottom = max(here[start - 1], low) if start > 0 else low
            top = min(here[start], high) if start < count else high
            _bound_between(hull, date, bottom, top, terms, scratch, tables)
        for cell in range(start, stop):
            values[cell] = tables.bounds[bands] if exact else ceilings[date, cell - 1, bands]
        for band in range(bands):
            limits = hull.limits[date]
            a, b, c, d = _landing(hull, date, limits[band], limits[band + 1], normal)
            lowest = highest = 0
            for cell in range(start, stop):
                bottom = a * dropped(hull, date, max(here[cell - 1], low) if cell > 0 else low) + b
                top = c * dropped(hull, date, min(here[cell], high) if cell < count else high) + d
                while lowest < count and next_edges[lowest] <= bottom:
                    lowest += 1
                while highest < count and next_edges[highest] <= top:
                    highest += 1
                best = lowest
                for other in range(lowest + 1, highest + 1):
                    best = other if next_values[other] > next_values[best] else best
                residual = tables.bounds[band] if exact else ceilings[date, cell - 1, band]
                if residual + next_values[best] > values[cell]:
                    values[cell] = residual + next_values[best]
                    next_cells[cell] = best


@kernel
def pathwise_maxima(
    hull: Hull,
    start: float,
    edges: Floats,
    ceilings: Floats,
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
    values = tables.values
    for path in range(normals.shape[0]):
        reach[0, 0] = reach[0, 1] = start
        for date in range(steps):
            limits = hull.limits[date]
            a, b, c, d = _landing(hull, date, limits[0], limits[-1], normals[path, date])
            reach[date + 1, 0] = a * dropped(hull, date, reach[date, 0]) + b
            reach[date + 1, 1] = c * dropped(hull, date, reach[date, 1]) + d
        for date in range(steps - 1, -1, -1):
            _step_back(hull, date, edges, ceilings, terms, normals[path, date], scratch, tables)
        cell = rank(edges[0], edges.shape[1], start)
        out[path] = evaluate(terms.values, 0, start)[0] + values[0, cell]
        for date in range(steps):
            following = tables.next_cells[date, cell]
            by_date[date] += values[date, cell] - (
                values[date + 1, following] if following >= 0 else 0
            )
            if following < 0:
                break
            cell = following
