"""A cutting-plane model of the convex hedged price, and the linear and quadratic programmes on it.

A policy with mean payoffs (c, h) shows that the price of buying p is at least c − p·h + cost(p).
"""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.optimize
import scipy.sparse
from numpy.typing import NDArray

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Quotes:
    """Arrays are (hedge,). `sizes` and `unit` only scale the programmes."""

    bid: Floats
    ask: Floats
    least: Floats  # limits on the quantity bought, which may be infinite
    most: Floats
    sizes: Floats  # a natural quantity
    unit: float  # a natural amount of money

    @property
    def free(self) -> NDArray[np.bool_]:
        return np.isinf(self.most)

    def cost(self, bought: Floats) -> float:
        return float(np.maximum(bought * self.bid, bought * self.ask).sum())

    def price(self, payoffs: Floats, bought: Floats) -> float:
        return float(payoffs[0] - payoffs[1:] @ bought) + self.cost(bought)

    def box(self, reach: float) -> tuple[Floats, Floats]:
        """`reach` natural quantities, within the limits."""
        low, high = (np.clip(k * reach * self.sizes, self.least, self.most) for k in (-1, 1))
        return low, high


@dataclass(frozen=True)
class Optimum:
    bought: Floats
    price: float
    mixture: Floats  # (cut,): the multipliers, which add up to one


class Cuts:
    """Its variables are the natural quantities bought and sold, and then the price."""

    def __init__(self, quotes: Quotes, payoffs: Floats, box: tuple[Floats, Floats]) -> None:
        self.quotes = quotes
        self.count = len(quotes.bid)
        low, high = box
        self.slopes = self._slopes(payoffs)
        self.levels = payoffs[:, 0] / quotes.unit
        ends = np.maximum([[low, -high], [high, -low]], 0) / quotes.sizes
        self.bounds = ends.reshape(2, -1).T

    def _slopes(self, payoffs: Floats) -> Floats:
        quotes = self.quotes
        prices = payoffs[..., 1:]
        both = np.hstack([quotes.ask - prices, prices - quotes.bid])
        return np.asarray(both * np.tile(quotes.sizes, 2) / quotes.unit)

    def _bought(self, solution: Floats) -> Floats:
        net = np.subtract(*np.split(np.array(solution[: 2 * self.count]), 2))
        return np.asarray(np.clip(net * self.quotes.sizes, self.quotes.least, self.quotes.most))

    def lowest(self, budget: float | None = None) -> Optimum:
        """The model's minimum, among positions of up to `budget` natural quantities in all."""
        matrix = np.column_stack([self.slopes, -np.ones(len(self.levels))])
        limits = -self.levels
        if budget is not None:
            matrix = np.vstack([matrix, np.append(np.ones(2 * self.count), 0)])
            limits = np.append(limits, budget)
        bounds = [*self.bounds, (None, None)]
        costs = np.eye(matrix.shape[1])[-1]
        found = _solved(costs, matrix, limits, bounds)
        assert found is not None
        mixture = np.maximum(-found.ineqlin.marginals[: len(self.levels)], 0)
        return Optimum(self._bought(found.x), found.fun * self.quotes.unit, mixture / mixture.sum())

    def cheapest(self, payoffs: Floats, level: float) -> Floats | None:
        """The cheapest position under one policy's payoffs, of those with model price ≤ level."""
        limits = level / self.quotes.unit - self.levels
        found = _solved(self._slopes(payoffs), self.slopes, limits, self.bounds)
        return None if found is None else self._bought(found.x)

    def nearest(self, centre: Floats, metric: Floats, level: float) -> Floats | None:
        """Projects `centre` on the set with model price ≤ level. `metric` is in natural units."""
        net = np.hstack([np.eye(self.count), -np.eye(self.count)])
        eye = np.eye(2 * self.count)
        square = net.T @ metric @ net + 1e-9 * eye
        linear = -net.T @ metric @ (centre / self.quotes.sizes)
        low, high = self.bounds.T
        limits = np.hstack([level / self.quotes.unit - self.levels, high + 1e-9, 1e-9 - low])
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        square = scipy.sparse.csc_matrix(np.triu(square))
        matrix = scipy.sparse.csc_matrix(np.vstack([self.slopes, eye, -eye]))
        cones = [clarabel.NonnegativeConeT(len(limits))]
        found = clarabel.DefaultSolver(square, linear, matrix, limits, cones, settings).solve()
        return self._bought(found.x) if str(found.status).endswith("Solved") else None


def _solved(
    costs: Floats, matrix: Floats, limits: Floats, bounds: object
) -> scipy.optimize.OptimizeResult | None:
    for method in ("highs-ds", "highs-ipm"):
        found = scipy.optimize.linprog(costs, matrix, limits, bounds=bounds, method=method)
        if found.success:
            return found
    return None
