"""How the value depends on each asset's band.

The policy is optimal, so moving an end of a band changes the value only through the steps that sit
at that end (the envelope theorem). One set of paths gives all the assets' sensitivities.
"""

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.trade_scheme import TradeScheme

_AT_AN_END = 1e-6  # of the highest volatility


def band_sensitivities(
    scheme: TradeScheme, coefficients: Floats, rng: np.random.Generator, paths: int
) -> Floats:
    """(3, path, asset): the value's slopes in vol_min and in vol_max, and what it loses, to first
    order, if the band closes on its middle."""
    fitted, dynamics, parts = scheme.all_fitted(coefficients), scheme.dynamics, []
    periods = scheme.trade.market.steps(scheme.times)
    for noise in scheme.noise(rng, paths):
        totals = np.zeros((3, len(noise), len(scheme.spot)))
        for visit in scheme.visits(fitted, noise):
            date, market, controls = visit.date, periods[visit.date], visit.controls
            settled = scheme.settle(date, visit.states).states
            vegas = dynamics.vegas(date, fitted[date + 1], settled, controls[:, :-1])
            vegas *= (visit.weights * visit.step.discounts[:, 0])[:, None]
            sigma, near = scheme.reported(date, controls), _AT_AN_END * market.vol_max
            low = np.minimum(vegas, 0) * (sigma <= market.vol_min + near)
            high = np.maximum(vegas, 0) * (sigma >= market.vol_max - near)
            totals += [low, high, (high - low) * (market.vol_max - market.vol_min) / 2]
        parts.append(totals)
    return np.concatenate(parts, axis=1)
