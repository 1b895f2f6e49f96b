"""One step of a reduced underlying: its continuation value, best control and martingale.

The martingale increment is ΔM = f(U′) − E f(U′), with the expectation exact for the control used.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.splines.gaussian import expect
from dualvol_engine.numerics.splines.pieces import Pieces, evaluate
from dualvol_engine.schemes.one_factor.ladder import ladder

_RUNG_RATIO = 0.75  # in the logarithm: between the volatilities at which the search starts


class Moves(NamedTuple):
    """The law of each step under each of a list of controls. Short lists repeat their last."""

    lengths: Floats  # (step,)
    roots: Floats  # (step,): the deviation of log U′, or of U′ if normal, per unit of volatility
    growth: Floats  # (step, control): of E U, per year
    vols: Floats  # (step, control)
    lognormal: bool
    rungs: Ints  # (step, rung): controls at a few volatilities, from the calmest to the wildest
    steady: Ints  # (step,): whether every control has the same growth


def moves_on(times: Floats, carries: Floats, rates: Sequence[Floats], lognormal: bool) -> Moves:
    """Each step has a carry, and `rates`, (control, 2): the other growth, and the variance."""
    lengths, table = np.diff(times), stacked(rates)
    growth, vols = carries[:, None] + table[..., 0], np.sqrt(np.maximum(table[..., 1], 0))
    spans = lengths if lognormal else lengths * exprel(2 * carries * lengths)  # early noise grows
    kinds, which = np.unique(vols, axis=0, return_inverse=True)
    rungs = [
        np.abs(own[:, None] - ladder(own.min(), own.max(), own.max(), _RUNG_RATIO)).argmin(axis=0)
        for own in kinds
    ]
    return Moves(
        lengths,
        np.sqrt(spans),
        growth,
        vols,
        lognormal,
        stacked(rungs)[which],
        1 * (np.ptp(growth, axis=1) == 0),
    )


def stacked(rows: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One array, in which short rows repeat their last entry."""
    index = np.arange(max(map(len, rows)))
    return np.array(
        [row if len(row) == len(index) else row[np.minimum(index, len(row) - 1)] for row in rows]
    )


@routine
def integrate(
    moves: Moves,
    date: int,
    growth: float,
    vol: float,
    level: float,
    pieces: Pieces,
    slot: int,
    scratch: Floats,
) -> tuple[float, float, float]:
    """E f(U′), and its derivatives in the level and in the variance per year."""
    factor, root = math.exp(growth * moves.lengths[date]), moves.roots[date]
    value, slope, bend = expect(pieces, slot, level * factor, vol * root, moves.lognormal, scratch)
    unit = root * level * factor if moves.lognormal else root
    return value, slope * factor, 0.5 * bend * unit**2


@inlined
def continuation(
    moves: Moves, date: int, control: int, level: float, pieces: Pieces, slot: int, scratch: Floats
) -> tuple[float, float, float]:
    growth, vol = moves.growth[date, control], moves.vols[date, control]
    return integrate(moves, date, growth, vol, level, pieces, slot, scratch)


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
    bend: float,
    trust: float,
) -> tuple[int, float]:
    """Move to the best control of a model that is quadratic in the variance, while that gains."""
    (value, delta, vega), growth, vols = start, moves.growth[date], moves.vols[date]
    for _ in range(6):
        candidate, promise = control, 1e-13 * abs(value)
        by_growth = delta * level * moves.lengths[date]
        for other in range(growth.size):
            more = vols[other] ** 2 - vols[control] ** 2
            gain = by_growth * (growth[other] - growth[control]) + more * (vega + 0.5 * bend * more)
            if gain > promise and abs(more) <= trust:
                candidate, promise = other, gain
        if candidate == control:
            break
        tried = continuation(moves, date, candidate, level, pieces, slot, scratch)
        more = vols[candidate] ** 2 - vols[control] ** 2
        if more != 0:
            bend = min(0.0, (tried[2] - vega) / more)
        if tried[0] > value:
            control, (value, delta, vega) = candidate, tried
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
    rungs, vols, inputs = moves.rungs[date], moves.vols[date], (date, level, pieces, slot, scratch)
    wild = continuation(moves, date, rungs[-1], level, pieces, slot, scratch)
    spread = vols[rungs[-1]] ** 2 - vols[rungs[0]] ** 2
    if spread == 0:
        return _climb(moves, *inputs, rungs[-1], wild, 0.0, np.inf)
    lower = continuation(moves, date, rungs[0], level, pieces, slot, scratch)
    slope = (wild[0] - lower[0]) / spread
    linear = abs(wild[2] - slope) + abs(lower[2] - slope) <= 0.5 * abs(slope) + 1e-12 * abs(wild[0])
    if linear and moves.steady[date] and min(wild[2] * slope, lower[2] * slope) > 0:
        return (rungs[-1], wild[0]) if slope > 0 else (rungs[0], lower[0])
    stride = rungs.size - 1 if linear else 1
    top, at_top, best, most = rungs[0], lower, rungs[0], -np.inf
    for rung in range(stride, rungs.size, stride):
        low, high, upper = rungs[rung - stride], rungs[rung], wild
        if rung < rungs.size - 1:
            upper = continuation(moves, date, high, level, pieces, slot, scratch)
        if upper[0] >= at_top[0]:
            top, at_top = high, upper
        spread = vols[high] ** 2 - vols[low] ** 2
        if lower[2] > 0 > upper[2] and spread > 0:
            control, start = (low, lower) if lower[0] > upper[0] else (high, upper)
            bend = (upper[2] - lower[2]) / spread
            control, value = _climb(moves, *inputs, control, start, bend, spread)
            if value > most:
                best, most = control, value
        lower = upper
    if at_top[0] > most:
        return _climb(moves, *inputs, top, at_top, 0.0, np.inf)
    return best, most


@kernel
def choose_all(
    moves: Moves,
    date: int,
    levels: Floats,
    later: Pieces,
    scratch: Floats,
    controls: Floats,
    values: Floats,
) -> None:
    for at in range(levels.size):
        controls[at], values[at] = best_control(
            moves, date, levels[at], later, at % later.used.size, scratch
        )


@inlined
def step(mean: float, deviation: float, normal: float, lognormal: bool) -> float:
    if lognormal:
        return mean * math.exp(deviation * (normal - 0.5 * deviation))
    return mean + deviation * normal


@kernel
def advance_all(
    moves: Moves,
    date: int,
    levels: Floats,
    controls: Floats,
    normals: Floats,
    later: Pieces,
    scratch: Floats,
    after: Floats,
    gains: Floats,
) -> None:
    """The next level and −ΔM under each of the controls, (n, option)."""
    for at in range(levels.size):
        for option in range(controls.shape[1]):
            control = int(controls[at, option])
            mean = levels[at] * math.exp(moves.growth[date, control] * moves.lengths[date])
            deviation = moves.vols[date, control] * moves.roots[date]
            after[at, option] = level = step(mean, deviation, normals[at], moves.lognormal)
            expected = continuation(
                moves, date, control, levels[at], later, at % later.used.size, scratch
            )[0]
            gains[at, option] = expected - evaluate(later, at % later.used.size, level)[0]


@kernel
def slopes_all(
    moves: Moves,
    date: int,
    levels: Floats,
    controls: Ints,
    later: Pieces,
    scratch: Floats,
    out: Floats,
) -> None:
    """(n, 2): of the continuation value, in the growth and in the variance."""
    for at in range(levels.size):
        slot = at % later.used.size
        _, delta, vega = continuation(moves, date, controls[at], levels[at], later, slot, scratch)
        out[at, 0], out[at, 1] = delta * levels[at] * moves.lengths[date], vega
