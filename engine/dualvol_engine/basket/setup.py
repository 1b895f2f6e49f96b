"""Turns a market and a claim into the arrays that the basket kernels read."""

import numpy as np

from dualvol_engine.basket.feature import Feature
from dualvol_engine.basket.sums import Basket
from dualvol_engine.basket.training import log_variances, scatter_prices
from dualvol_engine.design import Design
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.correlation import Correlation, pack
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.search.quadratic import ascend, empty_quadratic
from dualvol_engine.splines.knots import Motion

_PILOT_PATHS = 256
_TOLERANCE = 1e-6  # of the payoff's size, over the contract's life


def forward_weights(market: Market, claim: Claim, times: Floats) -> Floats:
    """(date, asset). If only maturity matters, the underlying is the basket's forward to it,
    which has no drift whatever the dividends."""
    left = (claim.maturity - times) * (not claim.has_events and not claim.has_memory)
    return claim.weights * np.exp(np.outer(left, market.carry))


def set_up(
    market: Market, claim: Claim, times: Floats, design: Design, correlations: list[Correlation]
) -> tuple[Basket, Motion]:
    weights, lengths = forward_weights(market, claim, times), np.diff(times)
    held, long_only = weights[0] * market.spot, bool(np.all(claim.weights >= 0))
    scenarios = [0, len(correlations) - 1][: 1 + market.uncertain]
    extremes = [
        _extreme_control(market, correlations[scenario], held, sign)
        for scenario, sign in zip(scenarios, (-1, 1), strict=False)
    ]
    starts, vols = map(np.array, zip(*extremes, strict=True))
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
    feature, channels = _feature(market, claim, held, long_only)
    channels = min(channels, 2 if claim.has_memory and long_only else 4)
    centre, scale = design.keep("variance_feature", lambda: feature[-2:])
    feature = feature._replace(centre=centre, scale=scale)
    move = motion.vol_high * np.sqrt(claim.maturity) * (held.sum() if long_only else 1)
    size = max(abs(leg.quantity) * (1 if leg.jumps else move) for leg in claim.legs)
    basket = Basket(
        market.spot,
        market.vol_min,
        market.vol_max,
        lengths,
        weights,
        np.exp(np.outer(lengths, market.carry)),
        pack(correlations),
        feature,
        channels,
        long_only,
        starts,
        np.array(scenarios),
        float(_TOLERANCE * size / claim.maturity),
    )
    return basket, motion


def _extreme_control(
    market: Market, correlation: Correlation, held: Floats, sign: int
) -> tuple[Floats, float]:
    """The volatilities that maximise sign × the basket's variance today, and its volatility."""
    scenarios = pack([correlation])
    form = empty_quadratic(1, scenarios)
    form.exposures[0], form.matrix[0, 0] = held, sign
    low, high, tilt = market.vol_min, market.vol_max, np.zeros(market.assets)
    found = np.vstack([low, high, np.where([held > 0, held < 0], high, low)])
    for sigma in found:
        ascend(form, tilt, scenarios, 0, low, high, 100, 0.0, False, sigma)
    variances = (found * held * correlation.times(found * held)).sum(axis=1)
    best = int((sign * variances).argmax())
    return found[best], float(np.sqrt(max(variances[best], 0)))


def _feature(market: Market, claim: Claim, held: Floats, long_only: bool) -> tuple[Feature, int]:
    """The variance feature, scaled to its training range, and how many powers that range needs."""
    loadings = np.clip(market.correlation.principal_loadings(), -1, 1)
    vols = np.maximum(market.vol_mid, 1e-6)
    floor = 0.0 if long_only else 1e-3 * float(np.sum((held * vols) ** 2))
    specific = vols**2 * np.maximum(1 - loadings**2, 1e-6)
    feature = Feature(loadings * vols, specific, floor, long_only, 0.0, 1.0)
    rng = np.random.default_rng(0)
    *_, prices = scatter_prices(market, np.array([0, claim.maturity]), rng, _PILOT_PATHS)
    logs = log_variances(feature, prices * claim.weights)
    spread = float(logs.std())
    channels = 1 if spread < 1e-5 else 3 if spread < 0.1 else 4
    return feature._replace(centre=float(np.median(logs)), scale=max(4 * spread, 1e-5)), channels
