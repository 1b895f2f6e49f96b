"""Exact reductions of a contract on many assets to a control problem in one underlying U.

Under a constant control, U is lognormal (or normal), and the control matters only through the
growth rate of its mean and its variance rate.
"""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.market import Market, Period
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.trades.trade import Trade


@dataclass(frozen=True)
class Reduction:
    """U = scale·Π Xⱼ^loadingⱼ for lognormal assets, and Σ loadingⱼ·Xⱼ for normal ones."""

    market: Market
    loadings: Floats  # (asset,)
    scale: float = 1.0
    # The payoff is in units of the first asset, which is then the numeraire.
    in_first_asset: bool = False

    def underlying(self, prices: Floats) -> Floats:
        """`prices` is (..., asset)."""
        if self.market.lognormal:
            return self.scale * np.prod(prices**self.loadings, axis=-1)
        return prices @ self.loadings

    def discount(self, time: float) -> float:
        """Today's value of one unit of payoff at `time`."""
        forward = self.market.spot[0] * self.market.growth(0, time)[0] if self.in_first_asset else 1
        return float(forward * self.market.discount(time))

    def drop(self, dividends: Floats) -> float:
        return float(self.scale * self.loadings @ dividends)

    def carry(self, period: Period) -> float:
        """The part of U's growth rate that no control changes."""
        return float(self.loadings @ period.carry if period.lognormal else period.carry[0])

    def rates(self, sigma: Floats, correlation: Correlation) -> tuple[float, float]:
        """The rest of the growth rate of E U, and the variance rate of log U (of U, if normal)."""
        products = correlation.times(self.loadings * sigma)
        variance = float(self.loadings * sigma @ products)
        if not self.market.lognormal:
            return 0.0, variance
        growth = (variance - self.loadings @ sigma**2) / 2
        return float(growth + self.in_first_asset * sigma[0] * products[0]), variance

    def slopes(self, sigma: Floats, correlation: Correlation) -> Floats:
        """(2, asset): the derivatives of `rates` in each volatility."""
        products = correlation.times(self.loadings * sigma)
        variance = 2 * self.loadings * products
        growth = (variance / 2 - self.loadings * sigma) * self.market.lognormal
        if self.in_first_asset:
            first = np.eye(1, len(sigma))[0]
            growth += first * products[0] + sigma[0] * self.loadings * correlation.times(first)
        return np.array([growth, variance])


def reduce_trade(trade: Trade) -> Reduction | None:
    """The reduction, or None if the underlying is not a Markov state by itself."""
    market = trade.market
    contract = trade.contract
    weights = contract.underlying.weights
    held = weights != 0
    if contract.reads_assets:
        return None
    if not market.lognormal:
        return Reduction(market, weights)
    if contract.underlying.is_product:  # a cash dividend's effect on it depends on each price
        paying = np.any(market.dividends[:, held]) and weights[held].tolist() != [1.0]
        return None if paying else Reduction(market, weights, 1.0, contract.in_first_asset)
    if held.sum() == 1 and weights.sum() > 0:
        return Reduction(market, held.astype(float), scale=float(weights.sum()))
    return None
