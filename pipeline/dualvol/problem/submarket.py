"""Markets made from another: some of its assets, or the middle of its ranges."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dualvol.problem.correlation import as_matrix
from dualvol.problem.curves import Steps, Zeros, as_curve
from dualvol.problem.market import MarketSpec
from dualvol_engine.market.correlation_range import correlation_range

_CORRELATIONS = "correlation", "correlation_min", "correlation_max"


def restricted(market: MarketSpec, assets: Sequence[int]) -> MarketSpec:
    """To those assets, counted from 0, in that order."""
    kept = list(assets)
    if kept == list(range(market.assets)):
        return market

    def own(given: Any) -> Any:
        if isinstance(given, Steps):
            return Steps(given.until, given.values[:, kept])
        return Zeros(given.times, given.zero[:, kept]) if isinstance(given, Zeros) else given[kept]

    changes = {key: own(getattr(market, key)) for key in ("spot", "vol_min", "vol_max", "dividend")}
    for key in _CORRELATIONS:
        if isinstance(matrix := getattr(market, key), np.ndarray):
            changes[key] = matrix[np.ix_(kept, kept)]
    if market.loadings is not None:
        changes["loadings"] = market.loadings[kept]
    if len(kept) == 1:
        changes |= dict.fromkeys([*_CORRELATIONS, "loadings"])
    numbers = {asset + 1: number for number, asset in enumerate(kept, start=1)}
    paid = tuple(
        dataclasses.replace(each, asset=numbers[each.asset])
        for each in market.cash_dividends or ()
        if each.asset in numbers
    )
    names = tuple(market.names[j] if market.names else f"asset {j + 1}" for j in kept)
    return dataclasses.replace(
        market, assets=len(kept), names=names, cash_dividends=paid or None, **changes
    )


def at_the_middle(market: MarketSpec, share: float = 0.5) -> MarketSpec:
    """Each volatility in the middle of its band, or that share of the way up. A correlation is in
    the middle of its range, or at a valid matrix near that."""
    ends = market.vol_min, market.vol_max
    until = sorted({time for each in ends if isinstance(each, Steps) for time in each.until})
    low, high = map(as_curve, ends)
    middles = np.array(
        [(1 - share) * low.at(start) + share * high.at(start) for start in [0.0, *until[:-1]]]
    )
    middle = Steps(tuple(until), middles) if until else middles[0]
    market = dataclasses.replace(market, vol_min=middle, vol_max=middle)
    if market.correlation_min is None or market.correlation_max is None:
        return market
    allowed = correlation_range(
        *(
            as_matrix(each, market.assets)
            for each in (market.correlation_min, market.correlation_max)
        )
    )
    assert allowed is not None
    return dataclasses.replace(
        market, correlation=allowed.centre, correlation_min=None, correlation_max=None
    )
