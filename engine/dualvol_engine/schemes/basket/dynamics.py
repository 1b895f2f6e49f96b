"""The dynamics of a weighted sum of lognormal assets."""

import itertools
from collections.abc import Iterator

import numpy as np

from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.schemes.basket.adjoint import continuation_gradient, value_gradient
from dualvol_engine.schemes.basket.continuation import Position, outlook_of, position_of
from dualvol_engine.schemes.basket.correlations import Matrices
from dualvol_engine.schemes.basket.features import before_squash, channels_at, sums_of
from dualvol_engine.schemes.basket.martingale import increment
from dualvol_engine.schemes.basket.policy import best_controls
from dualvol_engine.schemes.basket.selection import emphasis, focus, is_pair
from dualvol_engine.schemes.basket.setup import forward_weights, set_up
from dualvol_engine.schemes.basket.toll import toll
from dualvol_engine.schemes.basket.training import far_directions, scatter_prices, shift_to
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.dynamics import SplineDynamics
from dualvol_engine.schemes.stepper import Step, Taken, scattered_in_box
from dualvol_engine.schemes.trade import Trade

_CACHE_SIZED = 2**15  # numbers in one array of a batch
_JOURNEY = 0.04  # of the payoff's size: a lean that overrules the policy nearly everywhere


class BasketDynamics(SplineDynamics):
    """States are the assets' prices.

    A control is their volatilities, then which of the correlations it takes, then its credit.
    """

    steerable = True

    def __init__(
        self,
        trade: Trade,
        matrices: Matrices,
        times: Floats,
        design: Design,
        spans: int,
        degree: int,
    ) -> None:
        schedule, market, overall = Schedule(trade, times), trade.market, trade.overall
        self.overall, self.underlying, self.spot = overall, trade.contract.underlying, market.spot
        self.passive, self.still = not overall.uncertain, not np.any(overall.vol_max)
        self.assets, self.correlations = market.assets, matrices.correlations
        self.noise_size, self.periods = len(self.correlations) * market.assets, market.steps(times)
        self.weights, self.lengths = forward_weights(trade, times), np.diff(times)
        self.baskets, self.extremes, motion = set_up(
            schedule, self.weights, design, matrices, degree
        )
        self.forms, self.chart = self.baskets[0].forms, self.baskets[0].chart
        size = self.extremes[0].scale * trade.contract.maturity
        self.journeys = _JOURNEY * size * far_directions(overall, self.underlying)
        self.growth = np.exp(self.lengths[:, None] * [period.carry for period in self.periods])
        self.factor_names = [f"asset {j + 1}" for j in range(market.assets)]
        self.nets = [
            _net(each, len(self.correlations)) for each in self.periods if market.assets <= 2
        ]
        super().__init__(schedule, design, motion, spans, len(self.chart.degrees))

    def scatter(self, rng: np.random.Generator, levels: Floats) -> Floats:
        states = np.empty((*levels.shape, self.assets))
        scattered = scatter_prices(self.overall, self.times, rng, levels.shape[1], self.underlying)
        for date, prices in zip(range(self.steps), scattered, strict=False):
            states[date] = shift_to(prices, self.weights[date], levels[date])
        return states

    def ex_dividend(self, date: int, factors: Floats) -> Floats:
        return ex_dividend(factors, self.schedule.dividends[date], True)

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return spots, np.ones(len(spots))

    def observed(self, date: int, states: Floats) -> Floats:
        return states @ self.weights[date]

    def coordinates(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        sums = sums_of(self.forms, (states * self.weights[date]).T)
        return sums[0], channels_at(self.chart, sums)[:, 0]

    def emphasis(self, date: int, states: Floats) -> Floats | None:
        sums = sums_of(self.forms, (states * self.weights[date]).T)
        return emphasis(before_squash(self.chart, sums), self.steps)

    def fit(self, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
        found = super().fit(date, equations, later)
        if not self.passive and not is_pair(self.schedule.contract):
            rows = found.coefficients.reshape(-1, self.channels)[: len(self.knots[date]) - 4]
            error = found.residual * focus(self.steps)  # which the focus has made look smaller
            rows += toll(self.chart, error, self.extremes[date].scale * self.lengths[date])
        return found

    def reported(self, date: int, controls: Floats) -> Floats:
        return controls[..., :-2]

    def credits(self, controls: Floats) -> Floats:
        return controls[..., -1]

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        """Each step's noise is the same normals, correlated by each scenario in turn."""
        shape, numbers = (self.steps, self.assets), 2**23 // len(self.correlations)
        for _, normals in normal_batches(rng, paths, shape, numbers):
            mixed = [correlation.mix(normals) for correlation in self.correlations]
            yield mixed[0] if len(mixed) == 1 else np.concatenate(mixed, axis=2)

    def choose(
        self, date: int, later: Pieces, states: Floats, tilts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        assets = self.assets
        controls, values = np.zeros((len(states), assets + 2)), np.empty(len(states))
        for rows, position in self._positions(date, later, states):
            own = None if tilts is None else _columns(tilts[rows]).reshape(-1, assets, len(rows))
            choice = best_controls(self.baskets[date], self.extremes[date], position, own)
            controls[rows, :-2], controls[rows, -2] = choice.sigma.T, choice.scenarios
            controls[rows, -1], values[rows] = choice.credits, choice.values
        return controls, values + self.credits(controls)

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """The net, or else the extremes of variance and what pushes the basket most each way."""
        if self.passive:
            return chosen[:, None]
        market, extremes = self.periods[date], self.extremes[date]
        if self.nets:
            options = np.repeat(chosen[:, None], 1 + len(self.nets[date]), axis=1)
            options[:, 1:, :-1] = self.nets[date]
            return options
        options = np.repeat(chosen[:, None], 5, axis=1)
        options[:, 1:3, :-1] = np.column_stack([extremes.sigma, extremes.scenarios])[[0, -1]]
        up = self._normals(noise, np.arange(len(noise)), chosen) * self.weights[0] > 0
        options[:, 3, :-2] = np.where(up, market.vol_max, market.vol_min)
        options[:, 4, :-2] = np.where(up, market.vol_min, market.vol_max)
        return options

    def scattered(self, date: int, rng: np.random.Generator, chosen: Floats) -> Floats:
        market, controls = self.periods[date], chosen.copy()
        controls[..., :-2] = scattered_in_box(rng, chosen[..., :-2], market.vol_min, market.vol_max)
        other = rng.integers(3 * len(self.correlations), size=chosen.shape[1:-1])
        controls[..., -2] = np.where(other < len(self.correlations), other, chosen[..., -2])
        return controls

    def advance(
        self, date: int, later: Pieces, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        n, options = controls.shape[:2]
        controls, origins = controls.reshape(n * options, -1), np.repeat(np.arange(n), options)
        after, gains = np.empty((n * options, self.assets)), np.empty(n * options)
        for rows, position in self._positions(date, later, states, origins):
            own, starts = controls[rows[0] : rows[-1] + 1], origins[rows]
            sigma, normals = _columns(own[:, :-2]), _columns(self._normals(noise, starts, own))
            outlook = outlook_of(self.baskets[date], position, sigma, own[:, -2].astype(np.int64))
            increments, ratios = increment(self.baskets[date], position, outlook, sigma, normals)
            after[rows], gains[rows] = states[starts] * self.growth[date] * ratios.T, -increments
        return Step(after.reshape(n, options, -1), gains.reshape(n, -1), np.ones((n, options)))

    def level_gradient(self, date: int, factors: Floats) -> Floats:
        return factors * self.weights[date]

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        length = self.lengths[date]
        moves = np.sqrt(length) * noise.reshape(len(noise), -1, leans.shape[1])
        return (leans[:, None] * (moves - length * self.periods[date].vol_mid)).reshape(noise.shape)

    def pull_back(
        self, date: int, later: Pieces, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        before, leans = np.empty((2, *costates.shape))
        for rows, position in self._positions(date, later, taken.states):
            held = _columns(taken.after[rows] * self.weights[date + 1])
            end = position_of(self.baskets[date], 0.0, later, position.slots, held)
            leans[rows] = costates[rows] - value_gradient(self.baskets[date], end).T
            sigma, scenarios = _columns(taken.controls[rows, :-2]), taken.controls[rows, -2]
            outlook = outlook_of(self.baskets[date], position, sigma, scenarios.astype(np.int64))
            before[rows] = continuation_gradient(self.baskets[date], position, outlook, sigma).T
        # Along the basket's level the gradient is of ripples that the next move will have left.
        held = self.level_gradient(date + 1, taken.after)
        along = np.sum(leans * np.sign(held), axis=1) / np.abs(held).sum(axis=1)
        leans -= along[:, None] * held
        return before + leans, leans

    def _normals(self, noise: Floats, rows: Ints, controls: Floats) -> Floats:
        by_scenario = noise.reshape(len(noise), -1, self.assets)
        return by_scenario[rows, controls[:, -2].astype(np.int64)]

    def _positions(
        self, date: int, later: Pieces, states: Floats, origins: Ints | None = None
    ) -> Iterator[tuple[Ints, Position]]:
        """In batches that fit the cache. A position is of the state that `origins` gives it."""
        origins = np.arange(len(states)) if origins is None else origins
        size = int(np.clip(_CACHE_SIZED // self.assets, 32, 1024))
        grown = self.weights[date + 1] * self.growth[date]
        for start in range(0, len(origins), size):
            own = origins[start : start + size]
            held, slots = (states[own] * grown).T, own % len(later.used)
            position = position_of(self.baskets[date], self.lengths[date], later, slots, held)
            yield np.arange(start, start + len(own)), position


def _net(market: Period, scenarios: int) -> Floats:
    """Each volatility at its ends and its middle, with each correlation."""
    levels = np.column_stack([market.vol_min, market.vol_mid, market.vol_max])
    return np.unique(list(itertools.product(*levels, range(scenarios))), axis=0)


def _columns(rows: Floats) -> Floats:
    return np.ascontiguousarray(rows.T)
