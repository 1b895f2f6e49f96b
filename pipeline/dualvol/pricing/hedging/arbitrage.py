"""Finds quotes that no model in the band can match, and says which.

Each search yields the arbitrages that it confirms, among the quotes that are `free`.
"""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dualvol.pricing.hedging.asking import Asker
from dualvol.problem.implied import outside_band, quotes_outside_band, unmatched_together
from dualvol.problem.quoted_band import unbounded
from dualvol.problem.spec import PricingSpec
from dualvol.results.dataset import STANDARD_ERRORS
from dualvol_engine.hedging.bundle import likeliest_arbitrage
from dualvol_engine.hedging.cuts import Quotes
from dualvol_engine.hedging.oracle import Position
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream

_CRUMB = 0.02  # of the largest quantity
_MATCHED = 1e-6  # of the natural amount of money: the linear programmes are about this exact


@dataclass(frozen=True)
class Arbitrage:
    held: list[int]  # the hedges that it trades
    cause: str


def refuse(spec: PricingSpec, found: Iterable[Arbitrage]) -> None:
    for each in found:
        raise unbounded(spec, each.cause)


def within_limits(
    spec: PricingSpec, quotes: Quotes, asker: Asker, bought: Floats, model_prices: Floats
) -> list[str]:
    """The causes of arbitrages that limits keep finite, other than those seen in the problem.

    A limit changes only how much is gained, so they are sought with the limits lifted. `bought` is
    the best position for the contract, and `model_prices` are the hedges' under its worst model.
    """
    suspects = np.array([each.tradable for each in spec.hedges])
    suspects[list(quotes_outside_band(spec))] = False
    misses = np.maximum(quotes.bid - model_prices, model_prices - quotes.ask) * quotes.sizes

    def in_doubt() -> bool:
        """There is no arbitrage in quotes that one model matches."""
        return bool((misses[suspects & ~quotes.free] > _MATCHED * quotes.unit).any())

    found = list[Arbitrage]()
    if asker.oracle.quick and in_doubt():
        found += in_each(spec, _freed(quotes, suspects & ~quotes.free), asker)
        suspects[[each.held[0] for each in found]] = False
    if in_doubt():
        found += itertools.islice(in_several(spec, _freed(quotes, suspects), asker, bought), 1)
    return [each.cause for each in found]


def _freed(quotes: Quotes, chosen: NDArray[np.bool_]) -> Quotes:
    """Any amount of the chosen hedges, and none of the others."""
    most = np.where(chosen, np.inf, 0.0)
    return dataclasses.replace(quotes, least=-most, most=most)


def in_each(spec: PricingSpec, quotes: Quotes, asker: Asker) -> Iterator[Arbitrage]:
    """It takes two responses for each quote."""
    for bought in np.diag(quotes.sizes)[quotes.free]:
        for own in (bought, -bought):
            payoffs = asker.respond([Position(tuple(own.tolist()), 0.0)])[0]
            if quotes.price(np.append(0, payoffs[1:]), own) < 0:
                yield from _confirmed(spec, quotes, asker, own)


def in_several(
    spec: PricingSpec, quotes: Quotes, asker: Asker, best: Floats
) -> Iterator[Arbitrage]:
    """The `best` position for the contract may show one that the oracle's bias hides."""
    count = int(quotes.free.sum())
    queries = 20 + 10 * count if asker.oracle.quick else 4 + 2 * count
    likeliest = likeliest_arbitrage(quotes, asker.respond, 0, queries * bool(count))
    for bought in (likeliest, best):
        yield from _in_position(spec, quotes, asker, bought)


def _in_position(
    spec: PricingSpec, quotes: Quotes, asker: Asker, bought: Floats
) -> Iterator[Arbitrage]:
    """Its largest hedge alone first, as that makes the plainest message."""
    bought = bought * quotes.free
    if not bought.any():
        return
    sizes = np.abs(bought / quotes.sizes)
    largest = np.arange(len(sizes)) == sizes.argmax()
    bought = bought / np.abs(bought).max()
    tidy = (bought * (sizes > _CRUMB * sizes.max())).round(2)
    for each in dict.fromkeys(map(tuple, (np.sign(bought) * largest, tidy, bought))):
        yield from _confirmed(spec, quotes, asker, np.array(each))


def _confirmed(
    spec: PricingSpec, quotes: Quotes, asker: Asker, bought: Floats
) -> Iterator[Arbitrage]:
    """If the position gains even under its worst policy, simulated in the true market."""

    def worth(position: Floats) -> tuple[float, float]:
        policy = Position(tuple(position.tolist()), 0.0, asker.oracle.stages - 1)
        found = asker.estimate([(1.0, policy)], asker.oracle.paths // 4, (Stream.HEDGE_SEARCH, 0))
        return float(found.means[1:] @ position), found.error(policy.weights)

    least, error = worth(bought)
    if least - quotes.cost(bought) <= STANDARD_ERRORS * error:
        return
    held = np.flatnonzero(bought).tolist()
    if len(held) > 1:
        yield Arbitrage(held, unmatched_together(spec, bought, least - quotes.cost(bought)))
    else:
        ends = np.array([least, -worth(-bought)[0]]) / bought[held[0]]
        yield Arbitrage(held, outside_band(spec, held[0], ends.min(), ends.max()))
