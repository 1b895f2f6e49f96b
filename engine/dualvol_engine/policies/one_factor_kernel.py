"""The kernels that find a reduced underlying's best control, and the value's slopes there."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import rank
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.processes.one_factor.law import Moves, continuation

_UNKNOWN, _ROUGH = -1, -2  # in place of a control


@routine
def _climb(
    moves: Moves,
    date: int,
    level: float,
    pieces: Pieces,
    slot: int,
    scratch: Floats,
    control: int,
    start: tuple[float, float, float],
    curvature: float,
    trust: float,
) -> tuple[int, float]:
    """Move to the best control of a model that is quadratic in the variance, while that gains."""
    value, delta, vega = start
    growth = moves.growth[date]
    vols = moves.vols[date]
    for _ in range(6):
        candidate = control
        promise = 1e-13 * abs(value)
        by_growth = delta * level * moves.lengths[date]
        for other in range(growth.size):
            more = vols[other] ** 2 - vols[control] ** 2
            gain = by_growth * (growth[other] - growth[control]) + more * (
                vega + 0.5 * curvature * more
            )
            if gain > promise and abs(more) <= trust:
                candidate = other
                promise = gain
        if candidate == control:
            break
        tried = continuation(moves, date, candidate, level, pieces, slot, scratch)
        more = vols[candidate] ** 2 - vols[control] ** 2
        if more != 0:
            curvature = min(0.0, (tried[2] - vega) / more)
        if tried[0] > value:
            control = candidate
            value, delta, vega = tried
        else:
            trust = abs(more) / 2
    return control, value


@routine
def best_control(
    moves: Moves, date: int, level: float, pieces: Pieces, slot: int, scratch: Floats
) -> tuple[int, float]:
    """The control to follow and its continuation value.

    On a wide band the value can have several peaks in the variance. So unless it is nearly linear
    from end to end, each pair of rungs that points inward is climbed, as is the best rung.
    """
    rungs = moves.rungs[date]
    vols = moves.vols[date]
    inputs = date, level, pieces, slot, scratch
    at_highest = continuation(moves, date, rungs[-1], level, pieces, slot, scratch)
    spread = vols[rungs[-1]] ** 2 - vols[rungs[0]] ** 2
    if spread == 0:
        return _climb(moves, *inputs, rungs[-1], at_highest, 0.0, np.inf)
    lower = continuation(moves, date, rungs[0], level, pieces, slot, scratch)
    slope = (at_highest[0] - lower[0]) / spread
    linear = abs(at_highest[2] - slope) + abs(lower[2] - slope) <= 0.5 * abs(slope) + 1e-12 * abs(
        at_highest[0]
    )
    if linear and moves.steady[date] and min(at_highest[2] * slope, lower[2] * slope) > 0:
        return (rungs[-1], at_highest[0]) if slope > 0 else (rungs[0], lower[0])
    stride = rungs.size - 1 if linear else 1
    top = rungs[0]
    at_top = lower
    best = rungs[0]
    most = -np.inf
    for rung in range(stride, rungs.size, stride):
        low = rungs[rung - stride]
        high = rungs[rung]
        upper = at_highest
        if rung < rungs.size - 1:
            upper = continuation(moves, date, high, level, pieces, slot, scratch)
        if upper[0] >= at_top[0]:
            top = high
            at_top = upper
        spread = vols[high] ** 2 - vols[low] ** 2
        if lower[2] > 0 > upper[2] and spread > 0:
            control, start = (low, lower) if lower[0] > upper[0] else (high, upper)
            curvature = (upper[2] - lower[2]) / spread
            control, value = _climb(moves, *inputs, control, start, curvature, spread)
            if value > most:
                best = control
                most = value
        lower = upper
    if at_top[0] > most:
        return _climb(moves, *inputs, top, at_top, 0.0, np.inf)
    return best, most


@routine
def _control_of_span(
    moves: Moves, date: int, level: float, pieces: Pieces, scratch: Floats, at_breaks: Ints
) -> int:
    """The control that is best at both ends of the level's span, or else _UNKNOWN.

    A cubic's curvature is linear, so between two smooth breaks it has no room to switch twice.
    """
    above = rank(pieces.breaks[0], pieces.used[0], level)
    if not 0 < above < pieces.used[0] or _ROUGH in (at_breaks[above - 1], at_breaks[above]):
        return _UNKNOWN
    for at in (above - 1, above):
        if at_breaks[at] == _UNKNOWN:
            at_breaks[at] = best_control(moves, date, pieces.breaks[0, at], pieces, 0, scratch)[0]
    return int(at_breaks[above]) if at_breaks[above - 1] == at_breaks[above] else _UNKNOWN


@kernel
def choose_all(
    moves: Moves,
    date: int,
    levels: Floats,
    next_value: Pieces,
    scratch: Floats,
    at_breaks: Ints,
    controls: Floats,
    values: Floats,
) -> None:
    """If the levels share one spline, `at_breaks` may be scratch for each of its breaks, and the
    levels of a span then share a search. Otherwise it is empty. `values` may be empty too."""
    if at_breaks.size:
        for at in range(at_breaks.size):
            at_breaks[at] = _UNKNOWN
        for at in next_value.rough[0]:
            at_breaks[max(at, 0)] = _ROUGH
    for at in range(levels.size):
        inputs = levels[at], next_value, at % next_value.used.size, scratch
        control = _UNKNOWN
        value = 0.0
        if at_breaks.size:
            control = _control_of_span(moves, date, levels[at], next_value, scratch, at_breaks)
        if control == _UNKNOWN:
            control, value = best_control(moves, date, *inputs)
        elif values.size:
            value = continuation(moves, date, control, *inputs)[0]
        controls[at] = control
        if values.size:
            values[at] = value


@kernel
def slopes_all(
    moves: Moves,
    date: int,
    levels: Floats,
    controls: Ints,
    next_value: Pieces,
    scratch: Floats,
    out: Floats,
) -> None:
    """(n, 2): of the continuation value, in the growth and in the variance."""
    for at in range(levels.size):
        slot = at % next_value.used.size
        _, delta, vega = continuation(
            moves, date, controls[at], levels[at], next_value, slot, scratch
        )
        out[at, 0], out[at, 1] = delta * levels[at] * moves.lengths[date], vega
