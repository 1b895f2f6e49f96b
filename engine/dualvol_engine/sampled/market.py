"""Lognormal assets with any payoff of all their prices. States start with the log prices."""

import itertools
from collections.abc import Iterator

import numpy as np

from dualvol_engine.design import Design
from dualvol_engine.events import ClaimScheme
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.model.schedule import schedule_on
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.sampled.cubature import Cubature
from dualvol_engine.sampled.scheme import SampledScheme

_ALL_CORNERS = 2  # up to this many assets, every corner of the box is tried
_AMPLITUDES = 0.5, 1.4  # each training path's volatility is vol_max times a number in this range
_HEAD_START = 0.1  # of the maturity: training paths are already this far apart today
_PROBE = 0.5  # of a step's deviation, for differences of the value
_TWO_CORRELATIONS = (
    "The dual searched the two correlation matrices with the lowest and highest sum of entries, "
    "not every matrix in the range."
)


class MarketScheme(SampledScheme, ClaimScheme):
    """A control is the volatilities and a correlation scenario. Steps are exact."""

    fits_continuation = True

    def __init__(self, market: Market, claim: Claim, times: Floats, design: Design) -> None:
        self.design = design
        self.market, self.claim, self.times, self.spot = market, claim, times, market.spot
        self.schedule, self.passive = schedule_on(claim, times), not market.uncertain
        self.state_names = [f"log asset {j + 1}" for j in range(market.assets)]
        correlations = market.extreme_correlations(np.ones(market.assets))
        self.roots = np.array([each.mix(np.eye(market.assets)) for each in correlations])
        self.rhos = np.array([each.matrix() for each in correlations])
        if market.assets <= _ALL_CORNERS:
            high = np.array(list(itertools.product([False, True], repeat=market.assets)))
        else:
            high = np.array([[False], [True]])
        sigmas = np.unique(np.where(high, market.vol_max, market.vol_min), axis=0)
        self.corners = np.array([[*s, k] for s in sigmas for k in range(len(correlations))])
        if len(correlations) > 1 and market.assets > 2:
            self.notes = (_TWO_CORRELATIONS,)

    def default_cubature(self) -> Cubature:
        """With nothing to control, steps are few and long, and get many nodes."""
        if self.passive:
            return Cubature(self.market.assets, 512, 96)
        smooth = self.claim.custom is None and not self.claim.has_events
        return Cubature(self.market.assets, 16, 12, smooth)

    def carried(self, date: int, states: Floats) -> Floats:
        """The states after whatever the date itself does to them."""
        return states

    def wander(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Training states at each date, wider than any one model's. A few are far out together."""
        market, assets = self.market, self.market.assets
        vols = rng.uniform(*_AMPLITUDES, (paths, 1)) * market.vol_max
        states = self.starts(paths)
        states[:, :assets] += 0.5 * np.sqrt(self.times[-1]) * vols * rng.laplace(size=(paths, 1))
        for date, length in enumerate(
            np.diff(self.times[:-1], prepend=-_HEAD_START * self.times[-1])
        ):
            shocks = rng.standard_normal((paths, assets)) @ self.roots[0]
            shocks = 0.9 * shocks + 0.45 * rng.standard_normal((paths, assets))
            states[:, :assets] += vols * np.sqrt(length) * shocks + market.carry * length * (
                date > 0
            )
            yield states
            states = self.carried(date, states).copy()

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return np.array(list(self.wander(rng, paths)))

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return np.log(spots), np.ones(len(spots))

    def reported(self, controls: Floats) -> Floats:
        return controls[..., :-1]

    def value(self, date: int, fitted: Floats | None, states: Floats) -> Floats:
        values = super().value(date, fitted, states)
        return values if fitted is None else self.settle(date, states, values)

    def moved(self, date: int, states: Floats, controls: Floats, normals: Floats) -> Floats:
        assets, length = self.market.assets, self.times[date + 1] - self.times[date]
        sigma, shocks = controls[:, :, None, :-1], (normals @ self.roots[0])[:, None]
        if len(self.roots) > 1:
            shocks = np.where(
                controls[:, :, None, -1:] > 0, (normals @ self.roots[1])[:, None], shocks
            )
        states = self.carried(date, states)[:, None, None]
        logs = np.sqrt(length) * sigma * shocks
        logs += states[..., :assets] + (self.market.carry - sigma**2 / 2) * length
        if states.shape[3] == assets:
            return logs
        rest = np.broadcast_to(states[..., assets:], (*logs.shape[:3], states.shape[3] - assets))
        return np.concatenate([logs, rest], axis=3)

    def choose(self, date: int, later: Floats | None, states: Floats) -> tuple[Floats, Floats]:
        """The best corner, then conditional-gradient steps while they bring a gain."""
        options = np.broadcast_to(self.corners, (len(states), *self.corners.shape))
        worths = self.worth(date, later, states, options)
        controls, values = self.corners[worths.argmax(axis=1)], worths.max(axis=1)
        low, high = self.market.vol_min, self.market.vol_max
        rows = np.arange(len(states) if np.any(low < high) else 0)
        for _ in range(2):
            if not len(rows):
                break
            slopes = self._slopes(date, later, states[rows], controls[rows])
            moves = np.where(slopes > 0, high, low) - controls[rows, :-1]
            promising = np.sum(slopes * moves, axis=1) > 1e-5 / self.steps * np.abs(values[rows])
            rows, moves = rows[promising], np.pad(moves[promising], [(0, 0), (0, 1)])
            options = controls[rows, None] + np.array([[1.0], [0.4]]) * moves[:, None]
            worths = self.worth(date, later, states[rows], options)
            better = worths.max(axis=1, initial=-np.inf) > values[rows]
            rows, best = rows[better], worths[better].argmax(axis=1)
            controls[rows], values[rows] = options[better, best], worths[better, best]
        return controls, values

    def _slopes(self, date: int, later: Floats | None, states: Floats, controls: Floats) -> Floats:
        """The continuation value's derivative in each volatility, from 4 values per asset.

        It is h·(Σᵢ fᵢⱼρᵢⱼσᵢ − σⱼfⱼ): a mixed difference along asset j and along its covariances.
        """
        assets, length = self.market.assets, self.times[date + 1] - self.times[date]
        centres = self.moved(date, states, controls[:, None], np.zeros((1, 1, assets)))[:, 0]
        bumps = _PROBE * np.sqrt(length) * np.maximum(self.market.vol_mid, 1e-6)
        rhos, signs = self.rhos, np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        slopes, batch = np.empty((len(states), assets)), max(2**16 // assets**2, 1)
        for start in range(0, len(states), batch):
            rows = slice(start, start + batch)
            sigma = controls[rows, :-1]
            along = np.sqrt(length) * sigma[:, None] * rhos[controls[rows, -1].astype(int)]
            points = np.tile(centres[rows], (4, 1, assets, 1))
            for point, (first, second) in zip(points, signs, strict=True):
                point[..., :assets] += first * along + second * np.diag(bumps)
            values = self.value(date + 1, later, points.reshape(-1, points.shape[3]))
            values = values.reshape(4, -1, assets) / (4 * bumps)
            mixed, slope = np.tensordot([signs.prod(axis=1), signs[:, 1]], values, axes=1)
            slopes[rows] = np.sqrt(length) * mixed - length * sigma * slope
        return slopes

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """The corners and, with many assets, the controls that push them all up or all down."""
        if self.passive:
            return chosen[:, None]
        market = self.market
        options = [chosen, *(np.broadcast_to(corner, chosen.shape) for corner in self.corners)]
        if market.assets > _ALL_CORNERS:
            up = noise[:, : market.assets] @ self.roots.mean(axis=0) > 0
            for high in (up, ~up):
                sigma = np.where(high, market.vol_max, market.vol_min)
                options.append(np.column_stack([sigma, chosen[:, -1]]))
        return np.stack(options, axis=1)
