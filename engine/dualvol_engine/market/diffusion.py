"""The law of one step of the prices, on each of n paths."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from dualvol_engine.market.chosen import Chosen
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats, Ints

_LEAST_DEVIATION = 1e-30  # so that ratios of variances are defined with no volatility


@dataclass(frozen=True)
class Diffusion:
    growth: Floats  # (n, asset): the next prices' means, over the prices
    deviations: Floats  # (n, asset): of the log prices or, if normal, of the prices
    correlation: Chosen
    lognormal: bool

    @classmethod
    def of(cls, period: Period, length: float, sigma: Floats, correlation: Chosen) -> "Diffusion":
        """A normal step's variance is σ²∫exp(2·carry·t)dt."""
        span = length if period.lognormal else length * exprel(2 * period.carry * length)
        growth = np.broadcast_to(np.exp(period.carry * length), sigma.shape)
        return cls(growth, floored(sigma * np.sqrt(span)), correlation, period.lognormal)

    def pick(self, rows: Ints) -> "Diffusion":
        own = self.correlation.pick(rows)
        return Diffusion(self.growth[rows], self.deviations[rows], own, self.lognormal)

    def moved(self, prices: Floats, normals: Floats) -> Floats:
        """Exactly, by correlated normals."""
        means = prices * self.growth
        if not self.lognormal:
            return means + self.deviations * normals
        return np.asarray(means * np.exp(self.deviations * (normals - self.deviations / 2)))

    def drifts(self, prices: Floats) -> Floats:
        """The mean changes in the log prices or, if normal, in the prices."""
        if self.lognormal:
            return np.asarray(np.log(self.growth) - self.deviations**2 / 2)
        return prices * (self.growth - 1)

    def covariances(self, weights: Floats) -> Floats:
        """Of each of those changes with their sum by the weights, (n, asset)."""
        return self.deviations * self.correlation.times(self.deviations * weights)


def floored(deviations: Floats) -> Floats:
    return np.maximum(deviations, _LEAST_DEVIATION)
