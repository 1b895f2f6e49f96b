"""The controls that give a basket its least and its most variance today."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.market.correlation import Correlation, pack
from dualvol_engine.market.market import Period
from dualvol_engine.market.quadratic import ascend, empty_quadratic
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.lanes import WIDTH


@dataclass(frozen=True)
class Starts:
    """The first control has the minimum variance today, and the last the maximum."""

    sigma: Floats  # (start, asset)
    scenarios: Ints  # (start,)
    scale: float  # the payoff's size, over the contract's life

    def tiles(self) -> Floats:
        return np.column_stack([self.sigma, self.scenarios])[None, ..., None].repeat(WIDTH, axis=3)


def extreme_starts(
    period: Period, correlations: list[Correlation], held: Floats, maturity: float
) -> tuple[Starts, Floats]:
    """The controls of extreme variance, and the least and most volatility of the basket."""
    last = len(correlations) - 1
    min_variance = _extreme_controls(period, correlations[0], held, sign=-1)[:1]
    max_variance = _extreme_controls(period, correlations[last], held, sign=1)[::-1]
    ends = (min_variance[0], correlations[0]), (max_variance[-1], correlations[last])
    vols = np.sqrt([max(sigma * held @ rho.times(sigma * held), 0) for sigma, rho in ends])
    if held.min() >= 0:
        vols /= held.sum()
    else:  # a hedged basket comes unhedged as its assets move
        gross = np.abs(held) @ period.vol_max
        vols[1] = np.hypot(vols[1], gross * period.vol_max.max() * np.sqrt(maturity))
    kept = slice(None if period.uncertain else 1)
    scenarios = np.array([0, *[last] * len(max_variance)])
    return Starts(np.vstack([min_variance, max_variance])[kept], scenarios[kept], scale=0.0), vols


def _extreme_controls(market: Period, correlation: Correlation, held: Floats, sign: int) -> Floats:
    """Volatilities at which sign × the basket's variance today is a local maximum, best first.

    With short holdings, raising one side alone is kept as well: it wins once that side has grown.
    """
    scenarios = pack([correlation])
    form = empty_quadratic(1, scenarios)
    form.exposures[0], form.matrix[0, 0] = held, sign
    low = market.vol_min
    high = market.vol_max
    no_reward = np.zeros(market.assets)
    one_side = np.where([held > 0, held < 0], high, low)
    found = np.vstack([low, high, one_side])
    for sigma in found:
        ascend(form, no_reward, scenarios, 0, low, high, 100, 0.0, False, sigma)
    variances = (found * held * correlation.times(found * held)).sum(axis=1)
    best = found[int((sign * variances).argmax())]
    others = one_side[: 2 * bool(held.min() < 0 < held.max())]
    return np.array([best, *(each for each in others if not np.array_equal(each, best))])
