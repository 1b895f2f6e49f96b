"""Default sizes for best-ofs, worst-ofs and users' payoffs."""

from dataclasses import replace

import numpy as np

from dualvol_engine.bases.features.basis import most_slot_nodes
from dualvol_engine.bases.features.rainbow import has_gates, has_leader_sets, has_tilted_sets
from dualvol_engine.processes.log_prices.moves import FEW_ASSETS
from dualvol_engine.schemes.recipe import Finer, Paths, Sizes
from dualvol_engine.schemes.sizes.rows import (
    FEWEST_BAND_PATHS,
    Asked,
    Knots,
    Row,
    if_certain,
    scaled,
    sizes_from,
    slot_count,
)
from dualvol_engine.trades.trade import Trade

_FEW_LOG_PRICES = 3
_RESOLVED = 1.6  # the steepest grading whose last steps a basis in several prices can follow
_GRID_DATES = 256  # with more, the grid is coarser and the dual has fewer paths, to keep to minutes
_MOST_COARSENING = 4  # times fewer points
_MOST_DATES = 100  # steps are dear: weekly dates for two years are crowded
# With a daily knock-in on three assets, these take as long as the regression, and their sampling is
# half of the width.
_CROWDED_POLICY = Paths(1024, block=512)
_CROWDED_DUAL = Paths(128, block=32)
_RICH_STEPS = 96  # for a basis with gates or leaders' sets, whose steps cost more
_RICH_DUAL_PATHS = 128
_UNBIASED_GATED_STEPS = 24
# Products of many assets get five to eight samples a coefficient. More leave the gap as it is.
_PRODUCTS_TRAINING = Paths(2560, block=1280)
_GATED_TRAINING = Paths(4096, block=1024)
_PRODUCTS_FINER = Finer(steps=(56, 96), pace=16, substeps=6, paths=Paths(512, block=256))
# Beside jumps, on 512 paths, what the finer policy gains is hardly three standard errors.
_GATED_FINER = replace(_PRODUCTS_FINER, paths=Paths(1024, block=256))


# A note is narrowest near 200 steps. Beyond, its gap grows as fast as the time step shrinks.
GRID_OF_TWO = Row(
    steps=256,
    unbiased_steps=48,
    knots=Knots(128),
    training=Paths(512, block=8192),  # they only measure the error, and each block fits the grid
    policy=Paths(4096, block=512),  # with fewer, their sampling error is much of the allowance
    dual=Paths(192, block=32),
    audited=4,
    finer=Finer(
        steps=(96, 200), pace=100, pilot_knots=14, substeps=8, paths=Paths(1024, block=512)
    ),
    most_dates=_MOST_DATES,
)
# The regression costs the cube of the nodes. A note's gap is 0.11% on these, and 0.19% on 32.
GRID_OF_THREE = replace(GRID_OF_TWO, steps=192, knots=Knots(40), dual=Paths(256, block=32))

# A call on the best of two: 0.064% wide, and 0.05% at half.
FEW_LOG_PRICES = Row(
    steps=128,
    unbiased_steps=8,
    training=Paths(8192, block=2048),
    policy=Paths(2048, block=256),
    dual=Paths(256, block=32),
    audited=4,
    finer=_PRODUCTS_FINER,
    most_dates=_MOST_DATES,
)
# A step costs about the square of the assets, so there are fewer, and fewer searched paths.
MANY_LOG_PRICES = replace(FEW_LOG_PRICES, steps=48, dual=Paths(96, block=16), audited=2)


def on_a_grid(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    assets = trade.market.assets
    row = GRID_OF_TWO if assets == 2 else GRID_OF_THREE
    size = assets + len(contract.state_names)
    sizes = sizes_from(trade, if_certain(trade, row), size, date_bytes=0, steepest=_RESOLVED)
    slots = max(slot_count(contract, most_slot_nodes(contract)), 1)
    load = max(len(sizes.grid(sizes.steps)) / _GRID_DATES, 1)
    coarsening = min(load * max(slots / 2, 1), _MOST_COARSENING)
    if trade.overall.uncertain:
        sizes = replace(sizes, dual=scaled(row.dual, 1 / load, unit=2 * row.dual.block))
    staked = 1.0  # the share of the nodes that an average date has
    if sizes.steps < sizes.crowded_below:
        stakes = np.array([contract.stake(each) for each in contract.dates])
        staked = float(np.mean((stakes / stakes.max()) ** (assets / 4)))
        coarsening = np.clip(staked * load * slots / 2, 1, _MOST_COARSENING)
        sizes = replace(
            sizes, policy=_CROWDED_POLICY, dual=_CROWDED_DUAL, band_paths=FEWEST_BAND_PATHS
        )
    nodes = asked.knots or round(row.knots.base / coarsening ** (1 / assets))
    return replace(sizes, knots=nodes, date_bytes=int(3 * 8 * staked * slots * nodes**assets))


def by_regression(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    assets = trade.market.assets
    row = FEW_LOG_PRICES if assets <= _FEW_LOG_PRICES else MANY_LOG_PRICES
    leaders = contract.underlying.is_rainbow and has_leader_sets(trade)
    tilted = contract.underlying.is_rainbow and has_tilted_sets(trade)
    gated = has_gates(trade) and assets <= FEW_ASSETS
    if leaders:
        row = replace(row, steps=_RICH_STEPS, dual=replace(row.dual, count=_RICH_DUAL_PATHS))
    if gated:
        row = replace(
            row, steps=_RICH_STEPS, unbiased_steps=_UNBIASED_GATED_STEPS, finer=_GATED_FINER
        )
    # Substeps pay beside jumps, or where the gammas are cheap. Elsewhere their noise at the crease
    # hides what they gain.
    cheap = assets > FEW_ASSETS and not (contract.state_names or has_gates(trade))
    if not (gated or (cheap and contract.underlying.is_rainbow)):
        row = replace(row, finer=None)
    if contract.underlying.is_rainbow and assets > 4 and trade.overall.uncertain:
        row = replace(row, training=_GATED_TRAINING if has_gates(trade) else _PRODUCTS_TRAINING)
    slots = slot_count(contract, most_slot_nodes(contract))
    training = Paths(row.training.count * max(slots, 2) // 2, row.training.block * max(slots, 1))
    if not trade.time_step_bias:  # the steps are few, so the paths can be many
        row = replace(row, policy=Paths(2 * row.policy.count, 2 * row.policy.block))
    row = replace(row, training=training, dual=row.dual if trade.overall.uncertain else row.policy)
    # The other bases cannot follow the value on steps much shorter than the rest.
    steepest = _RESOLVED if gated or ((leaders or tilted) and not contract.jumps) else 1.0
    size = assets + len(contract.state_names)
    sizes = sizes_from(trade, row, size, date_bytes=1000 * size**2, steepest=steepest)
    if assets > _FEW_LOG_PRICES:  # each asset's vega takes a cubature
        return replace(sizes, band_paths=min(sizes.band_paths, FEWEST_BAND_PATHS))
    return sizes
