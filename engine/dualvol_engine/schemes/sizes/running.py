"""Default sizes for one factor with a running state."""

from dataclasses import replace

import numpy as np

from dualvol_engine.bases.running.basis import MOST_NODES
from dualvol_engine.bases.splines.listed import states_of
from dualvol_engine.schemes.recipe import Finer, Paths, Sizes
from dualvol_engine.schemes.sizes import one_factor
from dualvol_engine.schemes.sizes.rows import (
    Asked,
    Knots,
    Row,
    enough,
    if_certain,
    sizes_from,
    slot_count,
    with_hedge_knots,
)
from dualvol_engine.trades.trade import Trade

_Z_FUNCTIONS = 17  # about how many a statistic has
_HEDGED_Z_FUNCTIONS = 48
_SAMPLES_PER_SPAN = 4  # of each listed state
_FEWEST_SPANS = 16
_CALL_SPANS = 96  # for the boundary of an issuer's call
_WIDE_RATIO = 4.0  # of vol_max to vol_min: beyond it, even a note's jumps stay sharp for long


# A phoenix note, interpolated between its states: 0.16% wide, and 0.32% at half.
ONE_FACTOR_FEW_STATES = Row(
    steps=288,
    unbiased_steps=1,
    knots=Knots(32, per_kink=16, most_kinks=8),
    training=Paths(8192, block=4096),
    policy=Paths(4096, block=512),
    dual=Paths(128, block=32),
    finer=one_factor.ONE_FACTOR_FINER,
)
# An up-and-out call with 52 fixings: a duality gap of 0.02%, and 0.07% on 96 spans.
LISTED_STATES = replace(
    ONE_FACTOR_FEW_STATES,
    knots=Knots(64, per_kink=32, most_kinks=8),
    dual=Paths(32, block=16),
    most_dates=one_factor.ONE_FACTOR_DATES,
)
# What ends early repays a notional, beside which its jumps are small, and so is quoted to a finer
# share of its price. A phoenix note's gap on 350 steps is 0.023% on 96 spans, which is too much.
LISTED_STATES_OF_A_NOTE = replace(
    LISTED_STATES,
    knots=Knots(64, per_kink=20, most_kinks=6),
    finer=Finer(steps=(96, 384), pace=128, substeps=12, paths=Paths(1024, block=512)),
)
# Each step fits about 17 functions of the statistic, so there are fewer.
ONE_FACTOR_STATISTIC = replace(ONE_FACTOR_FEW_STATES, steps=192, finer=Finer(steps=(64, 192)))


def with_listed_states(trade: Trade, asked: Asked) -> Sizes:
    """One block trains them, since only within a block are a state's samples evenly spread."""
    contract = trade.contract
    if not contract.state_names:
        return one_factor.sizes(trade, asked)
    counts = [len(each) for each in states_of(trade) or []]
    wide = np.any(trade.overall.vol_max > _WIDE_RATIO * trade.overall.vol_min)
    row = LISTED_STATES_OF_A_NOTE if contract.ends_early and not wide else LISTED_STATES
    calls = contract.issuer_exercises and bool(contract.exercise_times)
    spans = with_hedge_knots(contract, row) + _CALL_SPANS * calls
    per_span = _SAMPLES_PER_SPAN * max(counts)
    if asked.training:
        spans = min(spans, max(asked.training // per_span, _FEWEST_SPANS))
    spans = asked.knots or spans
    row = if_certain(trade, replace(row, training=Paths(per_span * spans, block=per_span * spans)))
    date_bytes = 1000 * spans * sum(counts) // len(counts) + 100_000
    sizes = sizes_from(trade, row, state_size=1 + len(contract.initial), date_bytes=date_bytes)
    return replace(sizes, knots=spans, step_seconds=5e-7)


def on_one_factor(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    row = ONE_FACTOR_STATISTIC if contract.core.statistic else ONE_FACTOR_FEW_STATES
    usual = _HEDGED_Z_FUNCTIONS if contract.hedged else _Z_FUNCTIONS
    channels = slot_count(contract, MOST_NODES) or usual
    spans = asked.knots or with_hedge_knots(contract, row)
    row = if_certain(trade, replace(row, training=enough(row.training, spans * channels)))
    sizes = sizes_from(trade, row, state_size=3, date_bytes=spans * (100 * channels + 10_000))
    return replace(sizes, knots=spans, step_seconds=5e-6)
