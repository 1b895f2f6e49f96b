"""The default sizes, as named rows. `sizes.py` picks a row for a trade, and adapts it.

Above each row is the interval's width on one trade that takes it, and the width at half the steps,
knots and paths, on seed 0. `benchmarks/sizes.py` has the trades.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from dualvol_engine.schemes.recipe import Paths


class Knots(NamedTuple):
    """Spans of a spline, or nodes on each axis of a grid."""

    base: int
    per_kink: int = 0
    most_kinks: int = 0

    def count(self, kinks: int) -> int:
        return self.base + self.per_kink * min(kinks, self.most_kinks)


@dataclass(frozen=True, kw_only=True)
class Row:
    steps: int
    unbiased_steps: int  # if nothing is decided between dates, so that only the fit needs any
    knots: Knots = Knots(0)  # noqa: RUF009
    degree: int = 0
    training: Paths  # at least
    policy: Paths
    dual: Paths
    audited: int = 8


# An American put: 0.051% wide, and 0.11% at half.
ONE_FACTOR = Row(
    steps=256,
    unbiased_steps=1,
    knots=Knots(128, per_kink=48, most_kinks=8),
    training=Paths(2048, block=2048),
    policy=Paths(1024, block=512),
    dual=Paths(128, block=64),
)
# A call spread, on a narrow band: 0.11% wide, and 0.23% at half.
ONE_FACTOR_SMOOTH = replace(
    ONE_FACTOR,
    knots=Knots(64, per_kink=24, most_kinks=8),
    training=Paths(256, block=2048),
    policy=Paths(64, block=512),
    dual=Paths(16, block=64),
)
# A call spread less a quarter of a call: 0.061% wide, and 0.13% at half.
ONE_FACTOR_HEDGED = replace(
    ONE_FACTOR,
    training=Paths(256, block=2048),
    policy=Paths(256, block=512),
    dual=Paths(32, block=64),
)
# An American put at one volatility: 0.048% wide, and 0.096% at half.
ONE_FACTOR_CERTAIN = replace(ONE_FACTOR, dual=Paths(512, block=256))

# A phoenix note: 0.16% wide, and 0.32% at half.
ONE_FACTOR_FEW_STATES = Row(
    steps=288,
    unbiased_steps=1,
    knots=Knots(32, per_kink=16, most_kinks=8),
    training=Paths(8192, block=4096),
    policy=Paths(4096, block=512),
    dual=Paths(128, block=32),
)
# A call spread on 12 fixings' average: 0.097% wide, and 0.23% at half.
ONE_FACTOR_STATISTIC = replace(ONE_FACTOR_FEW_STATES, steps=192)

# A call spread on 20 real stocks: 0.27% wide, and 0.85% at half.
SMALL_BASKET = Row(
    steps=208,
    unbiased_steps=32,
    knots=Knots(24, per_kink=8, most_kinks=24),
    degree=4,
    training=Paths(4096, block=2048),
    policy=Paths(1024, block=512),
    dual=Paths(64, block=32),
    audited=16,
)
# A call spread on two assets: 0.12% wide, and 0.46% at half.
PAIR = replace(SMALL_BASKET, audited=8)
# A call spread on a dense index of 100: 0.33% wide, and 0.8% at half.
MEDIUM_BASKET = replace(
    SMALL_BASKET, steps=144, policy=Paths(2048, block=256), dual=Paths(128, block=32), audited=4
)
# A call spread on an index of 250: 0.33% wide, and 0.86% at half.
LARGE_BASKET = replace(
    SMALL_BASKET, steps=128, policy=Paths(1024, block=128), dual=Paths(64, block=16), audited=4
)

# An up-and-out call on five assets: 0.15% wide, and 0.39% at half.
BASKET_FEW_STATES = replace(
    ONE_FACTOR_FEW_STATES, steps=96, unbiased_steps=48, degree=2, policy=Paths(2048, block=512)
)
# An Asian call spread on five assets: 0.059% wide, and 0.15% at half.
BASKET_STATISTIC = replace(BASKET_FEW_STATES, degree=1, training=Paths(16384, block=4096))

# A call spread on the worst of two: 0.38% wide, and 1.2% at half.
GRID_OF_TWO = Row(
    steps=256,
    unbiased_steps=48,
    knots=Knots(128),
    training=Paths(512, block=8192),  # they only measure the error, and each block fits the grid
    policy=Paths(4096, block=512),  # with fewer, their sampling error is much of the allowance
    dual=Paths(192, block=32),
    audited=4,
)
# A call spread on the worst of three: 3.1% wide, and 8.5% at half.
GRID_OF_THREE = replace(GRID_OF_TWO, steps=192, knots=Knots(32))

# A call on the best of two: 0.064% wide, and 0.05% at half.
FEW_LOG_PRICES = Row(
    steps=128,
    unbiased_steps=8,
    training=Paths(8192, block=2048),
    policy=Paths(2048, block=256),
    dual=Paths(256, block=32),
    audited=4,
)
# A call on the best of five: 1% wide, and 1.1% at half.
MANY_LOG_PRICES = replace(FEW_LOG_PRICES, steps=48, dual=Paths(128, block=16), audited=2)

# A call spread, written as a control problem: 0.69% wide, and 1.3% at half.
SYSTEM = Row(
    steps=64,
    unbiased_steps=64,
    training=Paths(4096, block=2048),
    policy=Paths(2048, block=512),
    dual=Paths(256, block=64),
)
