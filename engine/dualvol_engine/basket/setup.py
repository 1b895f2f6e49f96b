"""Turns a market and a claim into the arrays that the basket kernels read."""

import numpy as np

from dualvol_engine.basket.continuation import Basket, Scenario
from dualvol_engine.basket.correlations import Matrices
from dualvol_engine.basket.policy import Starts
from dualvol_engine.basket.selection import FACTORS, features_for
from dualvol_engine.design import Design
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.correlation import Correlation, pack
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.search.quadratic import ascend, empty_quadratic
from dualvol_engine.splines.knots import Motion


def forward_weights(market: Market, claim: Claim, times: Floats) -> Floats:
    """(date, asset). If only maturity matters, the underlying is the basket's forward to it,
    which has no drift whatever the dividends."""
    left = (claim.maturity - times) * (not claim.has_events and not claim.has_memory)
    return claim.weights * np.exp(np.outer(left, market.carry))


def set_up(
    market: Market,
    claim: Claim,
    times: Floats,
    design: Design,
    matrices: Matrices,
    degree: int,
) -> tuple[Basket, Starts, Motion]:
    weights, correlations = forward_weights(market, claim, times), matrices.correlations
    held, long_only = weights[0] * market.spot, bool(np.all(claim.weights >= 0))
    last = len(correlations) - 1
    calm = _extreme_controls(market, correlations[0], held, -1)[:1]
    wild = _extreme_controls(market, correlations[last], held, 1)[::-1]
    vols = [
        float(np.sqrt(max(sigma * held @ each.times(sigma * held), 0)))
        for sigma, each in ((calm[0], correlations[0]), (wild[-1], correlations[last]))
    ]
    if long_only:
        growth = np.log(
            weights[-1] * np.exp(market.carry * claim.maturity) @ market.spot / held.sum()
        )
        motion = Motion(
            held.sum(), True, growth / claim.maturity, vols[0] / held.sum(), vols[-1] / held.sum()
        )
    else:  # a hedged basket comes unhedged as its assets move
        gross = float(np.abs(held) @ market.vol_max)
        unhedged = gross * market.vol_max.max() * np.sqrt(claim.maturity)
        motion = Motion(held.sum(), False, 0.0, vols[0], float(np.hypot(vols[-1], unhedged)))
    move = motion.vol_high * np.sqrt(claim.maturity) * (held.sum() if long_only else 1)
    size = max(abs(leg.quantity) * (1 if leg.jumps else move) for leg in claim.legs)
    kept = slice(None if market.uncertain else 1)
    starts = Starts(
        np.vstack([calm, wild])[kept],
        np.array([0, *[last] * len(wild)])[kept],
        float(size / claim.maturity),
    )
    forms, chart = features_for(market, claim, correlations, starts, design, degree)
    scenarios = [
        Scenario(matrix, each.factored(FACTORS), [form.hadamard(matrix) for form in forms])
        for each in correlations
        for matrix in [each.factored()]
    ]
    basket = Basket(
        market.vol_min, market.vol_max, long_only, forms, chart, scenarios, matrices.cover
    )
    return basket, starts, motion


def _extreme_controls(market: Market, correlation: Correlation, held: Floats, sign: int) -> Floats:
    """Volatilities at which sign × the basket's variance today is a local maximum, best first.

    With short holdings, raising one side alone is kept as well: it wins once that side has grown.
    """
    scenarios = pack([correlation])
    form = empty_quadratic(1, scenarios)
    form.exposures[0], form.matrix[0, 0] = held, sign
    low, high, tilt = market.vol_min, market.vol_max, np.zeros(market.assets)
    one_side = np.where([held > 0, held < 0], high, low)
    found = np.vstack([low, high, one_side])
    for sigma in found:
        ascend(form, tilt, scenarios, 0, low, high, 100, 0.0, False, sigma)
    variances = (found * held * correlation.times(found * held)).sum(axis=1)
    best = found[int((sign * variances).argmax())]
    others = one_side[: 2 * bool(held.min() < 0 < held.max())]
    return np.array([best, *(each for each in others if not np.array_equal(each, best))])
