"""The zones in which the best control passes from one extreme of variance to the other.

The value has a kink in each, rounded only over a small part of one step's deviation. A smooth
spline misses that by an amount which the dual collects at every date. Double knots at the two
ends of the zone, and a few between them, do not.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.bases.splines.acts import ENDED, NEVER, Acts, interval_of, on_line
from dualvol_engine.market.market import WORTHLESS
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.splines.basis import distinct
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.processes.one_factor.law import Moves, continuation

Flags: TypeAlias = NDArray[np.bool_]

KNOTS_PER_ZONE = 5  # beside a jump, most of the control's change is in a small part of its zone
_NEGLIGIBLE = 1e-6  # a kink this much weaker than the control's largest effect is noise
_ROUNDING = 1e-12  # of the value: so is one this weak, as where the control has no effect at all
_NARROWEST, _WIDEST = 0.01, 2.0  # spans, on each side of the zone's middle
_SHORTEST = 0.05  # of a span: a part that is shorter has no samples, and follows its neighbours
_INSET = 1e-6  # of a span: keeps its end on its own side of a jump
_FALSE_POSITIONS = 4  # steps toward a boundary of exercise
_SECANTS = 4  # and toward an end of a zone
_CONVERGED = 1e-4  # of the range of a root: a secant through closer points is mostly rounding
_SAMPLE_SHARES = (np.arange(4) + 0.5) / 4  # of a span: as many as determine a cubic
_GAIN, _LOW_RATE, _HIGH_RATE = range(3)


class _Date(NamedTuple):
    moves: Moves
    step: int
    acts: Acts
    drop: float  # its dividend
    next_value: Pieces
    scratch: Floats
    breaks: Floats
    rough: Ints


class _Comparison(NamedTuple):
    """Of the two extremes of variance, at one level."""

    gain: float  # C(max variance) − C(min variance)
    low_rate: float  # the derivative of C along the line between those controls, at each end
    high_rate: float
    value: float  # the larger C
    premium: float  # of waiting over exercise


def find_switches(
    moves: Moves, date: int, knots: Floats, acts: Acts, drop: float, next_value: Pieces, out: Floats
) -> None:
    """Into `out`, (state, knot), go the double knots of as many zones as there are, or room for.

    The boundaries of early exercise are kinks too, and come first, as zones of almost no width.
    """
    breaks, rough = distinct(knots)
    scratch = window_scratch(next_value)
    own = _Date(moves, date, acts, float(drop), next_value, scratch, breaks, rough)
    gains, premiums = np.empty((2, len(breaks) - 1, 2))
    _find(own, gains, premiums, np.empty(len(gains)), np.empty(len(gains), np.bool_), out)


@kernel
def _find(
    date: _Date, gains: Floats, premiums: Floats, strengths: Floats, taken: Flags, out: Floats
) -> None:
    """All but the first and the last are scratch, with a row for each span."""
    for state in range(len(out)):
        largest = _compare_spans(date, state, gains, premiums)
        for span in range(taken.size):
            taken[span] = span == 0 or span == taken.size - 1
        zones = out.shape[1] // KNOTS_PER_ZONE
        count = 0
        if date.acts.exercise[state, 0, 0] > NEVER:
            _crossings(premiums, taken, zones, 0.0, strengths)
            for span in range(taken.size):
                if strengths[span] < 0:
                    count += _boundary(date, state, span, premiums[span], out[state, count:])
                    zones -= 1
        _crossings(gains, taken, zones, _ROUNDING * largest, strengths)
        for span in range(taken.size):
            if strengths[span] < 0:
                count += _zone(date, state, span, gains[span], out[state, count:])


@routine
def _compare_spans(date: _Date, state: int, gains: Floats, premiums: Floats) -> float:
    """At both ends of each span. Returns the size of the largest value."""
    breaks = date.breaks
    largest = 0.0
    for at in range(breaks.size):
        found = _compare(date, state, breaks[at])
        largest = max(largest, abs(found.value))
        for side in range(at == breaks.size - 1, 1 + (at > 0)):
            gains[at - side, side] = found.gain
            premiums[at - side, side] = found.premium
    for at in date.rough[1:-1]:
        inset = _INSET * (breaks[at] - breaks[at - 1])
        for side, level in enumerate((breaks[at] + inset, breaks[at] - inset)):
            found = _compare(date, state, level)
            gains[at - side, side] = found.gain
            premiums[at - side, side] = found.premium
    return largest


@routine
def _compare(date: _Date, state: int, level: float) -> _Comparison:
    moves, step, acts, drop, next_value, scratch, _, _ = date
    interval = interval_of(acts, state, level)
    premium = on_line(acts.cash, state, interval, level)
    premium -= on_line(acts.exercise, state, interval, level)
    successor = acts.successors[state, interval]
    if successor == ENDED:
        return _Comparison(0.0, 0.0, 0.0, 0.0, premium)
    level = max(level - drop, WORTHLESS * level) if moves.lognormal else level - drop
    min_variance = moves.rungs[step, 0]
    max_variance = moves.rungs[step, -1]
    low = continuation(moves, step, min_variance, level, next_value, successor, scratch)
    high = continuation(moves, step, max_variance, level, next_value, successor, scratch)
    growth = moves.growth[step]
    shift = level * moves.lengths[step] * (growth[max_variance] - growth[min_variance])
    variance_change = moves.vols[step, max_variance] ** 2 - moves.vols[step, min_variance] ** 2
    value = max(high[0], low[0])
    return _Comparison(
        high[0] - low[0],
        low[1] * shift + low[2] * variance_change,
        high[1] * shift + high[2] * variance_change,
        value,
        premium + value,
    )


@routine
def _crossings(values: Floats, taken: Flags, most: int, noise: float, strengths: Floats) -> None:
    """Takes the spans with the steepest changes of sign, among those not yet taken.

    It marks them by a negative strength. `values` is (span, end).
    """
    least = noise
    for span in range(taken.size):
        start = values[span, 0]
        end = values[span, 1]
        least = max(least, _NEGLIGIBLE * abs(start))
        strengths[span] = abs(end - start) if start * end < 0 and not taken[span] else 0.0
    for _ in range(most):
        span = 0
        for other in range(taken.size):
            span = other if strengths[other] > strengths[span] else span
        if strengths[span] <= least:
            return
        strengths[span] = -1.0
        taken[span] = True


@routine
def _boundary(date: _Date, state: int, span: int, premiums: Floats, out: Floats) -> int:
    """The knots around the boundary of exercise in a span. Returns how many."""
    low = root = date.breaks[span]
    high = date.breaks[span + 1]
    below = premiums[0]
    above = premiums[1]
    for _ in range(_FALSE_POSITIONS):
        root = low + (high - low) * below / (below - above)
        premium = _compare(date, state, root).premium
        if premium * below > 0:
            low, below = root, premium
        else:
            high, above = root, premium
    return _cover(date, span, root, root, out)


@routine
def _zone(date: _Date, state: int, span: int, gains: Floats, out: Floats) -> int:
    """The knots of a switch in a span. Returns how many."""
    start = date.breaks[span]
    width = date.breaks[span + 1] - start
    slope = (gains[1] - gains[0]) / width
    low, high = _smooth_around(date, span)
    middle = start - gains[0] / slope
    middle = _root(date, state, _GAIN, middle, slope, max(start, low), min(start + width, high))
    found = _compare(date, state, middle)
    if found.low_rate <= found.high_rate:
        return _cover(date, span, middle, middle, out)
    # C is concave in the control, whose optimum is then interior until one rate changes sign.
    low = max(middle - _WIDEST * width, low)
    high = min(middle + _WIDEST * width, high)
    first = _root(date, state, _LOW_RATE, middle, slope, low, high)
    second = _root(date, state, _HIGH_RATE, middle, slope, low, high)
    return _cover(date, span, min(first, second), max(first, second), out)


@routine
def _smooth_around(date: _Date, span: int) -> tuple[float, float]:
    """The levels just inside the nearest repeated knots on each side of a span."""
    breaks = date.breaks
    above = 1
    while date.rough[above] <= span:
        above += 1
    inset = _INSET * (breaks[span + 1] - breaks[span])
    return breaks[date.rough[above - 1]] + inset, breaks[date.rough[above]] - inset


@routine
def _cover(date: _Date, span: int, start: float, end: float, out: Floats) -> int:
    """Even knots over a zone, but for any that a repeated knot can serve for. Returns how many."""
    width = date.breaks[span + 1] - date.breaks[span]
    low, high = _smooth_around(date, span)
    start -= _NARROWEST * width
    end += _NARROWEST * width
    room = 2 * _SHORTEST * width
    parts = min(max(int((end - start) / room), 1), KNOTS_PER_ZONE - 1)
    count = 0
    for part in range(parts + 1):
        level = start + (end - start) * part / parts
        if low + room < level < high - room:
            out[count] = level
            count += 1
    return count


@routine
def _root(
    date: _Date, state: int, which: int, level: float, slope: float, low: float, high: float
) -> float:
    """Of the gain or one of the rates, by secants from a level and a slope, within limits."""
    last = before = 0.0
    for done in range(_SECANTS):
        found = _compare(date, state, level)
        value = (found.gain, found.low_rate, found.high_rate)[which]
        if done and (value - before) * (level - last) * slope > 0:
            slope = (value - before) / (level - last)
        last = level
        before = value
        level = min(max(level - value / slope, low), high)
        if abs(level - last) < _CONVERGED * (high - low):
            break
    return level


def zone_samples(knots: Floats, switched: Floats) -> Floats:
    """Levels in each span that a switch has added. Training states were drawn without them."""
    out = np.empty((len(switched), len(_SAMPLE_SHARES)))
    return out[: _sample(knots, switched, out)].ravel()


@kernel
def _sample(knots: Floats, switched: Floats, out: Floats) -> int:
    count = 0
    for at in range(3, switched.size - 4):
        start = switched[at]
        width = switched[at + 1] - start
        above = rank(knots, knots.size - 4, start)
        same = start == knots[above - 1] and switched[at + 1] == knots[above]
        if not same and width > _SHORTEST * (knots[above] - knots[above - 1]):
            for k in range(out.shape[1]):
                out[count, k] = start + width * _SAMPLE_SHARES[k]
            count += 1
    return count


def with_switches(knots: Floats, ends: Floats) -> Floats:
    """Double knots at the ends, in place of any single knot that would leave a sliver."""
    out = np.concatenate([knots, ends, ends])
    return out[: len(knots) + _insert(knots, np.sort(ends), out)]


@kernel
def _insert(knots: Floats, ends: Floats, out: Floats) -> int:
    """The ends are in order. Returns how many more knots there are."""
    count = done = 0
    for at in range(knots.size):
        knot = knots[at]
        while done < ends.size and ends[done] < knot:
            if ends[done] > knots[0]:
                out[count] = out[count + 1] = ends[done]
                count += 2
            done += 1
        room = min(knot - knots[at - 1], knots[at + 1] - knot) if 0 < at < knots.size - 1 else 0.0
        crowded = False
        for end in ends:
            crowded |= knots[0] < end < knots[-1] and abs(knot - end) < 0.4 * room
        if not crowded:
            out[count] = knot
            count += 1
    return count - knots.size
