"""The global dual of a reduced problem, by the worst Bellman residuals within reach.

Along any control sequence, payoff less martingale is f₀(U₀) + Σᵢ [Cᵢ(Uᵢ, aᵢ) − fᵢ(Uᵢ)]. Each term
is at most its maximum over all controls and over the levels that the path's noise lets Uᵢ reach.
The sum of those maxima is at or above the pathwise maximum, so no search can stop short.
With early exercise the sum may end on any date, with the payoff in place of Cᵢ.
"""

from typing import NamedTuple

import numpy as np

from dualvol_engine.closed.policy import Moves, Scratch, continuation, step
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.splines.pieces import Pieces, cubic, evaluate, locate

NEVER = -1e300
_CELLS_PER_SPAN = 4
_TAIL_CELLS = 16
_INSET = 1e-7  # of a cell: keeps its ends on their own side of a jump


class Terms(NamedTuple):
    """The functions in the residual max(C, exercise) − unpaid, with a slot for each date."""

    values: Pieces  # f, from which C comes
    unpaid: Pieces  # f less what the date pays
    exercise: Pieces  # NEVER on a date without the right


def cell_edges(breaks: Floats, spans: int, deviation: float, lognormal: bool) -> Floats:
    """Cells that subdivide the spans, and go on until the residual is linear in the level.

    Their number depends only on `spans`, which is at least the number of breaks.
    """
    inner = np.linspace(breaks[:-1], breaks[1:], _CELLS_PER_SPAN, endpoint=False).T.ravel()
    steps = np.linspace(0, 10 * deviation, _TAIL_CELLS + 1)
    inner = np.append(inner, np.full(_CELLS_PER_SPAN * spans - len(inner), breaks[-1]))
    if lognormal:
        return np.concatenate([breaks[0] / np.exp(steps[:0:-1]), inner, breaks[-1] * np.exp(steps)])
    return np.concatenate([breaks[0] - steps[:0:-1], inner, breaks[-1] + steps])


@inlined
def _excess(start: float, start_slope: float, end: float, end_slope: float) -> float:
    """How far above both ends a function on [0, 1] rises, if it stays below their tangents."""
    if start_slope <= 0 or end_slope >= 0:
        return 0.0
    meeting = min(max((end - end_slope - start) / (start_slope - end_slope), 0.0), 1.0)
    return max(
        min(start + start_slope * meeting, end - end_slope * (1 - meeting)) - max(start, end), 0.0
    )


@routine
def _scan(
    hull: Moves,
    slack: float,
    date: int,
    level: float,
    pieces: Pieces,
    slot: int,
    scratch: Scratch,
    out: Floats,
) -> float:
    """The most continuation value at one level, anywhere on the hull.

    out[point] gets the value at each point and its slope in the level. `slack` is the hull's,
    times the length of the step.
    """
    best, previous = -np.inf, (0.0, 0.0, 0.0)
    growth, deviation = hull.growth[date], hull.deviation[date]
    for point in range(growth.size):
        value, delta, vega = continuation(hull, date, point, level, pieces, slot, scratch)
        margin = slack * (abs(delta * level) * hull.lognormal + abs(vega))
        best = max(best, value + margin)
        if point > 0:
            shift = level * (growth[point] - growth[point - 1])
            more = deviation[point] ** 2 - deviation[point - 1] ** 2
            start_slope = previous[1] * shift + previous[2] * more
            excess = _excess(previous[0], start_slope, value, delta * shift + vega * more)
            best = max(best, max(previous[0], value) + excess + margin)
        out[point, 0], out[point, 1] = value + margin, delta * growth[point]
        previous = value, delta, vega
    return best


@kernel
def residual_ceilings(
    hull: Moves,
    slack: float,
    date: int,
    edges: Floats,
    terms: Terms,
    slot: int,
    scratch: Scratch,
    ends: Floats,
    out: Floats,
) -> None:
    """out[cell] = the most that the residual reaches in the cell. `ends` is (2, point, 2)."""
    pieces = terms.values
    left, right, on_left, on_right = ends[0], ends[1], 0.0, 0.0
    for cell in range(edges.size - 1):
        width = edges[cell + 1] - edges[cell]
        if width == 0:
            out[cell] = -np.inf
            continue
        left, right, on_left = right, left, on_right
        inset = _INSET * width if hull.deviation[date, hull.calmest] == 0 else 0.0
        if edges[cell] == edges[0] or inset > 0:
            on_left = _scan(hull, slack, date, edges[cell] + inset, pieces, slot + 1, scratch, left)
        on_right = _scan(
            hull, slack, date, edges[cell + 1] - inset, pieces, slot + 1, scratch, right
        )
        piece, offset = locate(terms.unpaid, slot, edges[cell])
        first = cubic(terms.unpaid, slot, piece, 0, offset + inset)
        last = cubic(terms.unpaid, slot, piece, 0, offset + width - inset)
        paid, slope = evaluate(terms.exercise, slot, edges[cell] + width / 2)
        start, end = paid - slope * width / 2 - first[0], paid + slope * width / 2 - last[0]
        excess = _excess(start, (slope - first[1]) * width, end, (slope - last[1]) * width)
        out[cell] = max(on_left - first[0], on_right - last[0], max(start, end) + excess)
        for point in range(left.shape[0]):
            start, start_slope = left[point, 0] - first[0], (left[point, 1] - first[1]) * width
            end, end_slope = right[point, 0] - last[0], (right[point, 1] - last[1]) * width
            excess = _excess(start, start_slope, end, end_slope)
            out[cell] = max(out[cell], max(start, end) + excess)


@routine
def _reach(hull: Moves, date: int, low: float, high: float, normal: float) -> tuple[float, float]:
    """The range of the next level, over all levels in [low, high] and all controls."""
    calm, wild = hull.deviation[date, hull.calmest], hull.deviation[date, hull.wildest]
    least, most = np.inf, 0.0
    for growth in hull.growth[date]:
        least, most = min(least, growth), max(most, growth)
    low, high = low * least, high * most
    rising = min(max(normal, calm), wild) if hull.lognormal else (wild if normal > 0 else calm)
    lowest = min(step(low, calm, normal, hull.lognormal), step(low, wild, normal, hull.lognormal))
    return lowest, step(high, rising, normal, hull.lognormal)


@kernel
def pathwise_ceilings(
    hull: Moves,
    slacks: Floats,
    start: float,
    edges: Floats,
    ceilings: Floats,
    terms: Terms,
    normals: Floats,
    scratch: Scratch,
    points: Floats,
    by_date: Floats,
    out: Floats,
) -> None:
    """out[path] ≥ the maximum over all control sequences of payoff less martingale.

    Each date's term is added to `by_date`.
    """
    cells, pieces = ceilings.shape[1], terms.values
    for path in range(normals.shape[0]):
        low = high = start
        total, stopped = evaluate(pieces, 0, start)[0], -np.inf
        for date in range(normals.shape[1]):
            first = rank(edges[date], cells + 1, low) - 1
            last = rank(edges[date], cells + 1, high) - 1
            worst = -np.inf
            if low < high:
                for cell in range(max(first, 0), min(last + 1, cells)):
                    worst = max(worst, ceilings[date, cell])
            # Beyond the cells the residual is convex, so its maximum is at the end of the range.
            for level in (low, high):
                if low == high or not edges[date, 0] <= level < edges[date, cells]:
                    most = _scan(hull, slacks[date], date, level, pieces, date + 1, scratch, points)
                    most = max(most, evaluate(terms.exercise, date, level)[0])
                    worst = max(worst, most - evaluate(terms.unpaid, date, level)[0])
            total += worst
            by_date[date] += worst
            if terms.exercise.powers[date, 0, 0, 0] > NEVER:
                stopped = max(stopped, total)
            low, high = _reach(hull, date, low, high, normals[path, date])
        out[path] = max(total, stopped)
