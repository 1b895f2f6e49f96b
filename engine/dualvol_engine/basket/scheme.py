"""The four passes for a weighted sum of lognormal assets."""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.basket.adjoint import differentiate_path
from dualvol_engine.basket.policy import best_values, follow
from dualvol_engine.basket.setup import set_up
from dualvol_engine.basket.sums import Basket, Work, work_for
from dualvol_engine.basket.training import feature_powers, scatter_prices, shift_to
from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import NormalEquations
from dualvol_engine.numerics.noise import normal_batches, stratified
from dualvol_engine.scheme import Trace, Valuation
from dualvol_engine.search.pathwise import Candidate, maximise
from dualvol_engine.splines.basis import normal_equations
from dualvol_engine.splines.knots import spread_over
from dualvol_engine.splines.pieces import Pieces, stack
from dualvol_engine.splines.scheme import SplineScheme

_DELTA_BUMP = 1e-4


class BasketPath:
    """One path of noise, as the landscape that the dual searches."""

    def __init__(self, basket: Basket, pieces: Pieces, work: Work, normals: Floats) -> None:
        self.basket, self.pieces, self.work, self.normals = basket, pieces, work, normals
        self.low, self.high = np.append(basket.vol_min, 0), np.append(basket.vol_max, 0)
        self.shape = len(basket.lengths), len(self.low)

    @property
    def signal(self) -> Floats:
        return np.pad(self.normals[0] * self.basket.weights[1:], [(0, 0), (0, 1)])

    def evaluate(self, controls: Floats) -> Candidate:
        return self._follow(False, controls, controls)

    def respond(self, tilts: Floats) -> Candidate:
        return self._follow(True, tilts, np.empty(self.shape))

    def gradients(self, candidate: Candidate) -> tuple[Floats, Floats]:
        whole, myopic = np.zeros(self.shape), np.zeros(self.shape)
        path = self.normals, candidate.controls, candidate.states
        costates = np.zeros((2, len(self.basket.spot)))
        differentiate_path(self.basket, self.pieces, *path, self.work, costates, whole, myopic)
        return whole, myopic

    def _follow(self, choose: bool, tilts: Floats, controls: Floats) -> Candidate:
        prices = np.empty(self.basket.weights.shape)
        value = follow(
            self.basket, self.pieces, self.normals, choose, tilts, self.work, controls, prices
        )
        return Candidate(value, controls, prices)


class BasketScheme(SplineScheme):
    def __init__(self, market: Market, claim: Claim, times: Floats, spans: int) -> None:
        self.market = market
        self.basket, motion = set_up(market, claim, times)
        self.state_names = [f"asset {j + 1}" for j in range(market.assets)]
        self.search = "local" if market.uncertain else "global"
        discount = float(np.exp(-market.rate * claim.maturity))
        super().__init__(claim, times, motion, spans, self.basket.channels, discount)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        quantiles = stratified(rng, paths)
        states = np.empty((self.steps, paths, self.market.assets))
        scattered = scatter_prices(self.market, self.times, rng, paths)
        for date, prices in zip(range(self.steps), scattered, strict=False):
            levels = spread_over(self.knots[date], quantiles)
            states[date] = shift_to(prices, self.basket.weights[date], levels)
        return states

    def normal_equations(self, date: int, states: Floats, later: Floats | None) -> NormalEquations:
        held = states * self.basket.weights[date]
        powers = feature_powers(self.basket.feature, held, self.basket.channels)
        targets = self._best_values(date, states, later)
        return normal_equations(self.knots[date], held.sum(axis=1), powers, targets)

    def valuation(self, coefficients: Floats) -> Valuation:
        spot, later = self.market.spot, coefficients[1] if self.steps > 1 else None
        bumps = np.diag(_DELTA_BUMP * spot)
        values = self._best_values(0, np.vstack([spot, spot + bumps, spot - bumps]), later)
        up, down = values[1:].reshape(2, -1)
        return Valuation(float(values[0]), (up - down) / (2 * _DELTA_BUMP * spot))

    def paths(
        self, coefficients: Floats, rng: np.random.Generator, paths: int
    ) -> Iterator[BasketPath]:
        pieces = self.pieces(coefficients)
        work = work_for(self.basket, pieces)
        for _, normals in normal_batches(rng, paths, (1, self.steps, self.market.assets)):
            for noise in self.market.correlation.mix(normals):
                yield BasketPath(self.basket, pieces, work, noise)

    def policy(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Floats:
        return np.array([found.value for found in self._policy(coefficients, rng, paths)])

    def trace(self, coefficients: Floats, rng: np.random.Generator, paths: int) -> Trace:
        found = list(self._policy(coefficients, rng, paths))
        underlying = np.array([each.states @ self.basket.weights[-1] for each in found])
        return Trace(underlying, np.array([each.controls[:, :-1] for each in found]))

    def dual(
        self,
        coefficients: Floats,
        survey: Floats,
        rng: np.random.Generator,
        paths: int,
        effort: int = 1,
    ) -> Floats:
        if not self.market.uncertain:
            return self.policy(coefficients, rng, paths)
        landscapes = self.paths(coefficients, rng, paths)
        return np.array([maximise(landscape, effort).value for landscape in landscapes])

    def _policy(
        self, coefficients: Floats, rng: np.random.Generator, paths: int
    ) -> Iterator[Candidate]:
        untilted = np.zeros((self.steps, self.market.assets + 1))
        return (path.respond(untilted) for path in self.paths(coefficients, rng, paths))

    def _best_values(self, date: int, states: Floats, later: Floats | None) -> Floats:
        pieces, values = stack([self.curve(date + 1, later)]), np.empty(len(states))
        untilted, work = np.zeros(self.market.assets + 1), work_for(self.basket, pieces)
        best_values(self.basket, date, states, pieces, untilted, work, values)
        return values
