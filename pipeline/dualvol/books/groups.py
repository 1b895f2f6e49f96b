"""Splits a book into groups that share no uncertain parameter, so that their prices add up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualvol.problem.contract import TradeSpec
from dualvol.problem.correlation import as_matrix
from dualvol.problem.market import MarketSpec
from dualvol.problem.positions import alike
from dualvol.problem.spec import PricingSpec
from dualvol.problem.submarket import restricted
from dualvol_engine.market.correlation_range import correlation_range, smallest_eigenvalue

_DEFINITE = 1e-6  # the least eigenvalue with which a group's noise can be correlated afresh


@dataclass(frozen=True)
class Members:
    trades: tuple[TradeSpec, ...]
    hedges: tuple[int, ...]  # among the book's
    assets: tuple[int, ...]
    tied: bool  # if so the other assets limit its correlations, and it has all of the market's


def groups_of(spec: PricingSpec, trades: Sequence[TradeSpec]) -> list[Members]:
    market = spec.market
    held = [each.held for each in trades]
    held += [each.held for each in spec.hedges]
    end = max([spec.contract.maturity, *(each.maturity for each in spec.hedges)])
    # With uncertain correlation any shared asset links two trades, since the matrix must be valid.
    linking = np.less(*market.band(end)) | market.uncertain_correlation
    links = [[j for j in each if linking[j]] for each in held]
    places = {each.name: at for at, each in enumerate(trades)}
    for number, same in enumerate(alike(trades), start=market.assets):
        first = same[0]
        # A simulation may use a fitted exercise only in the book's favour, so these stay out.
        stays_out = first.may_be_exercised and not restricted(market, first.assets).uncertain(
            first.contract.maturity
        )
        for at in (places[each.name] for each in same):
            links[at] = [number, *links[at] * (not stays_out)]
    for hedge in range(len(trades), len(held)):  # even a certain one is checked against its quote
        links[hedge] = list(held[hedge])
        for trade in range(len(trades)):
            links[trade] += set(held[trade]) & set(held[hedge]) - set(links[trade])
    sets = _connected(links)
    blocks = [sorted({j for at in each for j in held[at]}) for each in sets]
    tied = market.uncertain_correlation and not _are_free(market, blocks)
    pairs = zip(links, held, strict=True)
    correlated = [len(on) > 1 and any(j in own for j in on) for own, on in pairs]
    if tied:  # one more link, for all that depend on a correlation
        sets = _connected([[*own, *[-1] * c] for own, c in zip(links, correlated, strict=True)])
    groups = []
    for each in sets:
        own = tuple(trades[at] for at in each if at < len(trades))
        is_tied = tied and any(correlated[at] for at in each)
        assets = range(market.assets) if is_tied else {j for at in each for j in held[at]}
        hedges = tuple(at - len(trades) for at in each if at >= len(trades))
        groups.append(Members(own, hedges, tuple(sorted(assets)), is_tied))
    return groups


def _connected(links: Sequence[Sequence[int]]) -> list[list[int]]:
    """The items in sets, in their order. Two that have a link in common are in one set."""
    leaders = list(range(len(links)))

    def leader(item: int) -> int:
        while leaders[item] != item:
            item = leaders[item] = leaders[leaders[item]]
        return item

    firsts = dict[int, int]()
    for item, own in enumerate(links):
        for link in own:
            first, second = sorted([leader(item), leader(firsts.setdefault(link, item))])
            leaders[second] = first
    sets = dict[int, list[int]]()
    for item in range(len(links)):
        sets.setdefault(leader(item), []).append(item)
    return list(sets.values())


def _are_free(market: MarketSpec, blocks: Sequence[Sequence[int]]) -> bool:
    """Whether each block's correlations can go to either end with a valid matrix around them."""
    blocks = [each for each in blocks if 1 < len(each) < market.assets]
    if not blocks:
        return True
    assert market.correlation_min is not None and market.correlation_max is not None
    low = as_matrix(market.correlation_min, market.assets)
    high = as_matrix(market.correlation_max, market.assets)
    allowed = correlation_range(low, high)
    if allowed is None or smallest_eigenvalue(allowed.centre) < _DEFINITE:
        return False
    inside = np.zeros(low.shape, bool)
    for block in blocks:
        inside[np.ix_(block, block)] = True
    pinned = (np.where(inside, end, [low, high]) for end in (low, high))
    return all(correlation_range(*ends) is not None for ends in pinned)
