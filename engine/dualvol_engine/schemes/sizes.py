"""Each route's default sizes: a row of `rows.py`, and the rules that adapt it to a trade.

`date_bytes` and `step_seconds` are rough costs. They decide only where tasks run.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dualvol_engine.bases.basket.selection import is_pair, most_channels
from dualvol_engine.bases.features.basis import most_slot_nodes
from dualvol_engine.bases.features.rainbow import has_gates, has_leader_sets
from dualvol_engine.bases.features.system import PILOT_PATHS
from dualvol_engine.bases.running.basis import MOST_NODES
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.duals.search.hindsight import FEW_PRICES
from dualvol_engine.processes.log_prices.moves import FEW_ASSETS
from dualvol_engine.processes.one_factor.process import frontiers_of
from dualvol_engine.processes.system import System
from dualvol_engine.schemes import rows
from dualvol_engine.schemes.recipe import Paths, Sizes
from dualvol_engine.schemes.rows import Knots, Row
from dualvol_engine.trades.time_grid import graded_times
from dualvol_engine.trades.trade import Trade

_SAMPLES_PER_COEFFICIENT = 2  # the targets have no noise
_CERTAIN_PATHS = 4096  # with nothing to search, sampling is all of the width, and paths are cheap
_WITH_CREDIT = Paths(64, block=32)  # a searched path is dear, and its value varies little
_BAND_PATHS = 512  # for the value of each band
_FEWEST_BAND_PATHS = 64
_BAND_ASSET_PATHS = 2**15  # a broad basket's paths are dear, and differ little

# One factor. A band's ratio is vol_max / vol_min.
_SMOOTH_RATIO = 2.5  # up to this the time step is nearly all of the width, so small sizes do
_WIDE_RATIO = 3.5  # a late switch of volatility costs more on a wider band: the steps double here
_HEDGED_RATIO = 5.0  # up to this, what hedges leave trades paths for steps
_HIGH_YIELD = 0.2  # times the maturity: late exercise costs more, and the steps double here
_MODERATE_VARIANCE = 0.25  # of a log price: above it, the value needs many knots in its tails
_AMERICAN_KNOTS = 0.4  # they grow as this power of the steps
_SAMPLES_PER_SPAN = 4  # in the small rows
_SPANS_PER_BLOCK = 320  # of training paths, in the others

# Baskets.
_MEDIUM_ASSETS = 200
_FEW_HOLDINGS = 8  # their weights drift far, so the features get one more degree, and fewer knots
_PEAKED_STEPS = 256
_FINE_BASKET = 192  # steps, beyond which a basket gets more knots and paths
_MOST_REFINEMENT = 2.0  # by then what the features miss is most of the gap
_FAR_FINER = 1.4  # twice the steps; at four times, degree 5 takes a third off twelve stocks' gap
_JUMP_KNOTS = 1.75  # times a basket's usual: on wide bands it cuts a digital's gap 3 to 10 times

# Running states.
_HEDGE_KNOTS = Knots(0, per_kink=12, most_kinks=12)
_Z_FUNCTIONS = 17  # about how many a statistic has
_HEDGED_Z_FUNCTIONS = 48

# Log prices.
_FEW_LOG_PRICES = 3
_RESOLVED = 1.6  # the steepest grading whose last steps a basis in several prices can follow
_GRID_DATES = 256  # with more, the grid is coarser and the dual has fewer paths, to keep to minutes
_MOST_COARSENING = 4  # times fewer points
_RICH_STEPS = 96  # for a basis with gates or leaders' sets, whose steps cost more
_RICH_DUAL_PATHS = 128
_UNBIASED_GATED_STEPS = 24


@dataclass(frozen=True)
class Asked:
    """What a user has set. The other sizes then suit it."""

    knots: int | None = None
    degree: int | None = None
    training: int | None = None
    steps: int | None = None


def one_factor(trade: Trade, asked: Asked) -> Sizes:
    market = trade.market
    contract = trade.contract
    uncertain = trade.overall.uncertain
    variances = trade.once(frontiers_of).of(trade.overall).rates[:, 1]
    switches = contract.jumps or all(contract.long_and_short)
    ratio = np.sqrt(variances.max() / max(variances.min(), 1e-300)) * switches
    highest_yield = max(np.abs(each.values).max() for each in (market.rate, market.dividend_yield))
    carry = highest_yield * contract.maturity * contract.american
    rough = contract.jumps or _peaked(contract)
    finer = _doublings(max(ratio / _WIDE_RATIO, carry / _HIGH_YIELD, 2 * rough), most=4)
    moderate = not market.lognormal or variances.max() * contract.maturity <= _MODERATE_VARIANCE
    plain = not (trade.acts_early or trade.loss_rate or contract.hedged)
    if not uncertain:
        row = rows.ONE_FACTOR_CERTAIN
    elif moderate and plain and switches and finer == 1 and ratio <= _SMOOTH_RATIO:
        row = rows.ONE_FACTOR_SMOOTH
    elif moderate and contract.hedged and not contract.jumps and ratio <= _HEDGED_RATIO:
        row = rows.ONE_FACTOR_HEDGED
    else:
        row = rows.ONE_FACTOR
    growth = finer ** (_AMERICAN_KNOTS * contract.american)
    spans = asked.knots or int(row.knots.count(contract.kink_count) * growth)
    training = max(row.training.count, _SAMPLES_PER_SPAN * spans)
    if row.training == rows.ONE_FACTOR.training:
        training = row.training.count * (1 + spans // _SPANS_PER_BLOCK)
    # What hedges leave changes its volatility more often.
    steps = row.steps * max(finer, 2 * (contract.hedged and uncertain))
    row = replace(row, steps=steps, training=replace(row.training, count=training))
    sizes = _sizes(trade, row, state_size=1, date_bytes=1000 * spans + 100_000)
    return replace(sizes, knots=spans, step_seconds=5e-7)


def basket(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    assets = trade.market.assets
    if assets <= FEW_PRICES:
        row = rows.PAIR if is_pair(contract) else rows.SMALL_BASKET
    else:
        row = rows.MEDIUM_BASKET if assets <= _MEDIUM_ASSETS else rows.LARGE_BASKET
    # Hindsight parks between knots to within a step's deviation, so they must shrink with it.
    refinement = 1.0
    if trade.overall.uncertain and asked.steps and asked.training is None:
        refinement = float(np.clip(np.sqrt(asked.steps / _FINE_BASKET), 1, _MOST_REFINEMENT))
    spans = row.knots.count(contract.kink_count) * (1 + trade.acts_early)
    spans = asked.knots or round(spans * refinement * (_JUMP_KNOTS if contract.jumps else 1))
    degree = asked.degree
    if degree is None:
        # On a fine grid, hindsight takes the weights of a few dozen holdings as far.
        most = FEW_PRICES if refinement > _FAR_FINER else _FEW_HOLDINGS
        few = not is_pair(contract) and np.count_nonzero(contract.underlying.weights) <= most
        degree = _affordable(contract, row.degree + int(few), spans, asked.training)
        spans = asked.knots or (3 * spans // 4 if degree > row.degree else spans)
    coefficients = spans * most_channels(contract, degree)
    row = replace(
        row,
        steps=_PEAKED_STEPS if _peaked(contract) else row.steps,
        training=_enough(row.training, coefficients),
        # The allowance extrapolates differences of policies, which shrink with the step.
        policy=_scaled(row.policy, refinement**3, unit=rows.SMALL_BASKET.policy.count),
        dual=_scaled(row.dual, refinement, unit=rows.SMALL_BASKET.dual.count),
    )
    date_bytes = 100 * coefficients + 200 * assets
    sizes = _sizes(trade, _if_certain(trade, row), state_size=assets, date_bytes=date_bytes)
    seconds = 4e-6 + 5e-8 * assets
    return replace(sizes, knots=spans, degree=degree, step_seconds=seconds, averages=True)


def running_one_factor(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    row = rows.ONE_FACTOR_STATISTIC if contract.core.statistic else rows.ONE_FACTOR_FEW_STATES
    usual = _HEDGED_Z_FUNCTIONS if contract.hedged else _Z_FUNCTIONS
    return _running(trade, asked, row, factors=1, channels=_slots(contract, MOST_NODES) or usual)


def running_basket(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    row = rows.BASKET_STATISTIC if contract.core.statistic else rows.BASKET_FEW_STATES
    if contract.jumps:  # on 96 steps, an up-and-out call's allowance is up to 7% of its price
        row = replace(row, steps=2 * row.steps)
    degree = asked.degree or row.degree
    channels = most_channels(contract, degree) * (_slots(contract, MOST_NODES) or _Z_FUNCTIONS)
    sizes = _running(trade, asked, row, factors=trade.market.assets, channels=channels)
    return replace(sizes, degree=degree)


def _running(trade: Trade, asked: Asked, row: Row, factors: int, channels: int) -> Sizes:
    contract = trade.contract
    spans = row.knots.count(contract.core.running_kink_count)
    if contract.core.statistic is None:  # else the hedges' value is fitted apart
        spans += _HEDGE_KNOTS.count(contract.kink_count - contract.core.kink_count)
    spans = asked.knots or spans
    row = _if_certain(trade, replace(row, training=_enough(row.training, spans * channels)))
    sizes = _sizes(trade, row, state_size=2 + factors, date_bytes=spans * (100 * channels + 10_000))
    return replace(sizes, knots=spans, step_seconds=5e-6 + 5e-8 * factors)


def grid(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    assets = trade.market.assets
    row = rows.GRID_OF_TWO if assets == 2 else rows.GRID_OF_THREE
    size = assets + len(contract.state_names)
    sizes = _sizes(trade, _if_certain(trade, row), size, date_bytes=0, steepest=_RESOLVED)
    slots = max(_slots(contract, most_slot_nodes(contract)), 1)
    load = max(len(sizes.grid(sizes.steps)) / _GRID_DATES, 1)
    coarsening = min(load * max(slots / 2, 1), _MOST_COARSENING)
    nodes = asked.knots or round(row.knots.base / coarsening ** (1 / assets))
    if trade.overall.uncertain:
        sizes = replace(sizes, dual=_scaled(row.dual, 1 / load, unit=2 * row.dual.block))
    return replace(sizes, knots=nodes, date_bytes=3 * 8 * slots * nodes**assets)


def log_prices(trade: Trade, asked: Asked) -> Sizes:
    contract = trade.contract
    assets = trade.market.assets
    row = rows.FEW_LOG_PRICES if assets <= _FEW_LOG_PRICES else rows.MANY_LOG_PRICES
    leaders = contract.underlying.is_rainbow and has_leader_sets(trade)
    gated = has_gates(trade) and assets <= FEW_ASSETS
    if leaders:
        row = replace(row, steps=_RICH_STEPS, dual=replace(row.dual, count=_RICH_DUAL_PATHS))
    if gated:
        row = replace(row, steps=_RICH_STEPS, unbiased_steps=_UNBIASED_GATED_STEPS)
    slots = _slots(contract, most_slot_nodes(contract))
    training = Paths(row.training.count * max(slots, 2) // 2, row.training.block * max(slots, 1))
    if not trade.time_step_bias:  # the steps are few, so the paths can be many
        row = replace(row, policy=Paths(2 * row.policy.count, 2 * row.policy.block))
    row = replace(row, training=training, dual=row.dual if trade.overall.uncertain else row.policy)
    # The other bases cannot follow the value on steps much shorter than the rest.
    steepest = _RESOLVED if gated or (leaders and not contract.jumps) else 1.0
    size = assets + len(contract.state_names)
    sizes = _sizes(trade, row, size, date_bytes=1000 * size**2, steepest=steepest)
    if assets > _FEW_LOG_PRICES:  # each asset's vega takes a cubature
        return replace(sizes, band_paths=min(sizes.band_paths, _FEWEST_BAND_PATHS))
    return sizes


def system_sizes(system: System) -> Sizes:
    row = rows.SYSTEM
    features = system.features(system.start[None]).shape[1]
    return Sizes(
        grid=lambda steps: np.linspace(0, system.maturity, steps + 1),
        steps=row.steps,
        time_step_bias=True,
        state_size=len(system.start),
        date_bytes=8 * PILOT_PATHS * len(system.start),
        training=replace(row.training, count=row.training.count * min(features, 2)),
        policy=row.policy,
        dual=row.dual,
    )


def with_credit(trade: Trade, sizes: Sizes) -> Sizes:
    searched = trade.overall.uncertain and trade.loss_rate > 0
    return replace(sizes, dual=_WITH_CREDIT) if searched else sizes


def _sizes(
    trade: Trade, row: Row, state_size: int, date_bytes: int, steepest: float = 3.0
) -> Sizes:
    biased = trade.time_step_bias
    band_paths = np.clip(_BAND_ASSET_PATHS // trade.market.assets, _FEWEST_BAND_PATHS, _BAND_PATHS)
    return Sizes(
        # The allowance takes every fourth date.
        grid=partial(graded_times, trade, multiple=4 if biased else 1, steepest=steepest),
        steps=row.steps if biased else row.unbiased_steps,
        time_step_bias=biased,
        state_size=state_size,
        date_bytes=date_bytes,
        training=row.training,
        policy=row.policy,
        dual=row.dual,
        audited=row.audited,
        band_paths=int(band_paths) if trade.overall.uncertain else 0,
    )


def _if_certain(trade: Trade, row: Row) -> Row:
    paths = replace(row.policy, count=_CERTAIN_PATHS)
    return row if trade.overall.uncertain else replace(row, policy=paths, dual=paths)


def _peaked(contract: Contract) -> bool:
    """Exercise at a peak of the payoff loses value like the root of the step, not like the step."""
    return contract.american and (contract.jumps or contract.long_and_short[1])


def _slots(contract: Contract, most: int) -> int:
    """Zero if the running state takes many values."""
    possible = contract.possible_states(contract.maturity)
    return 0 if possible is None else math.prod(min(len(each), most) for each in possible)


def _doublings(ratio: float, most: int) -> int:
    """The power of two, up to `most`, that reaches the ratio."""
    return int(2 ** np.ceil(np.log2(np.clip(ratio, 1, most))))


def _scaled(paths: Paths, factor: float, unit: int) -> Paths:
    return replace(paths, count=unit * max(round(paths.count / unit * factor), 1))


def _enough(least: Paths, coefficients: int) -> Paths:
    blocks = math.ceil(_SAMPLES_PER_COEFFICIENT * coefficients / least.block)
    return replace(least, count=max(blocks * least.block, least.count))


def _affordable(contract: Contract, degree: int, spans: int, training: int | None) -> int:
    """The highest degree, up to the one given, that the training paths can fit."""
    room = (training or np.inf) / (_SAMPLES_PER_COEFFICIENT * spans)
    return max((d for d in range(1, degree + 1) if most_channels(contract, d) <= room), default=1)
