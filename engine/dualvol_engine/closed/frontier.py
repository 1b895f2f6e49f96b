"""The pairs (growth, variance) that the control can give a reduced underlying.

An expectation over one step solves the heat equation in those two numbers, so by the maximum
principle the best pair is on the boundary. The boundary of the convex hull is traced by
maximising linear functions of the pair, which are quadratic in the volatilities.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualvol_engine.closed.reduction import Reduction
from dualvol_engine.model.correlation import pack
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.search.quadratic import ascend, empty_quadratic

_TOLERANCE = 5e-5  # of the largest variance: how far the hull may lie outside its polygon
_POLICY_PARTS, _DUAL_PARTS = 32, 12  # no edge is longer than the extent over this
_ALL_CORNERS = 6  # up to this many assets, every corner of the box is a start


@dataclass(frozen=True)
class Frontier:
    volatilities: Floats  # (control, asset): feasible controls, for the policy
    rates: Floats  # (control, 2): their growth and variance
    hull: Floats  # (point, 2): consecutive points of a polygon, for the dual
    slack: float  # no control's pair is further than this outside the polygon


@dataclass(frozen=True)
class _Vertex:
    sigma: Floats
    rates: Floats


def trace_frontier(reduction: Reduction) -> Frontier:
    vertices, slack = _polygon(reduction)
    if len(vertices) > 2:
        vertices.append(vertices[0])
    sigmas = np.array([each.sigma for each in _subdivided(vertices, _POLICY_PARTS)])
    rates = [reduction.rates(sigma, reduction.market.correlation) for sigma in sigmas]
    hull = [each.rates for each in _subdivided(vertices, _DUAL_PARTS)]
    return Frontier(sigmas, np.array(rates), np.array(hull), slack)


def _subdivided(vertices: list[_Vertex], parts: int) -> Iterator[_Vertex]:
    extent = float(np.ptp([vertex.rates for vertex in vertices], axis=0).max())
    yield vertices[0]
    for start, end in itertools.pairwise(vertices):
        count = int(np.ceil(parts * np.abs(end.rates - start.rates).max() / extent))
        for share in np.linspace(0, 1, count + 1)[1:]:
            sigma = start.sigma + share * (end.sigma - start.sigma)
            yield _Vertex(sigma, start.rates + share * (end.rates - start.rates))


def _polygon(reduction: Reduction) -> tuple[list[_Vertex], float]:
    """Vertices in anticlockwise order: split every edge that the hull bulges beyond."""
    support = _Support(reduction)
    compass = [support.furthest(np.array(d), []) for d in ((1, 0), (0, 1), (-1, 0), (0, -1))]
    scale = max(compass[1].rates[1], np.ptp([vertex.rates[0] for vertex in compass]))
    vertices: list[_Vertex] = []
    edges = list(zip(compass, [*compass[1:], compass[0]], strict=True))[::-1]
    slack = 0.0
    while edges:
        start, end = edges.pop()
        along = end.rates - start.rates
        if np.hypot(*along) <= 1e-12 * scale:
            continue
        outward = np.array([along[1], -along[0]]) / np.hypot(*along)
        beyond = support.furthest(outward, [start.sigma, end.sigma])
        bulge = float(outward @ (beyond.rates - start.rates))
        if bulge > _TOLERANCE * scale:
            edges += [(beyond, end), (start, beyond)]
        else:
            vertices.append(start)
            slack = max(slack, bulge)
    return vertices or compass[:1], slack


class _Support:
    """Maximises direction·(growth, variance): exactly for two assets, by many starts above."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction, market = reduction, reduction.market
        self.scenarios = pack([market.correlation])
        self.form = empty_quadratic(2, self.scenarios)
        self.form.exposures[0], self.form.exposures[1, 0] = reduction.loadings, 1
        if market.assets <= _ALL_CORNERS:
            high = np.array(list(itertools.product([False, True], repeat=market.assets)))
        else:
            long = reduction.loadings * market.correlation.principal_loadings() > 0
            shares = np.linspace(0, 1, 9)[:, None]
            scattered = np.random.default_rng(0).random((9, market.assets)) < shares
            high = np.vstack([long, ~long, scattered])
        self.starts = list(np.where(high, market.vol_max, market.vol_min))

    def furthest(self, direction: Floats, nearby: list[Floats]) -> _Vertex:
        reduction, market = self.reduction, self.reduction.market
        growth = direction[0] * market.lognormal
        self.form.matrix[0, 0] = growth + 2 * direction[1]
        self.form.matrix[0, 1] = self.form.matrix[1, 0] = growth * reduction.in_first_asset
        self.form.diagonal[:] = -growth * reduction.loadings
        tilt = np.zeros(market.assets)
        tolerance = 1e-13 * float(np.abs(reduction.loadings) @ market.vol_max) ** 2
        found = []
        for start, backward in itertools.product([*nearby, *self.starts], [False, True]):
            sigma = start.copy()
            limits = market.vol_min, market.vol_max
            ascend(self.form, tilt, self.scenarios, 0, *limits, 500, tolerance, backward, sigma)
            found.append(_Vertex(sigma, np.array(reduction.rates(sigma, market.correlation))))
        return max(found, key=lambda vertex: float(direction @ vertex.rates))
