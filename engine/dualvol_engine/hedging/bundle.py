"""Minimises the hedged price over the quantities, by the level method.

Each round asks for the nearest position that the cuts price well below the best so far
(Lemaréchal, Nemirovskii and Nesterov, 1995). Positions stay in a box, which grows if it binds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dualvol_engine.hedging.cuts import Cuts, Optimum, Quotes
from dualvol_engine.hedging.oracle import Position
from dualvol_engine.numerics.arrays import Floats

_FIRST_REACH, _GROWTH, WIDEST = 2.0, 4.0, 2048.0  # in natural quantities
_TOLERANCE = 1e-4  # of the price, or of the natural amount if that is much larger
_NEAR_EDGE = 0.7  # of the box: with the best position beyond it, the box may grow early

Respond = Callable[[Sequence[Position]], list[Floats]]


class Bundle:
    """The policies tried, and their payoffs. `bias` is added to those, to correct the oracle's."""

    def __init__(self, quotes: Quotes, respond: Respond) -> None:
        self.quotes = quotes
        self.respond = respond
        self.reach = _FIRST_REACH
        self.stage = 0
        self.policies = list[Position]()
        self._payoffs = list[Floats]()
        self.bias = np.zeros(1 + len(quotes.bid))

    @property
    def payoffs(self) -> Floats:
        return np.array(self._payoffs) + self.bias

    def cuts(self, reach: float | None = None) -> Cuts:
        return Cuts(self.quotes, self.payoffs, self.quotes.box(reach or self.reach))

    def ask(self, positions: Sequence[Floats]) -> None:
        wanted = dict.fromkeys(
            Position(tuple(each.tolist()), 1.0, self.stage) for each in positions
        )
        new = [each for each in wanted if each not in self.policies]
        self._payoffs += self.respond(new)
        self.policies += new

    def price(self, bought: Floats) -> float:
        """Of a position that has been asked about at this stage."""
        at = self.policies.index(Position(tuple(bought.tolist()), 1.0, self.stage))
        return self.quotes.price(self._payoffs[at] + self.bias, bought)

    def best(self) -> tuple[Floats, float]:
        """Of the positions asked about at this stage. Another's policy can beat their own."""
        tried = np.array([each.bought for each in self.policies if each.stage == self.stage])
        prices = np.array(list(map(self.quotes.cost, tried)))
        payoffs = self.payoffs
        prices += (payoffs[:, :1] - payoffs[:, 1:] @ tried.T).max(axis=0)
        return tried[prices.argmin()], float(prices.min())

    @property
    def tolerance(self) -> float:
        return _TOLERANCE * max(abs(self.best()[1]), 0.1 * self.quotes.unit)

    def beyond_the_box(self, optimum: Optimum) -> float:
        """The most that the next box could gain, where the mixture prices outside the quotes."""
        prices = optimum.mixture @ self.payoffs[:, 1:]
        quotes = self.quotes
        low, high = quotes.box(self.reach)
        lower, higher = quotes.box(_GROWTH * self.reach)
        gains = np.maximum((prices - quotes.ask) * (higher - high), 0)
        return float(gains.sum() + np.maximum((prices - quotes.bid) * (lower - low), 0).sum())

    def minimise(
        self, queries: int, aims: Sequence[float], looseness: float, grown: Callable[[], None]
    ) -> None:
        """Each round tries one position for each of the `aims`: a share of the way from the best
        price down to the cuts' minimum. `grown` is called whenever the box grows."""
        for _ in range(0, queries, len(aims)):
            cuts = self.cuts()
            centre, price = self.best()
            optimum = cuts.lowest()
            tolerance = looseness * self.tolerance
            gap = price - optimum.price
            beyond = self.beyond_the_box(optimum)
            pressing = np.abs(centre / self.quotes.sizes).max() > _NEAR_EDGE * self.reach
            settled = gap <= tolerance or (pressing and gap < 0.2 * beyond)
            if settled and beyond > tolerance and self.reach < WIDEST:
                self.reach *= _GROWTH
                grown()
                continue
            if gap <= tolerance:
                return
            metric = self._metric()
            found = (cuts.nearest(centre, metric, price - aim * gap) for aim in aims)
            self.ask([optimum.bought if each is None else each for each in found])

    def _metric(self) -> Floats:
        """Positions are far apart if the latest policies disagree on their difference's value."""
        count = len(self.quotes.bid)
        prices = self.payoffs[-4 * count - 4 :, 1:] * self.quotes.sizes
        prices -= prices.mean(axis=0)
        values, vectors = np.linalg.eigh(prices.T @ prices)
        values = np.sqrt(np.maximum(values, 0) / max(values.max(), 1e-300))
        return np.asarray((vectors * (values + 0.01)) @ vectors.T)

    def rounded(self, checked: bool) -> Floats:
        """The best position, with as few digits and tiny holdings as keep its price.

        If not `checked`, it only loses its last digits.
        """
        best, price = self.best()
        quotes = self.quotes
        optimum = self.cuts().lowest()
        orders = np.floor(np.log10(quotes.sizes * 1.000001)).astype(int)

        def to_digits(bought: Floats, digits: int) -> Floats:
            own = [round(x, digits - order) + 0.0 for x, order in zip(bought, orders, strict=True)]
            return np.asarray(np.clip(own, quotes.least, quotes.most))

        if not checked:
            return to_digits(best, 3)
        sizes = np.abs(best / quotes.sizes)
        options = [
            to_digits(best * (sizes >= least_share * sizes.max()), digits)
            for least_share, digits in ((0.05, 2), (0.02, 2), (0.02, 3), (0.005, 3), (0.001, 4))
        ]
        options += [to_digits(optimum.bought, 4), to_digits(best, 5)]
        for each in options:
            self.ask([each])
            if self.price(each) <= price + 3 * self.tolerance:
                return each
        return best


def likeliest_arbitrage(quotes: Quotes, respond: Respond, stage: int, queries: int) -> Floats:
    """The position of one natural quantity in all that gains most in the worst model, by Kelley's
    method. It has few hedges. It is zero if none gains."""
    box = -quotes.sizes * quotes.free, quotes.sizes * quotes.free
    payoffs = list[Floats]()
    unlimited = replace(quotes, least=box[0], most=box[1])
    bought = box[1] / len(quotes.bid)
    best = 0 * quotes.bid
    least = 0.0
    for _ in range(queries):
        payoffs.append(np.append(0, respond([Position(tuple(bought.tolist()), 0.0, stage)])[0][1:]))
        if (price := quotes.price(payoffs[-1], bought)) < least and len(payoffs) > 1:
            best = bought
            least = price
        optimum = Cuts(unlimited, np.array(payoffs), box).lowest(budget=1)
        if optimum.price >= 1.05 * least - 1e-7 * quotes.unit:
            break
        bought = optimum.bought
    return best
