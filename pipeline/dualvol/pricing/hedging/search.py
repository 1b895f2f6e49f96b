"""The search for the hedges' quantities, and the mixture's bound."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from dualvol.pricing.hedging.arbitrage import in_each, in_several, refuse, within_limits
from dualvol.pricing.hedging.asking import Asker
from dualvol.problem.implied import ROUNDING, arbitrage_notes, unmatched_together
from dualvol.problem.quoted_band import unbounded
from dualvol.problem.spec import PricingSpec
from dualvol.results.dataset import STANDARD_ERRORS
from dualvol_engine.hedging.bundle import Bundle
from dualvol_engine.hedging.choice import natural_sizes
from dualvol_engine.hedging.cuts import Quotes
from dualvol_engine.hedging.mixture import Estimate, worst_position
from dualvol_engine.hedging.oracle import Position
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream
from dualvol_engine.trades.trade import Trade

_SUSPECT = 32.0  # natural quantities: a search that goes this far may have found an arbitrage
_RUNAWAY = 256.0  # and one that is still going here has
_CORRECTIONS = 2
_DOUBT = 0.1  # natural quantities: about how well the cuts place the best position
_PILOT = 8  # the mixture's first sample is this many times smaller than its largest
_NEGLIGIBLE = 1e-6  # share of a mixture
_BEYOND = 4.0  # times the search's box: how far the best position is allowed to be


@dataclass(frozen=True)
class Floor:
    """The mixture's bound on the price that the engine maximises."""

    value: float
    error: float
    prices: Floats  # of the hedges, under the mixture


class Search:
    def __init__(self, spec: PricingSpec, trade: Trade, asker: Asker, effort: float) -> None:
        """`effort` multiplies the usual number of paths."""
        self.spec = spec
        self.asker = asker
        self.oracle = asker.oracle
        hedges = spec.hedges
        self.effort = effort
        self.paths = max(round(effort * self.oracle.paths), 256)
        sizes, unit, notionals = natural_sizes(trade)
        bid, ask = np.array([(each.bid, each.ask) for each in hedges]).T
        limits = np.array([np.inf if each.limit is None else each.limit for each in hedges])
        fixed = spec.sign * np.array([each.quantity for each in hedges], dtype=float)
        least, most = (np.where(np.isnan(fixed), end, fixed) for end in (-limits, limits))
        self.quotes = Quotes(bid, ask, least, most, sizes, unit)
        # Rounding can leave quotes just outside what the models match.
        eased = {"bid": bid - ROUNDING * notionals, "ask": ask + ROUNDING * notionals}
        self.bundle = Bundle(dataclasses.replace(self.quotes, **eased), asker.respond)

    @property
    def queries(self) -> list[int]:
        """The most for each stage."""
        count = len(self.spec.hedges)
        if self.oracle.quick:
            return [60 + 20 * count]
        return [min(14 + 6 * count, 100), min(4 + 2 * count, 24)]

    def run(self) -> Floats:
        """The quantities to buy."""
        bundle = self.bundle
        if self.oracle.quick:
            refuse(self.spec, in_each(self.spec, bundle.quotes, self.asker))
        bundle.ask([np.clip(0, self.quotes.least, self.quotes.most)])
        self._minimise()
        for stage in range(1, self.oracle.stages):
            starts = [bundle.best()[0], *(np.array(each.bought) for _, each in self._mixture())]
            bundle.stage = stage
            bundle.ask(starts)
            self._minimise()
        if self.oracle.quick:
            self.paths = self._paths_needed()
        for turn in range(_CORRECTIONS * self.oracle.quick):
            if not self._corrected(turn):
                break
            self._minimise()
        if self.unsettled:
            self._check_for_arbitrage()
            self._check_for_runaway()
        return bundle.rounded(checked=self.oracle.quick)

    def _check_for_arbitrage(self) -> None:
        refuse(
            self.spec, in_several(self.spec, self.bundle.quotes, self.asker, self.bundle.best()[0])
        )

    def _check_for_runaway(self) -> None:
        """Hedges with no limit that only follow one with a large limit will stop when it does."""
        best = self.bundle.best()[0]
        free = self.quotes.free
        sizes = np.abs(best / self.quotes.sizes)
        if (sizes * free).max() > _RUNAWAY and (sizes * ~free).max() <= _SUSPECT:
            trade = best * free / np.abs(best * free).max()
            raise unbounded(self.spec, unmatched_together(self.spec, trade.round(2), None))

    def notes_on_arbitrage(self) -> list[str]:
        """After `run`, which refuses any that no limit keeps finite."""
        bundle = self.bundle
        prices = bundle.cuts().lowest().mixture @ bundle.payoffs[:, 1:]
        causes = within_limits(
            self.spec, bundle.quotes, self.asker, bought=bundle.best()[0], model_prices=prices
        )
        return arbitrage_notes(causes)

    def _minimise(self) -> None:
        def grown() -> None:
            if self.bundle.reach == _SUSPECT:
                self._check_for_arbitrage()

        aims, looseness = ([0.5], 1.0) if self.oracle.quick else ([0.35, 0.8], 5.0)
        queries = self.queries[self.bundle.stage]
        self.bundle.minimise(queries, aims, looseness, grown)

    def _mixture(self) -> list[tuple[float, Position]]:
        shares = self.bundle.cuts().lowest().mixture
        shares = np.where(shares > _NEGLIGIBLE, shares, 0)
        pairs = zip((shares / shares.sum()).tolist(), self.bundle.policies, strict=True)
        return [(share, policy) for share, policy in pairs if share]

    def _paths_needed(self) -> int:
        """For the mixture's noise to cost half the search's tolerance. The pilot is no part of the
        bound's sample. If it is large enough, it also serves the first correction."""
        pilot = self.paths // _PILOT
        bought = self.bundle.best()[0]
        found = self.asker.estimate(self._mixture(), pilot, (Stream.HEDGE_SEARCH, 1))
        each = np.sqrt(np.diag(found.covariance))[1:] * self.quotes.sizes
        noise = STANDARD_ERRORS * max(found.error(np.append(1, -bought)), _DOUBT * each.max())
        needed = self.effort * pilot * (2 * noise / self.bundle.tolerance) ** 2
        return int(np.clip(needed, 2 * pilot, self.paths))

    def _corrected(self, turn: int) -> bool:
        """Simulates the mixture, and takes on what the oracle got wrong if that shows."""
        bundle = self.bundle
        mixture = self._mixture()
        found = self.asker.estimate(mixture, self.paths // 2, (Stream.HEDGE_SEARCH, 1 + turn))
        payoffs = bundle.payoffs[[bundle.policies.index(policy) for _, policy in mixture]]
        missed = found.means - np.dot([share for share, _ in mixture], payoffs)
        clear = np.abs(missed) > STANDARD_ERRORS * np.sqrt(np.diag(found.covariance))
        if _DOUBT * np.max((np.abs(missed) * clear)[1:] * self.quotes.sizes) <= bundle.tolerance:
            return False
        bundle.bias += missed
        return True

    @property
    def unsettled(self) -> bool:
        """Whether the mixture misses quotes by enough to matter."""
        beyond = self.bundle.beyond_the_box(self.bundle.cuts().lowest())
        return beyond > 10 * self.bundle.tolerance

    def estimate(self) -> Estimate:
        return self.asker.estimate(self._mixture(), self.paths, (Stream.MIXTURE,))

    def floor(self, found: Estimate, bought: Floats, ceiling: float) -> Floor:
        """`ceiling` is the other end of the interval. The best position is among those that no
        policy tried prices above it. As the cuts are estimates, they get as much room again."""
        cuts = self.bundle.cuts(_BEYOND * self.bundle.reach)
        level = ceiling + abs(ceiling - self.bundle.cuts().lowest().price)
        worst = worst_position(cuts, level, bought, found, STANDARD_ERRORS)
        value = self.quotes.price(found.means, worst)
        error = found.error(np.append(1, -worst))
        return Floor(value, error, found.means[1:])
