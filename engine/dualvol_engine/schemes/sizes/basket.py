"""Default sizes for a basket, with or without a running state."""

import math
from dataclasses import replace

import numpy as np

from dualvol_engine.bases.basket.selection import is_pair, most_channels
from dualvol_engine.bases.running.basis import MOST_NODES
from dualvol_engine.bases.running.charts import basket_z_spans
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.duals.search.hindsight import FEW_PRICES
from dualvol_engine.schemes.recipe import Finer, Paths, Sizes
from dualvol_engine.schemes.sizes.rows import (
    SAMPLES_PER_COEFFICIENT,
    Asked,
    Knots,
    Row,
    if_certain,
    peaked,
    scaled,
    sizes_from,
    slot_count,
    usual_steps,
    with_hedge_knots,
)
from dualvol_engine.trades.trade import Trade

_MEDIUM_ASSETS = 200
_PEAKED_STEPS = 256
# Hindsight parks between knots to within a step's deviation, so they shrink with it: a row's knots
# are for this many steps. Beyond the range, what the channels miss is most of the gap.
_USUAL_STEPS = 160
_REFINEMENTS = 0.6, 1.4
_JUMP_KNOTS = 1.25  # times the usual; a wide digital's gap is no narrower on 1.85 times
_EXERCISE_KNOTS = 1.5
# Where the pilot's misfit is less than this share of the price, the degree is one below the row's.
_SLIGHT_MISFIT = 0.01
_POOR_MISFIT = 0.02
_SAMPLES_PER_COEFFICIENT = 3  # twice as many take a tenth off the gap
_BLOCK = 2048
_FEW_FUNCTIONS = 7  # of a running state: those of an average that is paid only at its end


# A call spread on 20 real stocks has a gap of 0.03% on these knots and 0.05% on 40.
SMALL_BASKET = Row(
    steps=208,
    unbiased_steps=32,
    knots=Knots(40, per_kink=12, most_kinks=24),
    degree=4,
    training=Paths(2048, block=_BLOCK),
    policy=Paths(1024, block=512),
    dual=Paths(64, block=64),
    audited=16,
)
# With a poor fit the gap grows with the steps, so work is better spent on the degree. On four such
# trades that took 0 to 24% off the width, in about the same time in all.
POORLY_FITTED_BASKET = replace(SMALL_BASKET, degree=5, finer=Finer(steps=(96, 192)))
# A broad basket's weights hardly drift, so its dual's values vary little, and its steps are dear.
MEDIUM_BASKET = replace(
    SMALL_BASKET,
    steps=144,
    policy=Paths(2048, block=256),
    dual=Paths(64, block=32),
    audited=4,
    finer=Finer(steps=(64, 160), pace=24, paths=Paths(512, block=256)),
)
LARGE_BASKET = replace(
    SMALL_BASKET,
    steps=128,
    policy=Paths(1024, block=128),
    dual=Paths(32, block=16),
    audited=4,
    finer=Finer(steps=(64, 128), pace=17, paths=Paths(256, block=128)),
)
BASKET_FEW_STATES = replace(
    SMALL_BASKET,
    steps=192,
    unbiased_steps=48,
    knots=Knots(32, per_kink=12, most_kinks=8),
    policy=Paths(2048, block=512),
)
# Each function of the running state has all the channels. Degree 3 takes a quarter off an average's
# gap, and doubles its regression.
BASKET_AVERAGE = replace(
    BASKET_FEW_STATES,
    steps=96,
    degree=2,
    finer=Finer(steps=(64, 192), pace=24),
)
# Any other statistic has 17 functions, which leave room only for degree 1.
BASKET_STATISTIC = replace(
    BASKET_AVERAGE,
    knots=Knots(48, per_kink=16, most_kinks=8),
    degree=1,
    dual=Paths(128, block=64),
    finer=Finer(steps=(64, 88)),
)


def sizes(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    assets = trade.market.assets
    if assets <= FEW_PRICES:
        poor = (asked.misfit or 0.0) > _POOR_MISFIT and not is_pair(contract)
        row = POORLY_FITTED_BASKET if poor else SMALL_BASKET
    else:
        row = MEDIUM_BASKET if assets <= _MEDIUM_ASSETS else LARGE_BASKET
    row = replace(row, steps=_PEAKED_STEPS if peaked(contract) else row.steps)
    spans = row.knots.count(contract.kink_count) * (_EXERCISE_KNOTS if trade.acts_early else 1)
    return replace(_sizes(trade, asked, row, spans, functions=1), averages=True)


def with_a_running_state(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    if contract.core.statistic is None:
        row = BASKET_FEW_STATES
        functions = slot_count(contract, MOST_NODES)
        if functions > 2:  # each has the whole basis
            row = replace(row, degree=row.degree - 1)
        # One that is knocked out is not fitted.
        functions -= bool(contract.barrier_entry is not None and not contract.ends_early)
    else:
        functions = basket_z_spans(contract) + 3
        row = BASKET_AVERAGE if functions <= _FEW_FUNCTIONS else BASKET_STATISTIC
    return _sizes(trade, asked, row, with_hedge_knots(contract, row), max(functions, 1))


def _sizes(trade: Trade, asked: Asked, row: Row, spans: float, functions: int) -> Sizes:
    """`functions` are those of the running state that are fitted."""
    contract = trade.contract
    assets = trade.market.assets
    steps = asked.steps or usual_steps(trade, row)
    refinement = float(np.clip(np.sqrt(steps / _USUAL_STEPS), *_REFINEMENTS))
    spans *= _JUMP_KNOTS if contract.jumps else 1
    per_span = SAMPLES_PER_COEFFICIENT * functions * most_channels(contract, row.degree)
    afforded = (asked.training or np.inf) / per_span if trade.overall.uncertain else 0
    spans = asked.knots or round(np.clip(afforded, spans * _REFINEMENTS[0], spans * refinement))
    degree = asked.degree or _degree(contract, asked, row.degree, spans * functions)
    coefficients = (spans + 3) * functions * most_channels(contract, degree)
    wanted = max(_SAMPLES_PER_COEFFICIENT * coefficients, row.training.count)
    blocks = max(math.ceil(wanted / (_BLOCK * math.sqrt(functions))), 2)
    block = _BLOCK if asked.training else 64 * math.ceil(wanted / blocks / 64)
    row = replace(
        row,
        training=Paths(blocks * block, block),
        # The allowance extrapolates differences of policies, which shrink with the step.
        policy=scaled(row.policy, max(steps / row.steps, 1) ** 1.5, unit=SMALL_BASKET.policy.count),
    )
    found = sizes_from(
        trade,
        if_certain(trade, row),
        state_size=assets + len(contract.state_names),
        date_bytes=100 * coefficients + 200 * assets + 10_000 * spans * (functions > 1),
    )
    return replace(found, knots=spans, degree=degree, step_seconds=4e-6 + 5e-8 * assets)


def _degree(contract: Contract, asked: Asked, usual: int, splines: int) -> int:
    """What the pilot calls for, or else the highest that the training paths can fit."""
    if asked.misfit is not None and usual > 2 and not is_pair(contract):
        usual -= asked.misfit < _SLIGHT_MISFIT
    room = (asked.training or np.inf) / (SAMPLES_PER_COEFFICIENT * splines)
    return max((d for d in range(1, usual + 1) if most_channels(contract, d) <= room), default=1)
