"""The four passes for a weighted sum of lognormal assets."""

import copy
from collections.abc import Iterator

import numpy as np

from dualvol_engine.basket.path import BasketPath
from dualvol_engine.basket.policy import advance_all, choose_all
from dualvol_engine.basket.setup import set_up
from dualvol_engine.basket.sums import work_for
from dualvol_engine.basket.training import feature_powers, scatter_prices, shift_to
from dualvol_engine.design import Design
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.correlation import Correlation
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.search.beam import Step
from dualvol_engine.search.pathwise import maximise
from dualvol_engine.splines.pieces import Pieces, stack
from dualvol_engine.splines.scheme import SplineScheme

_CACHE_SIZED = 2**17  # normals
_TWO_CORRELATIONS = (
    "The dual searched the two correlation matrices that give the basket its least and most "
    "variance today, not every matrix in the range."
)


class BasketScheme(SplineScheme):
    """States are the assets' prices. A control is their volatilities and a correlation scenario."""

    def __init__(
        self,
        market: Market,
        claim: Claim,
        correlations: list[Correlation],
        times: Floats,
        design: Design,
        spans: int,
    ) -> None:
        self.market, self.spot, self.passive = market, market.spot, not market.uncertain
        self.correlations, self.noise_size = correlations, len(correlations) * market.assets
        self.basket, motion = set_up(market, claim, times, design, correlations)
        self.state_names = [f"asset {j + 1}" for j in range(market.assets)]
        discounts = np.exp(-market.rate * times)
        super().__init__(claim, times, design, motion, spans, self.basket.channels, discounts)
        if len(correlations) > 1:
            self.notes = (_TWO_CORRELATIONS,)

    def scatter(self, rng: np.random.Generator, levels: Floats) -> Floats:
        states = np.empty((*levels.shape, self.market.assets))
        scattered = scatter_prices(self.market, self.times, rng, levels.shape[1])
        for date, prices in zip(range(self.steps), scattered, strict=False):
            states[date] = shift_to(prices, self.basket.weights[date], levels[date])
        return states

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return spots, np.ones(len(spots))

    def observed(self, date: int, states: Floats) -> Floats:
        return states @ self.basket.weights[date]

    def reported(self, controls: Floats) -> Floats:
        return controls[..., :-1]

    def noise(self, rng: np.random.Generator, paths: int, numbers: int = 2**22) -> Iterator[Floats]:
        """Each step's noise is the same normals, correlated by each scenario in turn."""
        for _, normals in normal_batches(rng, paths, (self.steps, self.market.assets), numbers):
            mixed = [correlation.mix(normals) for correlation in self.correlations]
            yield mixed[0] if len(mixed) == 1 else np.concatenate(mixed, axis=2)

    def choose(self, date: int, later: Pieces, states: Floats) -> tuple[Floats, Floats]:
        untilted, work = np.zeros(self.market.assets + 1), work_for(self.basket, later)
        controls, values = np.empty((len(states), len(untilted))), np.empty(len(states))
        states = np.ascontiguousarray(states)
        choose_all(self.basket, date, states, later, untilted, work, controls, values)
        return controls, values

    def alternatives(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """The extremes of variance, and the controls that push the basket furthest each way."""
        if self.passive:
            return chosen[:, None]
        basket, assets = self.basket, self.market.assets
        options = np.repeat(chosen[:, None], 5, axis=1)
        options[:, 1:3] = np.column_stack([basket.starts, basket.start_scenarios])
        up = (
            np.where(chosen[:, -1:] > 0, noise[:, -assets:], noise[:, :assets]) * basket.weights[0]
            > 0
        )
        options[:, 3, :-1] = np.where(up, basket.vol_max, basket.vol_min)
        options[:, 4, :-1] = np.where(up, basket.vol_min, basket.vol_max)
        return options

    def advance(
        self, date: int, later: Pieces, states: Floats, controls: Floats, noise: Floats
    ) -> Step:
        assets, work = self.market.assets, work_for(self.basket, later)
        normals = noise.reshape(len(noise), -1, assets)
        states, controls, normals = map(np.ascontiguousarray, (states, controls, normals))
        after, gains = np.empty((*controls.shape[:2], assets)), np.empty(controls.shape[:2])
        advance_all(self.basket, date, states, controls, normals, later, work, after, gains)
        return Step(after, gains, np.ones_like(gains))

    def paths(
        self, coefficients: Floats, rng: np.random.Generator, paths: int
    ) -> Iterator[BasketPath]:
        pieces = stack(self.curves(coefficients, range(self.steps + 1)))
        work = work_for(self.basket, pieces)
        for batch in self.noise(rng, paths, _CACHE_SIZED):
            for noise in batch.reshape(len(batch), self.steps, -1, self.market.assets):
                yield BasketPath(self.basket, pieces, work, noise)

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        """The same as stepping a batch, but a path at a time, so its arrays stay in the cache."""
        untilted = np.zeros((self.steps, self.market.assets + 1))
        return np.array(
            [path.respond(untilted).value for path in self.paths(coefficients, rng, paths)]
        )

    def dual(
        self,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
        effort: int = 1,
    ) -> Floats:
        if self.passive:
            return self.policy(coefficients, rng, paths)
        # The two searches find different things: the beam switches boldly, the adjoint steers.
        by_beam = super().dual(coefficients, survey, copy.deepcopy(rng), paths, effort)
        landscapes = self.paths(coefficients, rng, paths)
        return np.maximum(by_beam, [maximise(each, effort).value for each in landscapes])

    def coordinates(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        held = states * self.basket.weights[date]
        return held.sum(axis=1), feature_powers(self.basket.feature, held, self.basket.channels)
