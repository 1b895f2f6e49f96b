"""Chooses the tight method's scheme for a claim, and its default sizes."""

from functools import partial

from dualvol_engine.basket.scheme import BasketScheme
from dualvol_engine.closed.frontier import trace_frontier
from dualvol_engine.closed.reduction import Reduction, reduce_claim
from dualvol_engine.closed.scheme import ClosedScheme
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.model.time_grid import graded_times
from dualvol_engine.recipe import Paths, Recipe
from dualvol_engine.stepped import SteppedScheme


def tight_recipe(market: Market, claim: Claim, knots: int | None = None) -> Recipe[SteppedScheme]:
    """`knots` is the number of spline spans at each date."""
    reduction = reduce_claim(market, claim)
    if reduction is not None:
        return _closed_recipe(reduction, claim, knots or 128 + 48 * min(len(claim.strikes), 8))
    return _basket_recipe(market, claim, knots or 32 + 16 * min(len(claim.strikes), 12))


def _closed_recipe(reduction: Reduction, claim: Claim, spans: int) -> Recipe[SteppedScheme]:
    uncertain = reduction.market.uncertain
    return Recipe(
        partial(ClosedScheme, reduction, trace_frontier(reduction), claim, spans=spans),
        partial(graded_times, claim),
        steps=256 if uncertain else 1,
        loses_to_grid=uncertain,
        state_size=1,
        date_bytes=300 * spans,
        training=Paths(2048 * (1 + spans // 256), 2048),
        policy=Paths(1024, 512),
        dual=Paths(512, 256),
    )


def _basket_recipe(market: Market, claim: Claim, spans: int) -> Recipe[SteppedScheme]:
    uncertain, correlations = (
        market.uncertain,
        market.extreme_correlations(claim.weights * market.spot),
    )
    return Recipe(
        partial(BasketScheme, market, claim, correlations, spans=spans),
        partial(graded_times, claim),
        steps=128 if uncertain else 32,
        loses_to_grid=uncertain,
        state_size=market.assets,
        date_bytes=500 * spans + 200 * market.assets,
        training=Paths(4096 * (1 + spans // 128), 2048),
        policy=Paths(4096, 512),
        dual=Paths(128, 16) if uncertain else Paths(4096, 512),
    )
