"""Solves on three meshes, and extrapolates."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.closed.frontier import trace_frontier
from dualvol_engine.closed.reduction import reduce_claim
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.pde.one_factor import solve_one_factor
from dualvol_engine.pde.two_factor import solve_two_factor

_LEVELS = range(3)
_SLOWEST_RATIO, _FASTEST_RATIO = 1.5, 4.0  # by which the error shrinks when the mesh is halved


@dataclass(frozen=True)
class Solution:
    value: float
    error: float  # an estimate
    delta: Floats
    steps: int  # in time, on the finest mesh


def solvable(market: Market, claim: Claim) -> bool:
    return market.assets == 2 or reduce_claim(market, claim) is not None


def solve_pde(market: Market, claim: Claim, loss_rate: float = 0.0) -> Solution:
    reduction = reduce_claim(market, claim)
    if reduction is None:
        return extrapolate([solve_two_factor(market, claim, loss_rate, k) for k in _LEVELS])
    rates = np.maximum(trace_frontier(reduction).corners, [-np.inf, 0])
    return extrapolate([solve_one_factor(reduction, rates, claim, loss_rate, k) for k in _LEVELS])


def extrapolate(solutions: list[tuple[float, Floats, int]]) -> Solution:
    """Richardson's rule at the observed order. The error is the larger of its correction and the
    last change, or what the change before that predicts for it."""
    (coarse, _, _), (middle, _, _), (fine, delta, steps) = solutions
    earlier, last = middle - coarse, fine - middle
    ratio = float(np.clip(earlier / last, _SLOWEST_RATIO, _FASTEST_RATIO)) if last else 2.0
    correction = last / (ratio - 1) if earlier * last > 0 else 0.0
    error = max(abs(correction), abs(last), abs(earlier) / _FASTEST_RATIO, 1e-9 * abs(fine))
    return Solution(fine + correction, error, delta, steps)
