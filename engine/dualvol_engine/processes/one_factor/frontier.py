"""The pairs (growth, variance) that the control can give a reduced underlying.

An expectation over one step solves the heat equation in those two numbers, so by the maximum
principle the best pair is on the boundary. The boundary of the convex hull is traced by
maximising linear functions of the pair, which are quadratic in the volatilities.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dualvol_engine.market.chosen import Blended, Chosen, Picked
from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.processes.one_factor.ladder import ladder
from dualvol_engine.processes.one_factor.reduction import Reduction
from dualvol_engine.processes.one_factor.support import Support, Vertex

_TOLERANCE = 5e-5  # of the largest variance: how far the hull may lie outside its polygon
# No edge is longer than the polygon's extent over the parts, or changes the volatility by a larger
# share than the ratio.
_POLICY_PARTS, _POLICY_RATIO = 32, 0.015
_DUAL_PARTS, _DUAL_RATIO = 6, 0.3


@dataclass(frozen=True)
class Frontier:
    volatilities: Floats  # (control, asset): feasible controls, for the policy
    rates: Floats  # (control, 2): their growth and variance
    slopes: Floats  # (control, 2, asset): of those in each volatility
    corners: Floats  # (vertex, 2): the rates of the extreme ones
    hull: Floats  # (point, 2): consecutive points of a polygon, for the dual
    slack: float  # no control's pair is further than this outside the polygon
    correlations: list[Correlation]  # those of the vertices, each once
    edges: Ints  # (control, 2): which two of them it blends
    shares: Floats  # (control,): of the second

    def correlation(self, controls: Ints) -> Chosen:
        first, second = self.edges.take(controls, 0, mode="clip").T
        if len(self.correlations) == 1:
            return Picked(self.correlations, first)
        shares = self.shares.take(controls, mode="clip")
        return Blended(Picked(self.correlations, first), Picked(self.correlations, second), shares)


class Frontiers:
    """Each band's frontier, traced when it is first asked for. Growth is without the carry."""

    def __init__(self, reduction: Reduction) -> None:
        self.reduction = reduction
        self._by_band = dict[bytes, Frontier]()

    def of(self, period: Period) -> Frontier:
        band = period.vol_min.tobytes() + period.vol_max.tobytes()
        if band not in self._by_band:
            self._by_band[band] = _trace(self.reduction, period)
        return self._by_band[band]


def _trace(reduction: Reduction, period: Period) -> Frontier:
    support = Support(reduction, period)
    vertices, slack = _polygon(support)
    feasible = list(_subdivided(vertices, _POLICY_PARTS, _POLICY_RATIO, power=1))
    controls = [each.feasible(reduction) for each in feasible]
    correlations = {id(each.correlation): each.correlation for each in vertices}
    places = {key: at for at, key in enumerate(correlations)}
    edges = [[places[id(end.correlation)] for end in (each.start, each.end)] for each in feasible]
    corners = np.array([each.rates for each in vertices])
    if not support.complete:
        vertices, slack = _polygon(Support(reduction, period, relaxed=True))
    blends = _subdivided(vertices, _DUAL_PARTS, _DUAL_RATIO, power=2)
    hull = _without_negative_variance(np.array([each.rates for each in blends]))
    sigmas, rates, slopes = map(np.array, zip(*controls, strict=True))
    return Frontier(
        volatilities=sigmas,
        rates=rates,
        slopes=slopes,
        corners=corners,
        hull=hull,
        slack=slack,
        correlations=list(correlations.values()),
        edges=np.array(edges),
        shares=np.clip([each.share for each in feasible], 0, 1),
    )


@dataclass(frozen=True)
class _Blend:
    """A point on the edge between two vertices."""

    start: Vertex
    end: Vertex
    share: float

    @property
    def rates(self) -> Floats:
        return self.start.rates + self.share * (self.end.rates - self.start.rates)

    def feasible(self, reduction: Reduction) -> tuple[Floats, Floats, Floats]:
        """The same blend of the two controls, and its own rates and slopes: linear in ρ."""
        sigma = self.start.sigma + self.share * (self.end.sigma - self.start.sigma)
        first = np.array(reduction.rates(sigma, self.start.correlation))
        last = np.array(reduction.rates(sigma, self.end.correlation))
        low, high = (reduction.slopes(sigma, v.correlation) for v in (self.start, self.end))
        return sigma, first + self.share * (last - first), low + self.share * (high - low)


def _subdivided(vertices: list[Vertex], parts: int, ratio: float, power: int) -> Iterator[_Blend]:
    """Points along the edges, on which this `power` of the volatility is about linear."""
    rates = np.array([vertex.rates for vertex in vertices])
    extent = float(np.ptp(rates, axis=0).max())
    highest = np.sqrt(max(rates[:, 1].max(), 0))
    yield _Blend(vertices[0], vertices[0], 0.0)
    for start, end in itertools.pairwise(vertices + vertices[:1] * (len(vertices) > 2)):
        count = int(np.ceil(parts * np.abs(end.rates - start.rates).max() / extent))
        shares = np.linspace(0, 1, count + 1)
        vols = np.sqrt([max(v.rates[1], 0) for v in (start, end)])
        rungs = ladder(vols[0], vols[1], highest, ratio) ** power
        if len(rungs) > max(count + 1, 2):
            shares = (rungs - rungs[0]) / (rungs[-1] - rungs[0])
        yield from (_Blend(start, end, share) for share in shares[1:])


def _without_negative_variance(hull: Floats) -> Floats:
    """Cut off what only an invalid correlation reaches."""
    if hull[:, 1].min() >= 0 or hull[:, 1].max() <= 0:
        return np.maximum(hull, [-np.inf, 0])
    kept = [hull[0]] * int(hull[0, 1] >= 0)
    for start, end in itertools.pairwise(hull):
        if start[1] * end[1] < 0:
            kept.append((start + (end - start) * start[1] / (start[1] - end[1])) * [1, 0])
        kept += [end] * int(end[1] >= 0)
    return np.array([*kept, kept[0]])


def _polygon(support: Support) -> tuple[list[Vertex], float]:
    """Vertices in anticlockwise order: split every edge that the hull bulges beyond."""
    compass = [support.furthest(np.array(d), []) for d in ((1, 0), (0, 1), (-1, 0), (0, -1))]
    scale = max(compass[1].rates[1], np.ptp([vertex.rates[0] for vertex in compass]))
    vertices: list[Vertex] = []
    edges = list(zip(compass, [*compass[1:], compass[0]], strict=True))[::-1]
    slack = 0.0
    while edges:
        start, end = edges.pop()
        along = end.rates - start.rates
        if np.hypot(*along) <= 1e-12 * scale:
            continue
        outward = np.array([along[1], -along[0]]) / np.hypot(*along)
        beyond = support.furthest(outward, [start, end])
        bulge = float(outward @ (beyond.rates - start.rates))
        if bulge > _TOLERANCE * scale:
            edges += [(beyond, end), (start, beyond)]
        else:
            vertices.append(start)
            slack = max(slack, bulge)
    return vertices or compass[:1], slack + support.shortfall
