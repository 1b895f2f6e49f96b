"""Lognormal assets with any payoff of all their prices. States start with the log prices."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from dualvol_engine.design import Design
from dualvol_engine.events import ClaimScheme
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.model.schedule import schedule_on
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.sampled.correlations import Correlations, cross_gammas
from dualvol_engine.sampled.cubature import Cubature
from dualvol_engine.sampled.scheme import SampledScheme
from dualvol_engine.search.stepper import scattered_in_box

_ALL_CORNERS = 2  # up to this many assets, every corner of the box is tried
_AMPLITUDES = 0.5, 1.4  # each training path's volatility is vol_max times a number in this range
_HEAD_START = 0.1  # of the maturity: training paths are already this far apart today
_PROBE = 0.5  # of a step's deviation, for differences of the value
_REACHES = {1.0: 0.6, 2.0: 0.35, 4.0: 0.05}  # in a step's deviations, and the weight of each
_WORTHWHILE = 1e-5  # of the value, over the contract's life: a gain that is worth a search
_LEAST_SPREAD = 0.1  # of the highest volatility: training moves even an asset that has none


class MarketScheme(SampledScheme, ClaimScheme):
    """A control is the volatilities, and then a choice of correlation. Steps are exact."""

    fits_continuation = True

    def __init__(self, market: Market, claim: Claim, times: Floats, design: Design) -> None:
        self.design = design
        self.market, self.claim, self.times, self.spot = market, claim, times, market.spot
        self.schedule, self.passive = schedule_on(claim, times), not market.uncertain
        self.state_names = [f"log asset {j + 1}" for j in range(market.assets)]
        self.correlations, self.still = Correlations(market), market.still
        if market.assets <= _ALL_CORNERS:
            high = np.array(list(itertools.product([False, True], repeat=market.assets)))
        else:
            high = np.array([[False], [True]])
        sigmas = np.unique(np.where(high, market.vol_max, market.vol_min), axis=0)
        self.corners = np.array([[*s, *k] for s in sigmas for k in self.correlations.on_hand])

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
        spreads = np.maximum(market.vol_max, _LEAST_SPREAD * market.vol_max.max())
        vols = rng.uniform(*_AMPLITUDES, (paths, 1)) * spreads
        states = self.starts(paths)
        states[:, :assets] += 0.5 * np.sqrt(self.times[-1]) * vols * rng.laplace(size=(paths, 1))
        for date, length in enumerate(
            np.diff(self.times[:-1], prepend=-_HEAD_START * self.times[-1])
        ):
            shocks = rng.standard_normal((paths, assets)) @ self.correlations.roots[0]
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
        return controls[..., : self.market.assets]

    def credits(self, controls: Floats) -> Floats:
        return controls[..., self.market.assets + 1]

    def value(self, date: int, fitted: Floats | None, states: Floats) -> Floats:
        values = super().value(date, fitted, states)
        return values if fitted is None else self.settle(date, states, values)

    def moved(self, date: int, states: Floats, controls: Floats, normals: Floats) -> Floats:
        assets, length = self.market.assets, self.times[date + 1] - self.times[date]
        sigma = controls[:, :, None, :assets]
        shocks = self.correlations.mix(controls[..., assets:], normals)
        states = self.carried(date, states)[:, None, None]
        logs = np.sqrt(length) * sigma * shocks
        logs += states[..., :assets] + (self.market.carry - sigma**2 / 2) * length
        if states.shape[3] == assets:
            return logs
        rest = np.broadcast_to(states[..., assets:], (*logs.shape[:3], states.shape[3] - assets))
        return np.concatenate([logs, rest], axis=3)

    def choose(
        self, date: int, later: Floats | None, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The best corner, then the matrix and the volatilities that the value's bends ask for."""
        options = np.broadcast_to(self.corners, (len(states), *self.corners.shape))
        worths = self.worth(date, later, states, options)
        controls, values = self.corners[worths.argmax(axis=1)], worths.max(axis=1)
        inputs, everyone = (date, later, states, controls, values), np.arange(len(states))
        if self.correlations.allowed is None:
            self._improve_volatilities(*inputs)
            return controls, values
        gammas = self._cross_gammas(date, later, self._centres(date, states, controls))
        self._correlate(*inputs, gammas, everyone)
        self._correlate(*inputs, gammas, self._improve_volatilities(*inputs))
        return controls, values + self.credits(controls)

    def _cross_gammas(self, date: int, later: Floats | None, centres: Floats) -> Floats:
        """Times the step's length. Probes go further where the step can reach a corner."""
        length, value = (
            self.times[date + 1] - self.times[date],
            partial(self.value, date + 1, later),
        )
        bumps = np.sqrt(length) * np.maximum(self.market.vol_mid, 1e-6)
        rough = self._near_maturity(date) or self.schedule.legs_on(date + 1)
        reaches = _REACHES if rough else {1.0: 1.0}
        gammas = [
            share * cross_gammas(value, centres, reach * bumps) for reach, share in reaches.items()
        ]
        return length * np.sum(gammas, axis=0)

    def _correlate(
        self,
        date: int,
        later: Floats | None,
        states: Floats,
        controls: Floats,
        values: Floats,
        gammas: Floats,
        rows: Ints,
    ) -> None:
        """In place. A matrix that the continuation value does not confirm is only credited."""
        assets, tried = self.market.assets, controls[rows]
        objectives = gammas[rows] * tried[:, :assets, None] * tried[:, None, :assets] / 2
        tolerances = 10 * _WORTHWHILE / self.steps * np.abs(values[rows])
        tried[:, assets:] = self.correlations.best(objectives, tolerances)
        roots = [self.correlations.roots_of(each[:, assets:]) for each in (tried, controls[rows])]
        promises = np.sum(objectives * (roots[0] @ roots[0] - roots[1] @ roots[1]), axis=(1, 2))
        controls[rows, assets + 1] = np.maximum(self.credits(tried) + promises, 0)
        differs = promises > 0
        rows, tried = rows[differs], tried[differs]
        worths = self.worth(date, later, states[rows], tried[:, None])[:, 0]
        better = worths > values[rows]
        controls[rows[better]], values[rows[better]] = tried[better], worths[better]

    def _improve_volatilities(
        self, date: int, later: Floats | None, states: Floats, controls: Floats, values: Floats
    ) -> Ints:
        """Conditional-gradient steps, in place, while they gain. Returns the rows that changed."""
        low, high, assets = self.market.vol_min, self.market.vol_max, self.market.assets
        rows, before = np.arange(len(states) if np.any(low < high) else 0), values.copy()
        for _ in range(2):
            if not len(rows):
                break
            slopes = self._slopes(date, later, states[rows], controls[rows])
            moves = np.where(slopes > 0, high, low) - controls[rows, :assets]
            promising = np.sum(slopes * moves, axis=1) > _WORTHWHILE / self.steps * abs(
                values[rows]
            )
            rows, moves = rows[promising], moves[promising]
            options = np.repeat(controls[rows, None], 2, axis=1)
            options[..., :assets] += np.array([[1.0], [0.4]]) * moves[:, None]
            worths = self.worth(date, later, states[rows], options)
            better = worths.max(axis=1, initial=-np.inf) > values[rows]
            rows, best = rows[better], worths[better].argmax(axis=1)
            controls[rows], values[rows] = options[better, best], worths[better, best]
        return np.flatnonzero(values > before)

    def _centres(self, date: int, states: Floats, controls: Floats) -> Floats:
        """Where the step ends with no noise."""
        return self.moved(date, states, controls[:, None], np.zeros((1, 1, self.market.assets)))[
            :, 0, 0
        ]

    def _slopes(self, date: int, later: Floats | None, states: Floats, controls: Floats) -> Floats:
        """The continuation value's derivative in each volatility, from 4 values per asset.

        It is h·(Σᵢ fᵢⱼρᵢⱼσᵢ − σⱼfⱼ): a mixed difference along asset j and along its covariances.
        """
        assets, length = self.market.assets, self.times[date + 1] - self.times[date]
        centres = self._centres(date, states, controls)[:, None]
        bumps = _PROBE * np.sqrt(length) * np.maximum(self.market.vol_mid, 1e-6)
        signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        slopes, batch = np.empty((len(states), assets)), max(2**16 // assets**2, 1)
        for start in range(0, len(states), batch):
            rows = slice(start, start + batch)
            sigma, roots = (
                controls[rows, :assets],
                self.correlations.roots_of(controls[rows, assets:]),
            )
            along = np.sqrt(length) * sigma[:, None] * (roots @ roots)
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
        market, assets, corners = self.market, self.market.assets, len(self.corners)
        options = np.repeat(chosen[:, None], 1 + corners + 2 * (assets > _ALL_CORNERS), axis=1)
        options[:, 1 : 1 + corners] = self.corners
        options[..., assets + 1] = self.credits(chosen)[:, None]
        if assets > _ALL_CORNERS:
            up = self.correlations.mix(chosen[:, None, assets:], noise[:, None, :assets])[:, 0] > 0
            options[:, -2:, :assets] = np.where(
                np.hstack([up, ~up]), market.vol_max, market.vol_min
            )
        return options

    def scattered(self, rng: np.random.Generator, chosen: Floats) -> Floats:
        market, assets = self.market, self.market.assets
        sigma = scattered_in_box(rng, chosen[..., :assets], market.vol_min, market.vol_max)
        return np.concatenate(
            [sigma, self.correlations.scattered(rng, chosen[..., assets:])], axis=2
        )
