"""Lognormal assets with any contract on all their prices. The factors are the log prices."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from dualvol_engine.contracts.contract import Prices
from dualvol_engine.contracts.custom import Custom
from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.dynamics import Dynamics
from dualvol_engine.schemes.running.slots import Slots
from dualvol_engine.schemes.sampled.basis import bases_for
from dualvol_engine.schemes.sampled.correlations import Correlations, cross_gammas
from dualvol_engine.schemes.sampled.cubature import Cubature
from dualvol_engine.schemes.sampled.expectation import FINE_STEPS, Integrator, Value, expect
from dualvol_engine.schemes.sampled.features import CustomFeatures, LevelFeatures
from dualvol_engine.schemes.sampled.rainbow import RainbowFeatures
from dualvol_engine.schemes.sampled.slotted import Slotted
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.stepper import Step, scattered_in_box
from dualvol_engine.schemes.trade import Trade
from dualvol_engine.schemes.training import SAMPLED

_ALL_CORNERS = 2  # up to this many assets, every corner of the box is tried
_PROBE = 0.5  # of a step's deviation, for differences of the value
_REACHES = {1.0: 0.6, 2.0: 0.35, 4.0: 0.05}  # in a step's deviations, and the weight of each
_WORTHWHILE = 1e-5  # of the value, over the contract's life: a gain that is worth a search
_LEAST_SPREAD = 0.1  # of the highest volatility: training moves even an asset that has none
_MOST_NODES = 3  # for each entry of a running state that takes a few values


class SampledDynamics(Dynamics):
    """A control is the volatilities, and then a choice of correlation. Steps are exact."""

    holds_corners = False

    def __init__(self, trade: Trade, times: Floats, design: Design, spans: int | None) -> None:
        market, contract, self.overall = trade.market, trade.contract, trade.overall
        self.schedule, self.design, self.spot = Schedule(trade, times), design, market.spot
        self.assets, self.periods = market.assets, market.steps(times)
        self.passive, self.still = not self.overall.uncertain, not np.any(self.overall.vol_max)
        self.factor_names = [f"log asset {j + 1}" for j in range(market.assets)]
        self.correlations = Correlations(self.overall)
        self.corners = [self._corners(period) for period in self.periods]
        smooth = not contract.reads_assets and not trade.acts_early
        # With nothing to control, steps are few and long, and get many nodes.
        cubature = (
            Cubature(self.assets, 512, 96)
            if self.passive
            else Cubature(self.assets, 16, 12, smooth)
        )
        self.integrator, self.slots = Integrator(cubature), list[Slots]()
        self.noise_size = self.integrator.noise_size
        if contract.possible_states(0.0) is not None:
            after = (contract.possible_states(self.schedule.time(d + 1)) for d in range(self.steps))
            nodes = design.keep_rows(
                "state_nodes", lambda: (Slots.row(each or [], _MOST_NODES) for each in after)
            )
            self.slots = list(map(Slots, nodes))
        self.features: Callable[[int, Floats], Floats]
        if contract.underlying.is_rainbow and (self.slots or not contract.state_names):
            self.features = rainbow = RainbowFeatures(self.schedule)
            self.bases = rainbow.bases(
                design, self.wander(np.random.default_rng(0), 2048), self.correlations.matrices
            )
        else:
            self.features = (
                CustomFeatures(contract, self.assets)
                if isinstance(contract, Custom)
                else LevelFeatures(self.schedule)
            )
            pilot = enumerate(self.wander(np.random.default_rng(0), 4096))
            self.bases = bases_for(design, itertools.starmap(self.features, pilot), spans)
        if self.slots:
            self.bases = list(map(Slotted, self.bases, self.slots))
        self.coefficient_count = max(basis.size for basis in self.bases)

    def _corners(self, period: Period) -> Floats:
        if self.assets <= _ALL_CORNERS:
            high = np.array(list(itertools.product([False, True], repeat=self.assets)))
        else:
            high = np.array([[False], [True]])
        sigmas = np.unique(np.where(high, period.vol_max, period.vol_min), axis=0)
        return np.array([[*s, *k] for s in sigmas for k in self.correlations.on_hand])

    def _features(self, date: int, states: Floats) -> Floats:
        features = self.features(date, states)
        return np.hstack([features, states[:, self.assets :]]) if self.slots else features

    def prices(self, date: int, factors: Floats) -> Prices:
        underlying = self.schedule.contract.underlying
        if underlying.is_rainbow:
            return Prices(
                np.exp(getattr(factors + np.log(underlying.weights), underlying.kind)(axis=1))
            )
        assets = np.exp(factors)
        return Prices(underlying.level(assets), assets)

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return np.log(ex_dividend(np.exp(factors), self.schedule.dividends[date], True))

    def observed(self, date: int, states: Floats) -> Floats:
        if self.schedule.contract.reads_assets:
            return self.features(date, states)[:, 0]
        return self.prices(date, states[:, : self.assets]).underlying

    def wander(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Training states at each date, wider than any one model's. A few are far out together."""
        schedule, assets, amplitudes = self.schedule, self.assets, SAMPLED.amplitudes(rng, paths, 1)
        least, running = (
            _LEAST_SPREAD * self.overall.vol_max.max(),
            np.tile(schedule.contract.initial, (paths, 1)),
        )
        far = 0.5 * np.sqrt(self.times[-1]) * np.maximum(self.overall.vol_max, least)
        logs = np.log(self.spot) + far * amplitudes * rng.laplace(size=(paths, 1))
        lengths = np.diff(self.times[:-1], prepend=-SAMPLED.head_start * self.times[-1])
        for date, (period, length) in enumerate(
            zip([self.overall, *self.periods], lengths, strict=False)
        ):
            shocks = rng.standard_normal((paths, assets)) @ self.correlations.roots[0]
            shocks = 0.9 * shocks + 0.45 * rng.standard_normal((paths, assets))
            vols = amplitudes * np.maximum(period.vol_max, least)
            logs = logs + vols * np.sqrt(length) * shocks + period.carry * length * (date > 0)
            if (
                date in schedule.dividends
            ):  # none is left so far down that it would stretch the basis
                logs = np.maximum(self.ex_dividend(date, logs), logs - 3)
            if self.slots:
                running = self.slots[date].cycled(paths)
            elif running.size:
                running = schedule.act(date, None, self.prices(date, logs), running).state
            yield np.hstack([logs, running])

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        return np.array(list(self.wander(rng, paths)))

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return self.integrator.noise(rng, paths, self.steps)

    def equations(
        self, date: int, states: Floats, targets: Floats, later: Floats | None
    ) -> NormalEquations:
        return self.bases[date].equations(self._features(date, states), targets)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        return self.bases[date].solve(equations).padded(self.coefficient_count)

    def fitted(self, date: int, coefficients: Floats | None) -> Floats | None:
        return None if coefficients is None else coefficients[: self.bases[date].size]

    def value(self, date: int, fitted: Floats, states: Floats) -> Floats:
        return self.bases[date].evaluate(fitted, self._features(date, states))

    def _rough(self, date: int) -> bool:
        return date >= self.steps - FINE_STEPS

    def worth(self, date: int, later: Value, states: Floats, controls: Floats) -> Floats:
        rule = self.integrator.fixed_rule(date, self._rough(date))
        return expect(later, partial(self.moved, date), states, controls, rule)

    def advance(
        self, date: int, later: Value, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        after, increments = self.integrator.step(
            later, partial(self.moved, date), states, controls, noise, self._rough(date)
        )
        return Step(after, -increments, np.ones_like(increments))

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return np.log(spots), np.ones(len(spots))

    def reported(self, date: int, controls: Floats) -> Floats:
        return controls[..., : self.assets]

    def credits(self, controls: Floats) -> Floats:
        return controls[..., self.assets + 1]

    def moved(self, date: int, states: Floats, controls: Floats, normals: Floats) -> Floats:
        assets, length = self.assets, self.times[date + 1] - self.times[date]
        sigma = controls[:, :, None, :assets]
        shocks = self.correlations.mix(controls[..., assets:], normals)
        states = states[:, None, None]
        logs = np.sqrt(length) * sigma * shocks
        logs += states[..., :assets] + (self.periods[date].carry - sigma**2 / 2) * length
        if states.shape[3] == assets:
            return logs
        rest = np.broadcast_to(states[..., assets:], (*logs.shape[:3], states.shape[3] - assets))
        return np.concatenate([logs, rest], axis=3)

    def choose(
        self, date: int, later: Value, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The best corner, then the matrix and the volatilities that the value's bends ask for."""
        options = np.broadcast_to(self.corners[date], (len(states), *self.corners[date].shape))
        worths = self.worth(date, later, states, options)
        controls, values = self.corners[date][worths.argmax(axis=1)], worths.max(axis=1)
        inputs, everyone = (date, later, states, controls, values), np.arange(len(states))
        if self.correlations.allowed is None:
            self._improve_volatilities(*inputs)
            return controls, values
        gammas = self._cross_gammas(date, later, self._centres(date, states, controls))
        self._correlate(*inputs, gammas, everyone)
        self._correlate(*inputs, gammas, self._improve_volatilities(*inputs))
        return controls, values + self.credits(controls)

    def _cross_gammas(self, date: int, later: Value, centres: Floats) -> Floats:
        """Times the step's length. Probes go further where the step can reach a corner."""
        length, value = (
            self.times[date + 1] - self.times[date],
            later,
        )
        bumps = np.sqrt(length) * np.maximum(self.periods[date].vol_mid, 1e-6)
        rough = self._rough(date) or self.schedule.acts(date + 1)
        reaches = _REACHES if rough else {1.0: 1.0}
        gammas = [
            share * cross_gammas(value, centres, reach * bumps) for reach, share in reaches.items()
        ]
        return length * np.sum(gammas, axis=0)

    def _correlate(
        self,
        date: int,
        later: Value,
        states: Floats,
        controls: Floats,
        values: Floats,
        gammas: Floats,
        rows: Ints,
    ) -> None:
        """In place. A matrix that the continuation value does not confirm is only credited."""
        assets, tried = self.assets, controls[rows]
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
        self, date: int, later: Value, states: Floats, controls: Floats, values: Floats
    ) -> Ints:
        """Conditional-gradient steps, in place, while they gain. Returns the rows that changed."""
        low, high, assets = self.periods[date].vol_min, self.periods[date].vol_max, self.assets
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
        return self.moved(date, states, controls[:, None], np.zeros((1, 1, self.assets)))[:, 0, 0]

    def _slopes(self, date: int, later: Value, states: Floats, controls: Floats) -> Floats:
        """The continuation value's derivative in each volatility, from 4 values per asset.

        It is h·(Σᵢ fᵢⱼρᵢⱼσᵢ − σⱼfⱼ): a mixed difference along asset j and along its covariances.
        """
        assets, length = self.assets, self.times[date + 1] - self.times[date]
        centres = self._centres(date, states, controls)[:, None]
        bumps = _PROBE * np.sqrt(length) * np.maximum(self.periods[date].vol_mid, 1e-6)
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
            values = later(points.reshape(-1, points.shape[3]))
            values = values.reshape(4, -1, assets) / (4 * bumps)
            mixed, slope = np.tensordot([signs.prod(axis=1), signs[:, 1]], values, axes=1)
            slopes[rows] = np.sqrt(length) * mixed - length * sigma * slope
        return slopes

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """The corners and, with many assets, the controls that push them all up or all down."""
        if self.passive:
            return chosen[:, None]
        market, assets, corners = self.periods[date], self.assets, len(self.corners[date])
        options = np.repeat(chosen[:, None], 1 + corners + 2 * (assets > _ALL_CORNERS), axis=1)
        options[:, 1 : 1 + corners] = self.corners[date]
        options[..., assets + 1] = self.credits(chosen)[:, None]
        if assets > _ALL_CORNERS:
            up = self.correlations.mix(chosen[:, None, assets:], noise[:, None, :assets])[:, 0] > 0
            options[:, -2:, :assets] = np.where(
                np.hstack([up, ~up]), market.vol_max, market.vol_min
            )
        return options

    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
        market, assets = self.periods[date], self.assets
        sigma = scattered_in_box(rng, chosen[..., :assets], market.vol_min, market.vol_max)
        return np.concatenate(
            [sigma, self.correlations.scattered(rng, chosen[..., assets:])], axis=2
        )
