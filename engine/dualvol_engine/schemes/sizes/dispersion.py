"""Default sizes for options on baskets against options on their stocks."""

from dataclasses import replace

from dualvol_engine.processes.dispersion import basket_count
from dualvol_engine.schemes.recipe import Paths, Sizes
from dualvol_engine.schemes.sizes.rows import Asked, Knots, Row, if_certain, sizes_from
from dualvol_engine.trades.trade import Trade

_FEW_STOCKS = 4
_MANY_STOCKS = 30  # from here on the sizes stay the same, so that the cost is linear in the stocks
_STATES_PER_PAIR = 6  # of sigmoids, for one stock and one basket
_STOCK_SECONDS = 2e-6  # roughly, for a training state on 12 knots

# Ten stocks on wide bands: a gap of 0.05, and as much again from the time step.
DISPERSION = Row(
    steps=96,
    unbiased_steps=24,
    knots=Knots(12),
    training=Paths(2048, block=2048),
    policy=Paths(8192, block=512),  # with half, their noise is a third of the time step's allowance
    dual=Paths(128, block=32),
    audited=8,
    finer=None,
)
# With two stocks the pairs miss nothing, so more knots and steps go on narrowing the interval.
FEW_STOCKS = replace(DISPERSION, steps=256, knots=Knots(18), policy=Paths(12288, block=1024))
# The stocks' errors average out, so the values vary little from path to path.
MANY_STOCKS = replace(
    DISPERSION, steps=64, policy=Paths(4096, block=256), dual=Paths(64, block=16), audited=2
)


def sizes(trade: Trade, asked: Asked) -> Sizes:
    assets = trade.market.assets
    row = (
        FEW_STOCKS
        if assets <= _FEW_STOCKS
        else DISPERSION
        if assets < _MANY_STOCKS
        else MANY_STOCKS
    )
    baskets = basket_count(trade)
    usual = row.knots.base if baskets == 1 else DISPERSION.knots.base
    afforded = int(((asked.training or 2**62) / _STATES_PER_PAIR) ** 0.5)
    knots = asked.knots or max(min(usual, afforded), 4)
    # A block is a whole fit, so it must have enough states by itself.
    block = max(row.training.block, 64 * -(-_STATES_PER_PAIR * baskets * knots**2 // 64))
    row = replace(row, training=Paths(block, block))
    pairs = baskets * (knots / DISPERSION.knots.base) ** 2
    found = sizes_from(trade, if_certain(trade, row), assets, date_bytes=int(6000 * assets * pairs))
    step_seconds = _STOCK_SECONDS * (assets + baskets) * pairs
    return replace(found, knots=knots, knots_power=3, step_seconds=step_seconds)
