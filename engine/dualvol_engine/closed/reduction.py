"""Exact reductions of a claim on many assets to a control problem in one underlying U.

Under a constant control, U is lognormal (or normal), and the control matters only through the
growth rate of its mean and its variance rate.
"""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.correlation import Correlation
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats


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
        if self.in_first_asset:
            return float(self.market.spot[0] * np.exp(-self.market.dividend[0] * time))
        return float(np.exp(-self.market.rate * time))

    def rates(self, sigma: Floats, correlation: Correlation) -> tuple[float, float]:
        """The growth rate of E U, and the variance rate of log U (of U, if normal)."""
        products = correlation.times(self.loadings * sigma)
        variance = float(self.loadings * sigma @ products)
        if not self.market.lognormal:
            return float(self.market.carry[0]), variance
        growth = self.loadings @ (self.market.carry - sigma**2 / 2) + variance / 2
        return float(growth + self.in_first_asset * sigma[0] * products[0]), variance


def reduce_claim(market: Market, claim: Claim) -> Reduction | None:
    """The reduction, or None if the underlying is not a Markov state by itself."""
    if not market.lognormal or claim.underlying in ("geometric", "outperformer"):
        return Reduction(market, claim.exponents, in_first_asset=claim.pays_in_first_asset)
    held = claim.weights != 0
    if claim.underlying == "basket" and held.sum() == 1 and claim.weights.sum() > 0:
        return Reduction(market, held.astype(float), scale=float(claim.weights.sum()))
    return None
