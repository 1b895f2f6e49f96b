"""The law of one step of a reduced underlying, and the exact expectation of a spline under it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, routine
from dualvol_engine.numerics.splines.gaussian import expect
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.processes.one_factor.ladder import ladder

_RUNG_RATIO = 0.75  # in the logarithm: between the volatilities at which the search starts


class Moves(NamedTuple):
    """The law of each step under each of a list of controls. Short lists repeat their last."""

    lengths: Floats  # (step,)
    roots: Floats  # (step,): the deviation of log U′, or of U′ if normal, per unit of volatility
    growth: Floats  # (step, control): of E U, per year
    vols: Floats  # (step, control)
    lognormal: bool
    rungs: Ints  # (step, rung): controls at a few volatilities, from the lowest to the highest
    steady: Ints  # (step,): whether every control has the same growth


def moves_on(times: Floats, carries: Floats, rates: Sequence[Floats], lognormal: bool) -> Moves:
    """Each step has a carry, and `rates`, (control, 2): the other growth, and the variance."""
    lengths = np.diff(times)
    table = stacked(rates)
    growth = carries[:, None] + table[..., 0]
    vols = np.sqrt(np.maximum(table[..., 1], 0))
    # A normal step's variance is σ²∫exp(2·carry·t)dt.
    spans = lengths if lognormal else lengths * exprel(2 * carries * lengths)
    kinds, which = np.unique(vols, axis=0, return_inverse=True)
    rungs = [
        np.abs(own[:, None] - ladder(own.min(), own.max(), own.max(), _RUNG_RATIO)).argmin(axis=0)
        for own in kinds
    ]
    return Moves(
        lengths=lengths,
        roots=np.sqrt(spans),
        growth=growth,
        vols=vols,
        lognormal=lognormal,
        rungs=stacked(rungs)[which],
        steady=1 * (np.ptp(growth, axis=1) == 0),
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
    factor = math.exp(growth * moves.lengths[date])
    root = moves.roots[date]
    value, delta, gamma = expect(pieces, slot, level * factor, vol * root, moves.lognormal, scratch)
    unit = root * level * factor if moves.lognormal else root
    return value, delta * factor, 0.5 * gamma * unit**2


@inlined
def continuation(
    moves: Moves, date: int, control: int, level: float, pieces: Pieces, slot: int, scratch: Floats
) -> tuple[float, float, float]:
    growth = moves.growth[date, control]
    vol = moves.vols[date, control]
    return integrate(moves, date, growth, vol, level, pieces, slot, scratch)


@inlined
def step(mean: float, deviation: float, normal: float, lognormal: bool) -> float:
    if lognormal:
        return mean * math.exp(deviation * (normal - 0.5 * deviation))
    return mean + deviation * normal
