"""How widely each sampler spreads its training states.

A control that sees the noise takes the state well beyond where any one model's paths go, and the
dual collects the fit's error wherever it can reach. So each path has its own volatility, some
above the highest, and paths are already apart today, when real ones coincide and could not
determine a fit. Too wide a spread starves the region that sets the price. Every figure here was
chosen by the duality gap that it leaves, and none can invalidate a bound.
"""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Spread:
    low: float  # each path's volatility is the highest times a number in this range
    high: float
    head_start: float  # of the maturity, for which the paths have moved before today

    def amplitudes(self, rng: np.random.Generator, *shape: int) -> Floats:
        return rng.uniform(self.low, self.high, shape)


# A basket's level is spread over the knots afterwards, so its paths need only vary the weights.
# Low volatilities keep samples near today's weights; steered paths (basket/training.py) go far out.
BASKET = Spread(0.2, 1.3, 0.25)
# The level is spread likewise. A running sum or extreme varies less than the path that makes it,
# so it takes higher volatility to cover. The head start blurs only the level, on every date.
RUNNING_STATE = Spread(0.4, 1.6, 0.125)
# These paths alone must cover every price. They also share a heavy-tailed first move.
SAMPLED = Spread(0.5, 1.4, 0.1)
# Random controls already give many paths low volatility, and nothing else spreads today's states.
CONTROL = Spread(0.8, 1.6, 0.3)
