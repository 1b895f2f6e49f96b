"""The dynamics of a weighted sum of lognormal assets."""

import copy
import itertools
from collections.abc import Iterator
from typing import Self

import numpy as np

from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.lanes import WIDTH
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.tiles import empty_tiles, places_of, to_rows, to_tiles
from dualvol_engine.schemes.basket.adjoint import gradients
from dualvol_engine.schemes.basket.continuation import CLOSE, EXACT, ROUGH, Basket, slots_of
from dualvol_engine.schemes.basket.correlations import Matrices, cross_gammas
from dualvol_engine.schemes.basket.crossing import crossing, split_of
from dualvol_engine.schemes.basket.directions import Directions, LogNoise, fence_shares
from dualvol_engine.schemes.basket.features import Chart, coordinates_of
from dualvol_engine.schemes.basket.martingale import increments
from dualvol_engine.schemes.basket.policy import Choice, best_controls
from dualvol_engine.schemes.basket.selection import emphasis
from dualvol_engine.schemes.basket.setup import forward_weights, set_up
from dualvol_engine.schemes.basket.training import far_directions, scatter_prices, shift_to
from dualvol_engine.schemes.design import Design
from dualvol_engine.schemes.schedule import Schedule
from dualvol_engine.schemes.splines.dynamics import SplineDynamics
from dualvol_engine.schemes.stepper import Shocks, Step, Taken, scattered_in_box
from dualvol_engine.schemes.trade import Trade

_CACHE_SIZED = 2**15  # numbers in one array of a batch
_JOURNEY = 0.04  # of the payoff's size: a lean that overrules the policy nearly everywhere


class BasketDynamics(SplineDynamics):
    """States are the assets' prices.

    A control is their volatilities, then which of the correlations it takes, then its credit.
    """

    steerable = True
    care = EXACT  # of the martingale's mean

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
        self.growth = np.exp(self.lengths[:, None] * [period.carry for period in self.periods])
        self.forms, self.chart, self.baskets, self.extremes, motion = set_up(
            schedule, self.weights, self.growth, design, matrices, degree
        )
        self.cover = matrices.cover
        self.fence_shares = fence_shares(self.chart, self.assets)
        size = self.extremes[0].scale * trade.contract.maturity
        self.journeys = _JOURNEY * size * far_directions(overall, self.underlying)
        self.factor_names = [f"asset {j + 1}" for j in range(market.assets)]
        self.nets = [
            _net(each, len(self.correlations)) for each in self.periods if market.assets <= 2
        ]
        super().__init__(schedule, design, motion, spans, len(self.chart.degrees))

    def sketch(self) -> Self:
        if self.baskets[0].rough == len(self.forms):
            return self
        twin = copy.copy(self)
        twin.care = CLOSE
        return twin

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
        return self.samples(date, states)[:2]

    def samples(self, date: int, states: Floats) -> tuple[Floats, Floats, Floats]:
        found = coordinates_of(self.baskets[0].matrices, self.chart, self.weights[date], states)
        return found.sums[:, 0].copy(), found.channels, emphasis(found.features)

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
        return self._best(date, later, states, tilts, CLOSE)

    def decide(
        self, date: int, later: Pieces, states: Floats, tilts: Floats | None = None
    ) -> Floats:
        return self._best(date, later, states, tilts, ROUGH)[0]

    def _best(
        self, date: int, later: Pieces, states: Floats, tilts: Floats | None, care: int
    ) -> tuple[Floats, Floats]:
        # Neighbours in level need the same sweeps, so few lanes wait for others.
        n, order = len(states), np.argsort(self.observed(date, states), kind="stable")
        places, starts = places_of(order), self.extremes[date]
        inputs = self._inputs(date, later, states, places)
        leans = empty_tiles(0, self.noise_size) if tilts is None else to_tiles(tilts, places)
        choice = best_controls(*inputs, starts.tiles(), leans, starts.scale, care)
        if len(self.correlations) > 1:
            scenarios, credits = self._other_scenarios(date, inputs[-1], choice)
            pairs = choice.controls[:, None, :-1].repeat(2, axis=1)
            pairs[:, 1, -1] = scenarios
            rows = np.flatnonzero(np.any(scenarios != pairs[:, 0, -1], axis=1))
            if len(rows):
                own = *inputs[:3], inputs[3][rows], inputs[4][rows], pairs[rows]
                better = best_controls(
                    *own, leans[rows] if len(leans) else leans, starts.scale, care, True
                )
                choice.controls[rows], choice.worths[rows] = better.controls, better.worths
            choice.controls[:, -1] = credits
        controls, values = (
            to_rows(choice.controls, places, np.empty((n, self.assets + 2))),
            np.empty(n),
        )
        values[places] = choice.worths[:, 0]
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
        (n, options), places = controls.shape[:2], places_of(np.arange(len(states)))
        inputs = self.growth[date], to_tiles(controls, places), to_tiles(noise, places)
        after, found = increments(*self._inputs(date, later, states, places), self.care, *inputs)
        after = to_rows(after, places, np.empty((n, options, self.assets)))
        gains, variances, *corner = found.transpose(2, 0, 3, 1).reshape(5, -1, options)[:, :n]
        crossed = np.nonzero((corner[1] != 0) | (corner[2] != 0))
        for start in range(0, len(crossed[0]), size := _CACHE_SIZED // self.assets + 1):
            rows, _ = at = tuple(each[start : start + size] for each in crossed)
            terms = self._crossing(
                date,
                states[rows],
                controls[at],
                self._normals(noise, rows, controls[at]),
                variances[at],
                corner[0][at],
            )
            gains[at] += corner[1][at] * terms[0] + corner[2][at] * terms[1]
        return Step(after, -gains, np.ones((n, options)))

    def shocks(self, date: int, states: Floats, controls: Floats, noise: Floats) -> Shocks:
        return self._directions(date, states).shocks(self._log_noise(date, controls, noise))

    def shocks_along(
        self, date: int, directions: Floats, controls: Floats, noise: Floats
    ) -> Shocks:
        return self._log_noise(date, controls, noise).along(directions)[0]

    def _log_noise(self, date: int, controls: Floats, noise: Floats) -> LogNoise:
        return LogNoise(
            deviations=np.sqrt(self.lengths[date]) * controls[:, :-2],
            normals=self._normals(noise, np.arange(len(noise)), controls),
            correlations=self.correlations,
            scenarios=controls[:, -2],
        )

    def leans_toward(self, date: int, states: Floats, weights: Floats) -> Floats:
        return self._directions(date, states).combined(weights)

    def _directions(self, date: int, states: Floats) -> Directions:
        return Directions.at(states * self.weights[date], self.forms, self.chart)

    def vegas(self, date: int, later: Pieces, states: Floats, controls: Floats) -> Floats:
        """Those of the Hamiltonian."""
        places, basket = places_of(np.arange(len(states))), self.baskets[date]
        inputs, none = self._inputs(date, later, states, places), empty_tiles(0, self.noise_size)
        given = to_tiles(controls[:, None, :-1], places)
        choice = best_controls(*inputs, given, none, self.extremes[date].scale, ROUGH, True)
        held, hessian, slopes = (
            np.concatenate(each, axis=-1)[..., : len(states)]
            for each in (inputs[-1], choice.hessian, choice.slopes)
        )
        held, sigma, vegas = held * basket.weights[:, None], controls[:, :-2], 0 * states
        left, right = cross_gammas(self.forms, held, hessian, slopes)
        for scenario, correlation in enumerate(self.correlations):
            rows = controls[:, -2] == scenario
            products = correlation.times(right.swapaxes(1, 2)[:, rows] * sigma[rows])
            vegas[rows] = np.sum(left.swapaxes(1, 2)[:, rows] * products, axis=0)
        for form, slope in zip(self.forms, slopes[1:], strict=True):
            vegas += form.diagonal * (slope * held**2).T * sigma
        return np.asarray(basket.length * vegas)

    def level_gradient(self, date: int, factors: Floats) -> Floats:
        return factors * self.weights[date]

    def tilts(self, date: int, leans: Floats, noise: Floats) -> Floats:
        length = self.lengths[date]
        moves = np.sqrt(length) * noise.reshape(len(noise), -1, leans.shape[1])
        return (leans[:, None] * (moves - length * self.periods[date].vol_mid)).reshape(noise.shape)

    def pull_back(
        self, date: int, later: Pieces, taken: Taken, costates: Floats
    ) -> tuple[Floats, Floats]:
        (n, assets), places = costates.shape, places_of(np.arange(len(costates)))
        held = self.level_gradient(date + 1, taken.after)
        inputs = to_tiles(taken.controls, places), to_tiles(held, places)
        found = gradients(*self._inputs(date, later, taken.states, places), self.care, *inputs)
        ahead, before = to_rows(found, places, np.empty((n, 2, assets))).swapaxes(0, 1)
        leans = costates - ahead
        # Along the basket's level the gradient is of ripples that the next move will have left.
        along = np.sum(leans * np.sign(held), axis=1) / np.abs(held).sum(axis=1)
        leans -= along[:, None] * held
        return before + leans, leans

    def _normals(self, noise: Floats, rows: Ints, controls: Floats) -> Floats:
        by_scenario = noise.reshape(len(noise), -1, self.assets)
        return by_scenario[rows, controls[:, -2].astype(np.int64)]

    def _inputs(
        self, date: int, later: Pieces, states: Floats, places: Ints
    ) -> tuple[Basket, Chart, Pieces, Ints, Floats]:
        """What every kernel starts with."""
        slots = slots_of(later, places)
        return self.baskets[date], self.chart, later, slots, to_tiles(states, places)

    def _other_scenarios(self, date: int, prices: Floats, choice: Choice) -> Floats:
        """(2, tile, lane): the matrix that the cross-gammas ask for, and what others could add."""
        found, basket = np.zeros((2, len(prices), WIDTH)), self.baskets[date]
        if self.cover is None:
            found[0] = 1 - choice.controls[:, -2]
            return found
        for start in range(0, len(prices), size := _CACHE_SIZED // (WIDTH * self.assets) + 1):
            own = slice(start, start + size)
            held, sigma, hessian, slopes = (
                np.concatenate(each[own], axis=-1)
                for each in (prices, choice.controls[:, :-2], choice.hessian, choice.slopes)
            )
            held *= basket.weights[:, None]
            gammas = cross_gammas(self.forms, held, basket.length * hessian, basket.length * slopes)
            found[:, own] = np.reshape(self.cover.assess(*gammas, held, sigma), (2, -1, WIDTH))
        return found

    def _crossing(
        self,
        date: int,
        states: Floats,
        controls: Floats,
        normals: Floats,
        variances: Floats,
        corners: Floats,
    ) -> Floats:
        basket, deviation = self.baskets[date], np.sqrt(variances)
        held, deviations = states * basket.weights, np.sqrt(basket.length) * controls[:, :-2]
        products = held * deviations / deviation[:, None]
        for scenario, correlation in enumerate(self.correlations):
            rows = np.flatnonzero(controls[:, -2] == scenario)
            products[rows] = correlation.times(products[rows])
        split = split_of(held.T, deviations.T, normals.T, products.T)
        return crossing(split, held.sum(axis=1), deviation, corners, basket.long_only)


def _net(market: Period, scenarios: int) -> Floats:
    """Each volatility at its ends and its middle, with each correlation."""
    levels = np.column_stack([market.vol_min, market.vol_mid, market.vol_max])
    return np.unique(list(itertools.product(*levels, range(scenarios))), axis=0)
