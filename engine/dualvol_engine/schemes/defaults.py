"""Chooses the tight method's dynamics for a trade, and its default sizes."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.options import Options
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.basket.correlations import matrices_for
from dualvol_engine.schemes.basket.dynamics import BasketDynamics
from dualvol_engine.schemes.basket.selection import is_pair, most_channels
from dualvol_engine.schemes.one_factor.dynamics import OneFactorDynamics
from dualvol_engine.schemes.one_factor.frontier import Frontiers
from dualvol_engine.schemes.one_factor.reduction import Reduction, reduce_trade
from dualvol_engine.schemes.recipe import Paths, Recipe
from dualvol_engine.schemes.running.dynamics import MOST_NODES, RunningDynamics
from dualvol_engine.schemes.sampled.bases import GRID_NODES, is_gridded
from dualvol_engine.schemes.sampled.dynamics import SampledDynamics, most_slot_nodes
from dualvol_engine.schemes.sampled.moves import FEW_ASSETS
from dualvol_engine.schemes.sampled.rainbow import has_gates, has_leaning_sets
from dualvol_engine.schemes.search.hindsight import FEW_PRICES
from dualvol_engine.schemes.splines.dynamics import SplineDynamics
from dualvol_engine.schemes.time_grid import graded_times
from dualvol_engine.schemes.trade import Trade
from dualvol_engine.schemes.trade_scheme import TradeScheme

_SEARCHED = Paths(64, 32)  # a searched path is dear, and its value varies little
_RESOLVED = 1.6  # the steepest grading whose last steps a basis in several prices can follow
_MODERATE_VARIANCE = 0.25  # of a log price: above it, the value needs many knots in its tails
_FINE_BASKET = 192  # steps, beyond which a basket gets more knots and paths
_MOST_REFINEMENT = 2.0  # by then what the features miss is most of the gap
_FAR_FINER = 1.4  # twice the steps; at four times, degree 5 takes a third off twelve stocks' gap
_JUMP_KNOTS = 1.75  # times a basket's usual: on wide bands it cuts a digital's gap 3 to 10 times
_SAMPLES_PER_COEFFICIENT = 2  # the targets have no noise


def tight_recipe(
    trade: Trade,
    knots: int | None = None,
    degree: int | None = None,
    training: int | None = None,
    steps: int | None = None,
) -> Recipe[TradeScheme]:
    """`knots` counts the spline's spans at each date. `degree` is a basket's, in its features.

    If the number of `training` paths is given, the default degree is no more than they can fit.
    If the `steps` are given, the default sizes suit them.
    """
    trade = trade.described_within_reach()
    contract, reduction = trade.contract, reduce_trade(trade)
    if reduction is None and (contract.reads_assets or contract.underlying.kind != "basket"):
        recipe = (_gridded if is_gridded(trade) else _sampled)(trade, knots)
    elif contract.state_names:
        recipe = _running(trade, reduction, knots, degree)
    elif reduction is not None:
        recipe = _one_factor(trade, reduction, knots)
    else:
        recipe = _basket(trade, knots, degree, training, steps)
    if trade.overall.uncertain and trade.loss_rate > 0:
        recipe = dataclasses.replace(recipe, dual=_SEARCHED)
    return recipe


def _biased(trade: Trade) -> bool:
    """Whether something can be decided at any time, and so is worth less on a grid."""
    return trade.overall.uncertain or trade.contract.american or trade.loss_rate > 0


def _grid(trade: Trade, steepest: float = 3.0) -> Callable[[int], Floats]:
    return partial(graded_times, trade, multiple=4 if _biased(trade) else 1, steepest=steepest)


def _peaked(contract: Contract) -> bool:
    """Exercise at a peak of the payoff loses value like the root of the step, not like the step."""
    return contract.american and (contract.jumps or contract.long_and_short[1])


def _corner_count(contract: Contract) -> int:
    return len({level for time in contract.dates for level in contract.near_corners(time)})


def _slot_count(contract: Contract, most: int) -> int:
    """Zero if the running state takes many values."""
    possible = contract.possible_states(contract.maturity)
    return 0 if possible is None else math.prod(min(len(each), most) for each in possible)


def _doublings(ratio: float, most: int) -> int:
    """The power of two, up to `most`, that reaches the ratio."""
    return int(2 ** np.ceil(np.log2(np.clip(ratio, 1, most))))


def _one_factor(trade: Trade, reduction: Reduction, knots: int | None) -> Recipe[TradeScheme]:
    market, contract, frontiers = trade.market, trade.contract, Frontiers(reduction)
    variances = frontiers.of(trade.overall).rates[:, 1]
    # A late switch of volatility costs more on a wider band, and late exercise at a higher yield.
    switches = contract.jumps or all(contract.long_and_short)
    band = np.sqrt(variances.max() / max(variances.min(), 1e-300)) * switches
    curves = market.rate, market.dividend_yield
    yields = (
        max(np.abs(each.values).max() for each in curves) * contract.maturity * contract.american
    )
    more = _doublings(max(band / 3.5, yields / 0.2, 2 * (contract.jumps or _peaked(contract))), 4)
    # Where the value is smooth and the time step is nearly all of the width, small sizes do.
    hedged = contract.core is not contract and trade.overall.uncertain
    smooth = more == 1 and band <= 2.5 and not (trade.acts_early or trade.loss_rate or hedged)
    near = not market.lognormal or variances.max() * contract.maturity <= _MODERATE_VARIANCE
    lean = smooth and near and switches and trade.overall.uncertain
    spans = knots or int(
        (128 + 48 * min(_corner_count(contract), 8))
        * more ** (0.4 * contract.american)
        / (2 if lean else 1)
    )
    # What hedges leave changes its volatility more often, so it trades paths for steps.
    few = lean or (hedged and band <= 5 and near and not contract.jumps)
    return Recipe(
        lambda times, design: TradeScheme(
            OneFactorDynamics(trade, frontiers, times, design, spans)
        ),
        _grid(trade),
        steps=256 * max(more, 2 * hedged) if _biased(trade) else 1,
        time_step_bias=_biased(trade),
        state_size=1,
        date_bytes=1000 * spans + 100_000,
        training=Paths(max(4 * spans, 256) if few else 2048 * (1 + spans // 320), 2048),
        policy=Paths(64 if lean else 256 if few else 1024, 512),
        dual=Paths(16 if lean else 32 if few else 128, 64)
        if trade.overall.uncertain
        else Paths(512, 256),
        knots=spans,
        step_seconds=5e-7,
    )


def _basket_builder(trade: Trade, degree: int) -> Callable[..., SplineDynamics]:
    """A function of times, design and spans."""
    matrices = matrices_for(trade.overall, trade.contract.underlying.weights * trade.market.spot)
    return partial(BasketDynamics, trade, matrices, degree=degree)


def _training(coefficients: int, least: int, block: int) -> Paths:
    return Paths(max(block * -(-_SAMPLES_PER_COEFFICIENT * coefficients // block), least), block)


def _affordable(contract: Contract, degree: int, per_channel: int, training: int | None) -> int:
    room = (training or np.inf) / (_SAMPLES_PER_COEFFICIENT * per_channel)
    return max(
        each for each in range(1, degree + 1) if each == 1 or most_channels(contract, each) <= room
    )


def _refinement(asked: int | None, usual: int) -> float:
    """Hindsight parks between knots to within a step's deviation, so they must shrink with it."""
    return float(np.clip(np.sqrt((asked or usual) / usual), 1, _MOST_REFINEMENT))


def _basket(
    trade: Trade, knots: int | None, degree: int | None, training: int | None, asked: int | None
) -> Recipe[TradeScheme]:
    contract, assets, uncertain = trade.contract, trade.market.assets, trade.overall.uncertain
    small = assets <= FEW_PRICES
    # A step costs more with more assets.
    steps, paths = (208, 1) if small else (144, 2) if assets <= 200 else (128, 1)
    refinement = _refinement(asked, _FINE_BASKET) if uncertain and training is None else 1.0
    # In a few holdings the weights drift far, so the features need the coefficients more. On a
    # fine grid hindsight takes those of a few dozen as far.
    holdings = np.count_nonzero(contract.underlying.weights)
    few = not is_pair(contract) and holdings <= (FEW_PRICES if refinement > _FAR_FINER else 8)
    spans = (24 + 8 * min(_corner_count(contract), 24)) * (1 + trade.acts_early)
    spans = knots or round(spans * refinement * (_JUMP_KNOTS if contract.jumps else 1))
    if degree is None:
        degree = _affordable(contract, 5 if few else 4, spans, training)
        spans = knots or (3 * spans // 4 if degree == 5 else spans)
    channels = most_channels(contract, degree)
    finer = 1 if small else 2 if assets <= 200 else 4  # so that no task takes many seconds
    build = _basket_builder(trade, degree)
    return Recipe(
        lambda times, design: TradeScheme(build(times, design, spans)),
        _grid(trade),
        steps=256 if _peaked(contract) else steps if _biased(trade) else 32,
        time_step_bias=_biased(trade),
        state_size=assets,
        date_bytes=100 * spans * channels + 200 * assets,
        training=_training(spans * channels, 4096, 2048),
        # The allowance extrapolates differences of policies, which shrink with the step.
        policy=Paths(1024 * round(paths * refinement**3) if uncertain else 4096, 512 // finer),
        dual=Paths(64 * round(paths * refinement), min(64 // finer, 32))
        if uncertain
        else Paths(4096, 512 // finer),
        knots=spans,
        degree=degree,
        audited=16 if small and not is_pair(contract) else 8 if small else 4,
        step_seconds=4e-6 + 5e-8 * assets,
        averages=True,
    )


def _running(
    trade: Trade, reduction: Reduction | None, knots: int | None, degree: int | None
) -> Recipe[TradeScheme]:
    contract, uncertain, biased = trade.contract, trade.overall.uncertain, _biased(trade)
    slots, corners = _slot_count(contract, MOST_NODES), _corner_count(contract)
    hedged = max(corners - _corner_count(core := contract.core), 0) * bool(slots)
    corners -= hedged
    if isinstance(core, Options):
        corners = len(core.strikes) + 2 * len(core.barriers)
    spans = knots or 32 + 16 * min(corners, 8) + 12 * min(hedged, 12)
    build: Callable[..., SplineDynamics]
    if reduction is not None:
        build, degree = partial(OneFactorDynamics, trade, Frontiers(reduction)), None
        steps, size, channels = (288 if slots else 192) if biased else 1, 1, 1
    else:
        degree = degree or (2 if slots else 1)
        build, channels = _basket_builder(trade, degree), most_channels(contract, degree)
        # On 96 steps, an up-and-out call's allowance is up to 7% of its price.
        steps = (192 if contract.jumps else 96) if biased else 48
        size = trade.market.assets
    # About, for the running state.
    channels *= slots or (17 if core is contract or reduction is None else 48)
    return Recipe(
        lambda times, design: TradeScheme(RunningDynamics(build(times, design, spans), spans)),
        _grid(trade),
        steps=steps,
        time_step_bias=biased,
        state_size=2 + size,
        date_bytes=100 * spans * channels + 10_000 * spans,
        training=_training(spans * channels, 8192 if degree is None or slots else 16384, 4096),
        policy=Paths(2048 if degree and uncertain else 4096, 512),
        dual=Paths(128, 32) if uncertain else Paths(4096, 512),
        knots=spans,
        degree=degree,
        step_seconds=5e-6 + 5e-8 * size,
    )


def _gridded(trade: Trade, knots: int | None) -> Recipe[TradeScheme]:
    """With very many dates the grid is coarser and the dual has fewer paths, to keep to minutes."""
    contract, assets, biased = trade.contract, trade.market.assets, _biased(trade)
    grid, slots = _grid(trade, _RESOLVED), max(_slot_count(contract, most_slot_nodes(contract)), 1)
    steps = (256 if assets == 2 else 192) if biased else 48
    load = max(len(grid(steps)) / 256, 1)
    nodes = knots or round(GRID_NODES[assets] / min(load * max(slots / 2, 1), 4) ** (1 / assets))
    policy = Paths(4096, 512)  # with fewer, their sampling error is much of the allowance
    return Recipe(
        lambda times, design: TradeScheme(SampledDynamics(trade, times, design, nodes)),
        grid,
        steps=steps,
        time_step_bias=biased,
        state_size=assets + len(contract.state_names),
        date_bytes=3 * 8 * slots * nodes**assets,
        training=Paths(512, 8192),  # they only measure the error, and each block fits the grid
        policy=policy,
        dual=Paths(64 * max(round(3 / load), 1), 32) if trade.overall.uncertain else policy,
        knots=nodes,
        audited=4,
    )


def _sampled(trade: Trade, knots: int | None) -> Recipe[TradeScheme]:
    contract, market, biased = trade.contract, trade.overall, _biased(trade)
    few, rich = market.assets <= 3, contract.underlying.is_rainbow and has_leaning_sets(trade)
    gated = has_gates(trade) and market.assets <= FEW_ASSETS
    size, slots = (
        market.assets + len(contract.state_names),
        _slot_count(contract, most_slot_nodes(contract)),
    )
    policy = Paths(2048, 256) if biased else Paths(4096, 512)
    dual = Paths(128, 32 if few else 16) if rich or not few else Paths(256, 32)
    return Recipe(
        lambda times, design: TradeScheme(SampledDynamics(trade, times, design, knots)),
        # The other bases cannot follow the value on steps much shorter than the rest.
        _grid(trade, _RESOLVED if gated or (rich and not contract.jumps) else 1.0),
        steps=(96 if rich or gated else 128 if few else 48) if biased else 24 if gated else 8,
        time_step_bias=biased,
        state_size=size,
        date_bytes=1000 * size**2,
        training=Paths(4096 * max(slots, 2), 2048 * max(slots, 1)),
        policy=policy,
        dual=dual if market.uncertain else policy,
        audited=4 if few else 2,
    )
