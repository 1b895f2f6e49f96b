"""One step of a reduced underlying: its continuation value, best control and martingale.

The martingale increment is ΔM = f(U′) − E f(U′), with the expectation exact for the control used.
"""

import math
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.splines.gaussian import expect, window_scratch
from dualvol_engine.splines.pieces import Pieces, evaluate


class Moves(NamedTuple):
    """The law of each step under each of a list of controls."""

    growth: Floats  # (step, control): E U′ / U
    deviation: Floats  # (step, control): of log U′, or of U′ if normal
    lognormal: bool
    calmest: int
    wildest: int


class Scratch(NamedTuple):
    window: Floats
    moments: Floats


def scratch_for(pieces: Pieces) -> Scratch:
    return Scratch(window_scratch(pieces), np.zeros((1, 3)))


def moves_on(times: Floats, rates: Floats, lognormal: bool) -> Moves:
    """`rates` is (control, 2): growth and variance per year."""
    lengths = np.diff(times)[:, None]
    exponent = lengths * rates[:, 0]
    if not lognormal:  # noise early in the step grows with the underlying until its end
        doubled = np.where(exponent == 0, 1e-300, 2 * exponent)
        lengths = lengths * (np.expm1(doubled) / doubled)
    extremes = int(rates[:, 1].argmin()), int(rates[:, 1].argmax())
    return Moves(
        np.exp(exponent), np.sqrt(lengths * np.maximum(rates[:, 1], 0)), lognormal, *extremes
    )


@routine
def continuation(
    moves: Moves, date: int, control: int, level: float, pieces: Pieces, slot: int, scratch: Scratch
) -> tuple[float, float, float]:
    """E f(U′), and its derivatives in `moves.growth` times the level and in the variance."""
    mean, out = level * moves.growth[date, control], scratch.moments
    expect(pieces, slot, mean, moves.deviation[date, control], moves.lognormal, scratch.window, out)
    return out[0, 0], out[0, 1], 0.5 * out[0, 2] * (mean**2 if moves.lognormal else 1.0)


@routine
def best_control(
    moves: Moves, date: int, level: float, pieces: Pieces, slot: int, scratch: Scratch
) -> tuple[int, float]:
    """The control to follow and its continuation value, from two to eight expectations.

    Starts from the better extreme of variance and moves to the best control of a local model,
    which is concave in the variance when the two extremes point at each other.
    """
    control = moves.wildest
    value, delta, vega = continuation(moves, date, control, level, pieces, slot, scratch)
    growth, deviation = moves.growth[date], moves.deviation[date]
    spread, bend = deviation[moves.wildest] ** 2 - deviation[moves.calmest] ** 2, 0.0
    if spread > 0:
        calm = continuation(moves, date, moves.calmest, level, pieces, slot, scratch)
        bend = min(0.0, (vega - calm[2]) / spread)
        if calm[0] > value:
            control, (value, delta, vega) = moves.calmest, calm
    trust = np.inf
    for _ in range(6):
        candidate, promise = control, 1e-13 * abs(value)
        for other in range(growth.size):
            more = deviation[other] ** 2 - deviation[control] ** 2
            gain = delta * level * (growth[other] - growth[control])
            gain += more * (vega + 0.5 * bend * more)
            if gain > promise and abs(more) <= trust:
                candidate, promise = other, gain
        if candidate == control:
            break
        tried = continuation(moves, date, candidate, level, pieces, slot, scratch)
        more = deviation[candidate] ** 2 - deviation[control] ** 2
        if more != 0:
            bend = min(0.0, (tried[2] - vega) / more)
        if tried[0] > value:
            control, (value, delta, vega) = candidate, tried
        else:
            trust = abs(more) / 2
    return control, value


@kernel
def choose_all(
    moves: Moves,
    date: int,
    levels: Floats,
    later: Pieces,
    scratch: Scratch,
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
    scratch: Scratch,
    after: Floats,
    gains: Floats,
) -> None:
    """The next level and −ΔM under each of the controls, (n, option)."""
    for at in range(levels.size):
        for option in range(controls.shape[1]):
            control = int(controls[at, option])
            mean, deviation = (
                levels[at] * moves.growth[date, control],
                moves.deviation[date, control],
            )
            after[at, option] = level = step(mean, deviation, normals[at], moves.lognormal)
            expected = continuation(
                moves, date, control, levels[at], later, at % later.used.size, scratch
            )[0]
            gains[at, option] = expected - evaluate(later, at % later.used.size, level)[0]
