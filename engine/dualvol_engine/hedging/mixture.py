"""The bound from a mixture of policies, whose payoffs are estimated out of sample.

At the true best position p*, the price is at least the mixture's c − p*·h + cost(p*). If h is
inside every quote, that is at least c whatever p* is. An estimate of h is only nearly so. The bound
is therefore the least, net of its sampling error, over the positions that could be p*.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualvol_engine.hedging.cuts import Cuts
from dualvol_engine.numerics.arrays import Floats

_DIRECTIONS = 3  # principal axes of the sampling error, along which the search starts
_ROUNDS = 4  # of linearising the bound, from each start


@dataclass(frozen=True)
class Estimate:
    """Of mean payoffs."""

    means: Floats
    covariance: Floats  # of the means

    @classmethod
    def of(cls, samples: Floats) -> "Estimate":
        return cls(samples.mean(axis=0), np.cov(samples.T) / len(samples))

    @classmethod
    def mixed(cls, shares: Sequence[float], parts: Sequence["Estimate"]) -> "Estimate":
        """The parts must be independent."""
        means = np.dot(shares, [each.means for each in parts])
        return cls(means, np.tensordot(np.square(shares), [each.covariance for each in parts], 1))

    def error(self, weights: Floats) -> float:
        return float(np.sqrt(max(float(weights @ self.covariance @ weights), 0)))


def worst_position(
    cuts: Cuts, level: float, start: Floats, found: Estimate, errors: float
) -> Floats:
    """Minimises the mixture's price less `errors` standard errors, over `start` and the positions
    that the cuts price up to `level`. The objective is not convex, so there are several starts."""
    quotes = cuts.quotes

    def bound(bought: Floats) -> float:
        return quotes.price(found.means, bought) - errors * found.error(np.append(1, -bought))

    scaled = found.covariance[1:, 1:] * np.outer(quotes.sizes, quotes.sizes)
    axes = np.linalg.eigh(scaled)[1].T[::-1][:_DIRECTIONS] * quotes.sizes
    tried = [start]
    for bought in (start, *(start + 1e3 * axes), *(start - 1e3 * axes)):
        for _ in range(_ROUNDS):
            weights = np.append(1, -bought)
            slopes = found.covariance @ weights / (found.error(weights) or 1.0)
            cheapest = cuts.cheapest(found.means - errors * slopes, level)
            if cheapest is None or np.array_equal(cheapest, bought):
                break
            tried.append(bought := cheapest)
    return min(tried, key=bound)
