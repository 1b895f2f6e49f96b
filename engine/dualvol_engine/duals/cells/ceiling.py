"""The most that a reduced problem's Bellman residual reaches, by level and by volatility.

Levels are cut into cells and volatilities into bands. Between the points at which the residual is
computed, it is taken to stay below their tangents or the cubic through them, and a peak in the
volatility is closed in on until that margin is negligible.
"""

from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.splines.acts import ENDED, NEVER, Acts, interval_of, on_line
from dualvol_engine.market.market import WORTHLESS
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.splines.pieces import Pieces, cubic, locate
from dualvol_engine.processes.one_factor.law import Moves, continuation, integrate, stacked

_BANDS = 8
_TAIL_SHARES = np.arange(1, 17) / 16  # the edges of a tail's cells
_INSET = 1e-7  # of a cell: keeps its ends on their own side of a jump
_NEGLIGIBLE = 1e-8  # of the value: a margin that is not worth another point
# Of the value. Where the fit is nearly exact, the residual's last digits follow no cubic: they were
# seen to pass it by a fifth of this.
_UNSEEN = 1e-9
_REFINEMENTS = 8
_TAIL_DEVIATIONS = 10  # of a step, beyond the outermost breaks, where the residual is linear


class Terms(NamedTuple):
    """What is in the residuals cash + C − f and exercise − f. A slot is a date and one of its
    running states, in order of date."""

    values: Pieces  # f, from which C comes; it has the slots of one more date
    acts: Acts
    opposed: bool  # whether exercise is the opponent's


class Hull(NamedTuple):
    """The boundary of the controls' (growth, variance), where a band's best is."""

    moves: Moves  # its points, in order
    slack: Floats  # (step,): no control is further than this outside it
    limits: Floats  # (step, band + 1): the volatilities between the bands
    bands: Ints  # (step, point, 2): the range of bands that the edge to each point touches
    drops: Floats  # (step,): the dividend that comes off the level first


def hull_of(moves: Moves, slack: Floats, drops: Floats) -> Hull:
    kinds, which = np.unique(moves.vols, axis=0, return_inverse=True)
    limits, bands = zip(*map(_bands, kinds), strict=True)
    return Hull(moves, slack, stacked(limits)[which], np.array(bands)[which], drops)


def _bands(points: Floats) -> tuple[Floats, Ints]:
    vols = np.unique(points)
    count = np.clip(len(vols), 2, _BANDS + 1)
    limits = vols[np.rint(np.linspace(0, len(vols) - 1, count)).astype(int)]
    ends = np.sort([points, np.append(points[0], points[:-1])], axis=0)
    first = np.searchsorted(limits[1:-1], ends[0], "right")
    last = np.searchsorted(limits[1:-1], ends[1], "left")
    return limits, np.column_stack([np.minimum(first, last), np.maximum(first, last) + 1])


@inlined
def dropped(hull: Hull, date: int, level: float) -> float:
    after = level - hull.drops[date]
    return max(after, WORTHLESS * level) if hull.moves.lognormal else after


def cell_edges(
    breaks: Floats,
    kinks: Floats,
    beyond: Floats,
    parts: int,
    cells: int,
    deviation: float,
    lognormal: bool,
) -> Floats:
    """Each span in `parts`, cut at the kinks too; then tails, until the residual is linear.

    Empty cells pad them to `cells` and the tails'. The next values are linear outside `beyond`.
    """
    widths = breaks[1:] - breaks[:-1]
    inner = (breaks[:-1, None] + widths[:, None] * (np.arange(parts) / parts)).ravel()
    ends = breaks[[0, -1]]
    if lognormal:
        ends, beyond = np.log(ends), np.log(np.where(beyond > 0, beyond, ends))
    reach = _TAIL_DEVIATIONS * deviation
    furthest = min(ends[0], beyond[0]) - reach, max(ends[1], beyond[1]) + reach
    tails = ends[:, None] + (furthest - ends)[:, None] * _TAIL_SHARES
    low, high = np.exp(tails) if lognormal else tails
    padding = breaks[-1:].repeat(cells + 1 - len(inner) - len(kinks))
    return np.sort(np.concatenate([low, inner, kinks, padding, high]))


@inlined
def _top(start: float, start_slope: float, end: float, end_slope: float) -> float:
    """The most that a function on [0, 1] reaches, if it stays below the tangents at its ends."""
    if start_slope <= 0 or end_slope >= 0:
        return max(start, end)
    meeting = min(max((end - end_slope - start) / (start_slope - end_slope), 0.0), 1.0)
    return max(min(start + start_slope * meeting, end - end_slope * (1 - meeting)), start, end)


@inlined
def _ripple(start: float, start_slope: float, end: float, end_slope: float) -> float:
    """A bound inside [0, 1] on the cubic with those ends, which can peak between slopes of one
    sign. It is the highest inner control point of the cubic's two halves."""
    near = start + start_slope / 3
    far = end - end_slope / 3
    return max(start + near, far + end, near + (start + far) / 2, far + (near + end) / 2) / 2


@routine
def _along_edge(
    moves: Moves,
    point: int,
    date: int,
    level: float,
    pieces: Pieces,
    slot: int,
    scratch: Floats,
    start: tuple[float, float, float],
    end: tuple[float, float, float],
) -> tuple[float, float]:
    """A ceiling on C along the hull's edge that ends at a point, and C's slope in the level."""
    growth = moves.growth[date, point - 1]
    variance = moves.vols[date, point - 1] ** 2
    growth_change = moves.growth[date, point] - growth
    variance_change = moves.vols[date, point] ** 2 - variance
    shift = level * moves.lengths[date] * growth_change
    low = 0.0
    high = 1.0
    best = start if start[0] > end[0] else end
    for done in range(_REFINEMENTS + 1):
        rise = start[1] * shift + start[2] * variance_change
        fall = end[1] * shift + end[2] * variance_change
        steep = 1e12 * (abs(rise) + abs(fall))  # at zero variance the slope misses a nearby jump
        rise = steep if variance + low * variance_change == 0 else rise
        fall = -steep if variance + high * variance_change == 0 else fall
        top = _top(start[0], rise * (high - low), end[0], fall * (high - low))
        tolerance = _NEGLIGIBLE * abs(best[0])
        hidden = (rise > 0 and fall > 0 and end[0] < start[0] - tolerance and rise != steep) or (
            rise < 0 and fall < 0 and start[0] < end[0] - tolerance and fall != -steep
        )
        if done == _REFINEMENTS or (top <= best[0] + tolerance and not hidden):
            break
        share = min(max(rise / (rise - fall), 0.02), 0.98) if rise > 0 > fall else 0.5
        share = low + (high - low) * (0.5 if rise == steep or fall == -steep else share)
        vol = np.sqrt(max(variance + share * variance_change, 0.0))
        rate = growth + share * growth_change
        tried = integrate(moves, date, rate, vol, level, pieces, slot, scratch)
        best = tried if tried[0] > best[0] else best
        climbing = tried[1] * shift + tried[2] * variance_change > 0
        if (climbing and (fall < 0 or tried[0] > start[0])) or (rise < 0 and tried[0] < end[0]):
            low = share
            start = tried
        else:
            high = share
            end = tried
    return max(top, best[0]), best[1]


@routine
def scan(
    hull: Hull, date: int, level: float, pieces: Pieces, slot: int, scratch: Floats, out: Floats
) -> None:
    """out[band] = the maximum of C at a level, and its slope. The last row is over all bands."""
    if slot == ENDED:
        for band in range(out.shape[0]):
            out[band, 0] = out[band, 1] = 0.0
        return
    moves = hull.moves
    length = hull.moves.lengths[date]
    spread = 0.0
    after = dropped(hull, date, level)
    level, moving = after, level > hull.drops[date] or not moves.lognormal
    for growth in moves.growth[date]:
        spread = max(spread, 2 * abs(growth - moves.growth[date, 0]))
    for band in range(out.shape[0]):
        out[band, 0] = NEVER
    previous = 0.0, 0.0, 0.0
    for point in range(moves.vols.shape[1]):
        here = continuation(moves, date, point, level, pieces, slot, scratch)
        value = here[0]
        slope = here[1]
        if point > 0:
            value, slope = _along_edge(
                moves, point, date, level, pieces, slot, scratch, previous, here
            )
        slope *= moving
        # Margins for controls just outside the hull, and those inside at a band's least variance.
        value += hull.slack[date] * (abs(here[1] * level) * length * moves.lognormal + abs(here[2]))
        value += 0.25 * max(-here[2], 0.0) * length * spread**2
        for band in range(hull.bands[date, point, 0], hull.bands[date, point, 1]):
            if value > out[band, 0]:
                out[band, 0], out[band, 1] = value, slope
        if value > out[-1, 0]:
            out[-1, 0], out[-1, 1] = value, slope
        previous = here


@kernel
def residual_ceilings(
    hull: Hull,
    date: int,
    edges: Floats,
    terms: Terms,
    slot: int,
    scratch: Floats,
    ends: Floats,
    out: Floats,
) -> None:
    """out[cell] = the residual's ceiling in each band, and then that of exercise.

    The edges must include the slot's breaks and its date's kinks. `ends` is scratch,
    (2, band + 1, 2).
    """
    values, acts, _ = terms
    left = ends[0]
    right = ends[1]
    bands = hull.limits.shape[1] - 1
    scanned = -1  # the interval between kinks that `right` is for
    for cell in range(edges.size - 1):
        width = edges[cell + 1] - edges[cell]
        if width == 0:
            for band in range(bands + 1):
                out[cell, band] = NEVER
            continue
        left, right = right, left
        inset = _INSET * width if hull.limits[date, 0] == 0 or hull.drops[date] != 0 else 0.0
        low = edges[cell] + inset
        high = edges[cell + 1] - inset
        interval = interval_of(acts, slot, edges[cell])
        successor = acts.successors[slot, interval]
        if interval != scanned or inset > 0:
            scan(hull, date, low, values, successor, scratch, left)
        scan(hull, date, high, values, successor, scratch, right)
        scanned = interval
        piece, offset = locate(values, slot, edges[cell])
        first = cubic(values, slot, piece, 0, offset + inset)
        last = cubic(values, slot, piece, 0, offset + width - inset)
        start, start_slope = _excess(acts.cash, slot, interval, low, first)
        end, end_slope = _excess(acts.cash, slot, interval, high, last)
        overall = np.inf
        for band in range(bands, -1, -1):
            inputs = (
                start + left[band, 0],
                (start_slope + left[band, 1]) * width,
                end + right[band, 0],
                (end_slope + right[band, 1]) * width,
            )
            top = max(_top(*inputs), _ripple(*inputs)) + _UNSEEN * abs(first[0])
            out[cell, band] = min(top, overall)
            overall = out[cell, bands]
        start, start_slope = _excess(acts.exercise, slot, interval, low, first)
        end, end_slope = _excess(acts.exercise, slot, interval, high, last)
        inputs = start, start_slope * width, end, end_slope * width
        out[cell, bands] = max(_top(*inputs), _ripple(*inputs))


@inlined
def _excess(
    lines: Floats, slot: int, interval: int, level: float, value: tuple[float, float]
) -> tuple[float, float]:
    """An amount less a value, and the slope of that."""
    return on_line(lines, slot, interval, level) - value[0], lines[slot, interval, 1] - value[1]
