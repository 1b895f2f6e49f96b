"""The control that goes furthest in a given direction of (growth, variance)."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dualvol_engine.market.correlation import Correlation, pack
from dualvol_engine.market.market import Period
from dualvol_engine.market.quadratic import ascend, empty_quadratic
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.one_factor.reduction import Reduction

_ALL_CORNERS = 6  # up to this many assets, every corner of the box is a start
_PROGRAMME_EACH_TIME = 12  # up to this many, the best correlation is solved for each control
_MOST_SWEEPS = 500  # of coordinate ascent


@dataclass(frozen=True)
class Vertex:
    sigma: Floats
    correlation: Correlation
    rates: Floats


class Support:
    """Exact for two assets. Above, ascent from many starts, alternating with the correlation.

    If `relaxed`, correlations are taken from their box whether or not they are valid. `complete`
    turns false once a correlation has been used that may not be the best valid one. Until then
    `shortfall` is the most by which, by the solver's certificates, any has fallen short.
    """

    def __init__(self, reduction: Reduction, period: Period, relaxed: bool = False) -> None:
        self.reduction = reduction
        self.relaxed = relaxed
        self.complete = True
        self.shortfall = 0.0
        self._by_corner: dict[bytes, Correlation] = {}
        market = self.market = period
        if market.assets <= _ALL_CORNERS:
            high = np.array(list(itertools.product([False, True], repeat=market.assets)))
        else:
            long = reduction.loadings * market.correlation.principal_loadings() > 0
            shares = np.linspace(0, 1, 9)[:, None]
            scattered = np.random.default_rng(0).random((9, market.assets)) < shares
            high = np.vstack([long, ~long, scattered])
        self.starts = list(np.where(high, market.vol_max, market.vol_min))

    def furthest(self, direction: Floats, nearby: list[Vertex]) -> Vertex:
        starts = [*(vertex.sigma for vertex in nearby), *self.starts]
        correlation = self._best_correlation(direction, self.market.vol_mid)
        best = self._ascend(direction, correlation, starts)
        if self.market.correlation_range is None:
            return best
        best = _furthest(direction, [best, *nearby])
        for _ in range(4):
            correlation = self._best_correlation(direction, best.sigma)
            tried = self._ascend(direction, correlation, [best.sigma])
            if direction @ (tried.rates - best.rates) <= 1e-6 * abs(best.rates[1]):
                break
            best = tried
        return best

    def _coefficients(self, direction: Floats) -> tuple[float, float, float]:
        """Twice the weights on the variance, the covariance with the numeraire and Σ loading·σ²."""
        growth = float(direction[0]) * self.market.lognormal
        return growth + 2 * direction[1], 2 * growth * self.reduction.in_first_asset, -growth

    def _best_correlation(self, direction: Floats, sigma: Floats) -> Correlation:
        allowed = self.market.correlation_range
        if allowed is None:
            return self.market.correlation
        variance, numeraire, _ = self._coefficients(direction)
        sigma = np.maximum(sigma, 1e-6)
        risks = self.reduction.loadings * sigma
        objective = variance * np.outer(risks, risks)
        objective[0] += numeraire * sigma[0] * risks
        objective += objective.T
        if self.market.assets <= _PROGRAMME_EACH_TIME:
            found = allowed.best(objective)
            self.shortfall = max(self.shortfall, found.shortfall / 4)  # in the rates' units
            return Correlation.from_matrix(found.matrix)
        key = np.sign(objective).astype(np.int8).tobytes()
        if key not in self._by_corner:
            corner = allowed.corner(objective)
            matrix = corner if self.relaxed else allowed.best(objective).matrix
            self.complete &= np.array_equal(matrix, corner)
            self._by_corner[key] = Correlation.from_matrix(matrix)
        return self._by_corner[key]

    def _ascend(self, direction: Floats, correlation: Correlation, starts: list[Floats]) -> Vertex:
        reduction = self.reduction
        market = self.market
        if market.assets == 1:  # both rates are linear in σ², so an end is best
            rates = (np.array(reduction.rates(each, correlation)) for each in starts)
            return _furthest(direction, map(Vertex, starts, itertools.repeat(correlation), rates))
        scenarios = pack([correlation])
        variance, numeraire, diagonal = self._coefficients(direction)
        form = empty_quadratic(2, scenarios)
        form.exposures[0], form.exposures[1, 0] = reduction.loadings, 1
        form.matrix[:] = [[variance, numeraire / 2], [numeraire / 2, 0]]
        form.diagonal[:] = diagonal * reduction.loadings
        no_reward = np.zeros(market.assets)
        low = market.vol_min
        high = market.vol_max
        tolerance = 1e-13 * float(np.abs(reduction.loadings) @ high) ** 2
        found = []
        for start, backward in itertools.product(starts, [False, True]):
            sigma = start.copy()
            ascend(
                form, no_reward, scenarios, 0, low, high, _MOST_SWEEPS, tolerance, backward, sigma
            )
            found.append(Vertex(sigma, correlation, np.array(reduction.rates(sigma, correlation))))
        return _furthest(direction, found)


def _furthest(direction: Floats, vertices: Iterable[Vertex]) -> Vertex:
    return max(vertices, key=lambda vertex: float(direction @ vertex.rates))
