"""Assembles the tight method's scheme for a claim, and chooses its default sizes."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from dualvol_engine.basket.correlations import matrices_for
from dualvol_engine.basket.scheme import BasketScheme
from dualvol_engine.basket.selection import is_pair, most_channels
from dualvol_engine.closed.frontier import trace_frontier
from dualvol_engine.closed.reduction import Reduction, reduce_claim
from dualvol_engine.closed.scheme import ClosedScheme
from dualvol_engine.credit.scheme import Defaultable
from dualvol_engine.design import Design
from dualvol_engine.events import ClaimScheme, Eventful
from dualvol_engine.memory.scheme import MemoryScheme
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.model.time_grid import graded_times
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.recipe import Paths, Recipe
from dualvol_engine.sampled.custom import CustomScheme
from dualvol_engine.sampled.rainbow import RainbowScheme, has_leaning_sets
from dualvol_engine.search.hindsight import FEW_PRICES
from dualvol_engine.splines.scheme import SplineScheme
from dualvol_engine.stepped import SteppedScheme

_SEARCHED = Paths(64, 32)  # a searched path is dear, and its value varies little
_SAMPLES_PER_COEFFICIENT = 2  # the targets have no noise


def tight_recipe(
    market: Market,
    claim: Claim,
    knots: int | None = None,
    loss_rate: float = 0.0,
    degree: int | None = None,
    training: int | None = None,
) -> Recipe[SteppedScheme]:
    """`knots` counts the spline's spans at each date. `degree` is a basket's, in its features.

    If the number of `training` paths is given, the default degree is no more than they can fit.
    """
    loses = market.uncertain or claim.american or loss_rate > 0
    if claim.custom is not None or claim.underlying in ("max", "min"):
        recipe = _sampled(market, claim, knots, loses)
    elif claim.has_memory:
        recipe = _memory(market, claim, knots, degree, loses)
    elif (reduction := reduce_claim(market, claim)) is not None:
        recipe = _one_factor(reduction, claim, knots, loses)
    else:
        recipe = _basket(market, claim, knots, degree, training, loses)
    if market.uncertain and loss_rate > 0:
        recipe = dataclasses.replace(recipe, dual=_SEARCHED)

    def build(times: Floats, design: Design) -> SteppedScheme:
        base = recipe.build(times, design)
        scheme = Defaultable(base, loss_rate) if loss_rate > 0 else base
        if not claim.has_events:
            return scheme
        assert isinstance(base, ClaimScheme)
        return Eventful(scheme, base, market)

    return dataclasses.replace(recipe, build=build)


def _grid(claim: Claim, loses: bool, even: bool = False) -> Callable[[int], Floats]:
    return partial(graded_times, claim, multiple=4 if loses else 1, even=even)


def _peaked(claim: Claim) -> bool:
    """Exercise at a peak of the payoff loses value like the root of the step, not like the step."""
    return claim.american and (claim.jumps or any(leg.quantity < 0 for leg in claim.legs))


def _doublings(ratio: float, most: int) -> int:
    """The power of two, up to `most`, that reaches the ratio."""
    return int(2 ** np.ceil(np.log2(np.clip(ratio, 1, most))))


def _one_factor(
    reduction: Reduction, claim: Claim, knots: int | None, loses: bool
) -> Recipe[SteppedScheme]:
    market, frontier = reduction.market, trace_frontier(reduction)
    variances = frontier.rates[:, 1]
    # A late switch of volatility costs more on a wider band, and late exercise at a higher yield.
    switches = claim.jumps or len({leg.quantity > 0 for leg in claim.legs}) > 1
    band = np.sqrt(variances.max() / max(variances.min(), 1e-300)) * switches
    yields = max(abs(market.rate), *np.abs(market.dividend)) * claim.maturity * claim.american
    more = _doublings(max(band / 3.5, yields / 0.2, 2 * (claim.jumps or _peaked(claim))), 4)
    spans = knots or int((128 + 48 * min(len(claim.strikes), 8)) * more ** (0.4 * claim.american))
    return Recipe(
        partial(ClosedScheme, reduction, frontier, claim, spans=spans),
        _grid(claim, loses),
        steps=256 * more if loses else 1,
        loses_to_grid=loses,
        state_size=1,
        date_bytes=1000 * spans + 100_000,
        training=Paths(2048 * (1 + spans // 320), 2048),
        policy=Paths(1024, 512),
        dual=Paths(128, 64) if market.uncertain else Paths(512, 256),
        knots=spans,
    )


def _basket_builder(market: Market, claim: Claim, degree: int) -> Callable[..., SplineScheme]:
    """A function of times, design and spans."""
    matrices = matrices_for(market, claim.weights * market.spot)
    return partial(BasketScheme, market, claim, matrices, degree=degree)


def _training(coefficients: int, least: int, block: int) -> Paths:
    return Paths(max(block * -(-_SAMPLES_PER_COEFFICIENT * coefficients // block), least), block)


def _affordable(claim: Claim, degree: int, per_channel: int, training: int | None) -> int:
    room = (training or np.inf) / (_SAMPLES_PER_COEFFICIENT * per_channel)
    return max(
        each for each in range(1, degree + 1) if each == 1 or most_channels(claim, each) <= room
    )


def _basket(
    market: Market,
    claim: Claim,
    knots: int | None,
    degree: int | None,
    training: int | None,
    loses: bool,
) -> Recipe[SteppedScheme]:
    # In a few holdings the weights drift far, so the features need the coefficients more.
    few = not is_pair(claim) and np.count_nonzero(claim.weights) <= 8
    spans = knots or (24 + 8 * min(len(claim.strikes), 24)) * (1 + claim.has_events)
    if degree is None:
        degree = _affordable(claim, 5 if few else 4, spans, training)
        spans = knots or (3 * spans // 4 if degree == 5 else spans)
    channels, small = most_channels(claim, degree), market.assets <= FEW_PRICES
    # More assets give hindsight more to steer, so more steps soon cost as much gap as they save.
    steps, paths = (192, 1) if small else (144, 2) if market.assets <= 200 else (128, 1)
    return Recipe(
        partial(_basket_builder(market, claim, degree), spans=spans),
        _grid(claim, loses),
        steps=256 if _peaked(claim) else steps if loses else 32,
        loses_to_grid=loses,
        state_size=market.assets,
        date_bytes=100 * spans * channels + 200 * market.assets,
        training=_training(spans * channels, 4096, 2048),
        policy=Paths(1024 * paths if market.uncertain else 4096, 512),
        dual=Paths(64 * paths, 32) if market.uncertain else Paths(4096, 512),
        knots=spans,
        degree=degree,
        audited=16 if small and not is_pair(claim) else 8 // paths,
    )


def _memory(
    market: Market, claim: Claim, knots: int | None, degree: int | None, loses: bool
) -> Recipe[SteppedScheme]:
    spans = knots or 32 + 16 * min(len(claim.strikes) + 2 * len(claim.barriers), 8)
    build: Callable[..., SplineScheme]
    if (reduction := reduce_claim(market, claim)) is not None:
        build, degree = partial(ClosedScheme, reduction, trace_frontier(reduction), claim), None
        steps, size, channels = 192 if loses else 1, 1, 1
    else:
        degree = degree or (2 if claim.barriers else 1)
        build, channels = _basket_builder(market, claim, degree), most_channels(claim, degree)
        steps, size = 96 if loses else 48, market.assets
    channels *= 3 if claim.barriers else 17  # about, for the running state
    return Recipe(
        lambda times, design: MemoryScheme(build(times, design, spans), spans),
        _grid(claim, loses),
        steps=steps,
        loses_to_grid=loses,
        state_size=2 + size,
        date_bytes=100 * spans * channels + 10_000 * spans,
        training=_training(spans * channels, 8192 if degree is None else 16384, 4096),
        policy=Paths(2048 if degree and market.uncertain else 4096, 512),
        dual=Paths(128, 32) if market.uncertain else Paths(4096, 512),
        knots=spans,
        degree=degree,
    )


def _sampled(market: Market, claim: Claim, knots: int | None, loses: bool) -> Recipe[SteppedScheme]:
    custom, few = claim.custom, market.assets <= 3

    def build(times: Floats, design: Design) -> SteppedScheme:
        if custom is None:
            return RainbowScheme(market, claim, times, design)
        return CustomScheme(market, claim, custom, times, design, knots)

    rich = custom is None and has_leaning_sets(market)
    size = market.assets + (0 if custom is None else len(custom.start))
    policy = Paths(2048, 256) if loses else Paths(4096, 512)
    dual = Paths(128, 32 if few else 16) if rich or not few else Paths(256, 32)
    return Recipe(
        build,
        # The other bases cannot follow the value on steps much shorter than the rest.
        _grid(claim, loses, even=not rich or claim.jumps),
        steps=(96 if rich else 128 if few else 48) if loses else 8,
        loses_to_grid=loses,
        state_size=size,
        date_bytes=1000 * size**2,
        training=Paths(8192, 2048),
        policy=policy,
        dual=dual if market.uncertain else policy,
        audited=4 if few else 2,
    )
