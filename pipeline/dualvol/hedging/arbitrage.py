"""Finds quotes that no model in the band can match, and says which."""

import numpy as np

from dualvol.hedging.asking import Asker
from dualvol.problem.implied import outside_band, unmatched_together
from dualvol.problem.spec import PricingSpec
from dualvol.results.dataset import STANDARD_ERRORS
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream
from dualvol_engine.schemes.hedging.bundle import likeliest_arbitrage
from dualvol_engine.schemes.hedging.cuts import Quotes
from dualvol_engine.schemes.hedging.oracle import Policy

_CRUMB = 0.02  # of the largest quantity


def check_each(spec: PricingSpec, quotes: Quotes, asker: Asker) -> None:
    """It takes two responses for each quote."""
    for bought in np.diag(quotes.sizes)[quotes.free]:
        for own in (bought, -bought):
            payoffs = asker.respond([Policy(tuple(own.tolist()), 0.0)])[0]
            if quotes.price(np.append(0, payoffs[1:]), own) < 0:
                _confirm(spec, quotes, asker, own)


def check_together(spec: PricingSpec, quotes: Quotes, asker: Asker) -> None:
    count = int(quotes.free.sum())
    queries = 20 + 10 * count if asker.oracle.quick else 4 + 2 * count
    bought = likeliest_arbitrage(quotes, asker.respond, 0, queries * bool(count))
    check_position(spec, quotes, asker, bought)


def check_position(spec: PricingSpec, quotes: Quotes, asker: Asker, bought: Floats) -> None:
    """Its largest hedge alone first, as that makes the plainest message."""
    bought = bought * quotes.free
    if not bought.any():
        return
    sizes = np.abs(bought / quotes.sizes)
    largest, bought = np.arange(len(sizes)) == sizes.argmax(), bought / np.abs(bought).max()
    tidy = (bought * (sizes > _CRUMB * sizes.max())).round(2)
    for each in dict.fromkeys(map(tuple, (np.sign(bought) * largest, tidy, bought))):
        _confirm(spec, quotes, asker, np.array(each))


def _confirm(spec: PricingSpec, quotes: Quotes, asker: Asker, bought: Floats) -> None:
    """Raises if the position gains even under its worst policy, simulated in the true market."""

    def worth(position: Floats) -> tuple[float, float]:
        policy = Policy(tuple(position.tolist()), 0.0, asker.oracle.stages - 1)
        found = asker.estimate([(1.0, policy)], asker.oracle.paths // 4, (Stream.HEDGE_SEARCH, 0))
        return float(found.means[1:] @ position), found.error(policy.weights)

    least, error = worth(bought)
    if least - quotes.cost(bought) <= STANDARD_ERRORS * error:
        return
    if len(held := np.flatnonzero(bought)) > 1:
        raise unmatched_together(spec, bought, least - quotes.cost(bought))
    ends = np.array([least, -worth(-bought)[0]]) / bought[held[0]]
    raise outside_band(spec, int(held[0]), ends.min(), ends.max())
