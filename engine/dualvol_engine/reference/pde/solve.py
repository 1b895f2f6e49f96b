"""Solves on three meshes, and extrapolates."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.one_factor.frontier import Frontiers
from dualvol_engine.processes.one_factor.reduction import reduce_trade
from dualvol_engine.reference.pde.one_factor import solve_one_factor
from dualvol_engine.reference.pde.two_factor import solve_two_factor
from dualvol_engine.trades.trade import Trade

_LEVELS = range(3)
_SLOWEST_RATIO, _FASTEST_RATIO = 1.5, 4.0  # by which the error shrinks when the mesh is halved


@dataclass(frozen=True)
class Solution:
    value: float
    error: float  # an estimate
    delta: Floats
    steps: int  # in time, on the finest mesh


def solvable(trade: Trade) -> bool:
    """For a contract that only pays at maturity."""
    return trade.market.assets == 2 or reduce_trade(trade) is not None


def solve_pde(trade: Trade) -> Solution:
    reduction = reduce_trade(trade)
    if reduction is None:
        return extrapolate([solve_two_factor(trade, level) for level in _LEVELS])
    frontiers = Frontiers(reduction)
    return extrapolate([solve_one_factor(trade, frontiers, level) for level in _LEVELS])


def extrapolate(solutions: list[tuple[float, Floats, int]]) -> Solution:
    """Richardson's rule at the observed order. The error is the larger of its correction and the
    last change, or what the change before that predicts for it."""
    (coarse, _, _), (middle, _, _), (fine, delta, steps) = solutions
    earlier = middle - coarse
    last = fine - middle
    ratio = float(np.clip(earlier / last, _SLOWEST_RATIO, _FASTEST_RATIO)) if last else 2.0
    correction = last / (ratio - 1) if earlier * last > 0 else 0.0
    error = max(abs(correction), abs(last), abs(earlier) / _FASTEST_RATIO, 1e-9 * abs(fine))
    return Solution(fine + correction, error, delta, steps)
