"""Lognormal assets, seen through their own log prices and those of a few long baskets."""

from typing import NamedTuple

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.contracts.vanillas import Vanilla, coordinates_of
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.basket.process import BasketProcess, correlations_of
from dualvol_engine.processes.controls import Choices
from dualvol_engine.trades.needs import LOGNORMAL, Need
from dualvol_engine.trades.trade import Trade

_WIPED_OUT = 1e-3  # of a price: a dividend that leaves less has as good as taken it all
MOST_BASKETS = 4  # each stock's regression costs the square of the number that hold it


def _vanillas_of(trade: Trade) -> tuple[list[Vanilla], Floats, list[tuple[int, float]]] | None:
    vanillas = trade.contract.vanillas()
    return (vanillas, *coordinates_of(vanillas)) if vanillas else None


def basket_count(trade: Trade) -> int:
    found = trade.once(_vanillas_of)
    return 0 if found is None else len(found[1])


def _is_dispersion(trade: Trade) -> bool:
    return trade.contract.reads_assets and 1 <= basket_count(trade) <= MOST_BASKETS


class Law(NamedTuple):
    """Of the coordinates after a step, which is normal. The batch is on the last axis.

    A basket's coordinate there is a proxy: lognormal, with the basket's own mean, and moved by the
    assets' shocks in their forward shares.
    """

    means: Floats  # (coordinate, n)
    variances: Floats  # (coordinate, n)
    covariances: Floats  # (basket, coordinate, n)
    deviations: Floats  # (asset, n)
    shares: Floats  # (basket, asset, n)

    def shocks(self, normals: Floats) -> Floats:
        """(coordinate, n), from the assets' correlated normals (n, asset)."""
        own = self.deviations * normals.T
        return np.vstack([own, np.einsum("bjn,jn->bn", self.shares, own)])


class DispersionProcess(BasketProcess):
    """The coordinates are the logarithms of the assets, and then of the baskets."""

    needs = (  # type: ignore[assignment]
        LOGNORMAL,
        Need(f"European legs on assets and on 1 to {MOST_BASKETS} long baskets", _is_dispersion),
    )

    def __init__(self, trade: Trade, times: Floats) -> None:
        super().__init__(trade, times)
        found = trade.once(_vanillas_of)
        assert found is not None
        self.vanillas, self.baskets, self.places = found
        self.coordinate_count = self.assets + len(self.baskets)

    def prices(self, date: int, factors: Floats) -> Prices:
        return Prices(self.trade.contract.underlying.level(factors), factors)

    def coordinates(self, prices: Floats) -> Floats:
        """(coordinate, n), of prices (n, asset)."""
        return np.log(np.vstack([prices.T, self.baskets @ prices.T]))

    def shares(self, prices: Floats) -> Floats:
        """(basket, asset, n): of each basket's value."""
        held = self.baskets[..., None] * np.ascontiguousarray(prices.T)
        return np.asarray(held / held.sum(axis=1, keepdims=True))

    def settled(self, date: int, prices: Floats) -> tuple[Floats, Floats]:
        """The prices after any dividend, and their logs' slopes (asset, n) in those before."""
        if date not in self.schedule.dividends:
            return prices, np.ones((1, 1))
        after = self.ex_dividend(date, prices)
        return after, np.where(after > _WIPED_OUT * prices, prices / after, 0).T

    def law(self, date: int, prices: Floats, choices: Choices) -> Law:
        forwards = prices * self.growth[date]
        shares = self.shares(forwards)
        deviations = np.multiply(choices[:, :-1].T, np.sqrt(self.lengths[date]), order="C")
        risks = shares * deviations
        mixed = self.correlated(risks, choices)
        between = np.einsum("bjn,cjn->bcn", mixed, risks)
        variances = np.vstack([deviations**2, np.maximum(np.einsum("bbn->bn", between), 0)])
        return Law(
            means=self.coordinates(forwards) - variances / 2,
            variances=variances,
            covariances=np.hstack([mixed * deviations, between]),
            deviations=deviations,
            shares=shares,
        )

    def correlated(self, vectors: Floats, choices: Choices) -> Floats:
        """ρv, for vectors (basket, asset, n) and each state's own matrix."""
        if len(self.correlations) == 1:
            return np.asarray(self.matrices[0] @ vectors)
        products = np.empty_like(vectors)
        for scenario in np.unique(choices[:, -1]):
            own = choices[:, -1] == scenario
            products[..., own] = self.matrices[int(scenario)] @ vectors[..., own]
        return products

    @property
    def matrices(self) -> list[Floats]:
        return self.trade.once(_dense_matrices)


def _dense_matrices(trade: Trade) -> list[Floats]:
    return [each.matrix() for each in correlations_of(trade)]
