"""Assembles the tight method's scheme for a claim, and chooses its default sizes."""

import dataclasses
from collections.abc import Callable
from functools import partial

from dualvol_engine.basket.scheme import BasketScheme
from dualvol_engine.closed.frontier import trace_frontier
from dualvol_engine.closed.reduction import reduce_claim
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
from dualvol_engine.sampled.rainbow import RainbowScheme
from dualvol_engine.splines.scheme import SplineScheme
from dualvol_engine.stepped import SteppedScheme

_SEARCHED = Paths(256, 16)  # a searched path is dear, and its value varies little


def tight_recipe(
    market: Market, claim: Claim, knots: int | None = None, loss_rate: float = 0.0
) -> Recipe[SteppedScheme]:
    """`knots` is the number of spline spans at each date."""
    loses = market.uncertain or claim.american or loss_rate > 0
    if claim.custom is not None or claim.underlying in ("max", "min"):
        recipe = _sampled(market, claim, knots, loses)
    elif claim.has_memory:
        recipe = _memory(market, claim, knots, loses)
    else:
        recipe = _splines(market, claim, knots, loses)
    if market.uncertain and loss_rate > 0:
        recipe = dataclasses.replace(recipe, dual=_SEARCHED)

    def build(times: Floats, design: Design) -> SteppedScheme:
        base = recipe.build(times, design)
        scheme = Defaultable(base, loss_rate) if loss_rate > 0 else base
        if not claim.has_events:
            return scheme
        assert isinstance(base, ClaimScheme)
        return Eventful(scheme, base)

    return dataclasses.replace(recipe, build=build)


def _grid(claim: Claim, loses: bool, even: bool = False) -> Callable[[int], Floats]:
    return partial(graded_times, claim, multiple=4 if loses else 1, even=even)


def _spline_builder(market: Market, claim: Claim) -> tuple[Callable[..., SplineScheme], bool]:
    """A function of times, design and spans, and whether the underlying is a closed state."""
    reduction = reduce_claim(market, claim)
    if reduction is not None:
        return partial(ClosedScheme, reduction, trace_frontier(reduction), claim), True
    correlations = market.extreme_correlations(claim.weights * market.spot)
    return partial(BasketScheme, market, claim, correlations), False


def _splines(market: Market, claim: Claim, knots: int | None, loses: bool) -> Recipe[SteppedScheme]:
    (build, closed), strikes = _spline_builder(market, claim), len(claim.strikes)
    # Exercise at a peak of the payoff loses value like the root of the step, not like the step.
    peaked = claim.american and (claim.jumps or any(leg.quantity < 0 for leg in claim.legs))
    if closed:
        spans = knots or 128 + 48 * min(strikes, 8)
        steps = (512 if peaked or claim.jumps else 256) if loses else 1
        training, policy, dual = (
            Paths(2048 * (1 + spans // 256), 2048),
            Paths(1024, 512),
            Paths(512, 256),
        )
    else:
        spans = knots or (32 + 16 * min(strikes, 12)) * (1 + claim.has_events)
        steps = 256 if peaked else 128 if loses else 32
        training, policy = Paths(4096 * (1 + spans // 96), 2048), Paths(4096, 512)
        dual = _SEARCHED if market.uncertain else policy
    size = 1 if closed else market.assets
    sizes = size, 500 * spans + 200 * size, training, policy, dual, spans
    return Recipe(partial(build, spans=spans), _grid(claim, loses), steps, loses, *sizes)


def _memory(market: Market, claim: Claim, knots: int | None, loses: bool) -> Recipe[SteppedScheme]:
    build, closed = _spline_builder(market, claim)
    spans = knots or 32 + 16 * min(len(claim.strikes) + 2 * len(claim.barriers), 8)
    steps, size = (192 if closed else 96 if loses else 48), 2 + (1 if closed else market.assets)
    policy = Paths(4096, 512)
    return Recipe(
        lambda times, design: MemoryScheme(build(times, design, spans), spans),
        _grid(claim, loses),
        steps if loses or not closed else 1,
        loses,
        size,
        20_000 * spans,
        Paths(8192 if closed else 16384, 4096),
        policy,
        Paths(256, 32) if market.uncertain else policy,
        spans,
    )


def _sampled(market: Market, claim: Claim, knots: int | None, loses: bool) -> Recipe[SteppedScheme]:
    custom, few = claim.custom, market.assets <= 3

    def build(times: Floats, design: Design) -> SteppedScheme:
        if custom is None:
            return RainbowScheme(market, claim, times, design)
        return CustomScheme(market, claim, custom, times, design, knots)

    steps = (128 if few else 48) if loses else 8
    policy = Paths(2048, 256) if loses else Paths(4096, 512)
    dual = (Paths(256, 32) if few else Paths(128, 16)) if market.uncertain else policy
    size = market.assets + (0 if custom is None else len(custom.start))
    sizes = size, 1000 * size**2, Paths(8192, 2048), policy, dual
    # These bases cannot follow the value on steps much shorter than the rest.
    return Recipe(build, _grid(claim, loses, even=True), steps, loses, *sizes)
