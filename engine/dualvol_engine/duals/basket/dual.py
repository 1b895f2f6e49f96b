"""A basket's local search: fenced along its features, and steered by its adjoint."""

import copy
from typing import Self

import numpy as np

from dualvol_engine.bases.basis import Basis
from dualvol_engine.bases.basket.training import far_directions
from dualvol_engine.duals.basket.costates import payoff_gradient, pull_back
from dualvol_engine.duals.basket.directions import BasketDirections, LogNoise, fence_shares
from dualvol_engine.duals.search.directions import Adjoint
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.martingales.basket.martingale import BasketMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import Shocks
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit

_FAR = 0.04  # of the payoff's size: a costate residual that overrules the policy nearly everywhere


class BasketAdjoint(Adjoint):
    """Its directions are those from before a date's dividend. Any that are known will do."""

    def __init__(self, martingale: BasketMartingale) -> None:
        self.process = process = martingale.process
        self.coordinates = martingale.coordinates
        self.fence_shares = fence_shares(self.coordinates.chart, process.assets)
        self.learned = np.zeros((0, process.assets))
        contract = process.trade.contract
        size = process.extremes[0].scale * contract.maturity
        self.far_residuals = _FAR * size * far_directions(process.overall, contract.underlying)

    def with_learned(self, directions: Floats) -> Self:
        twin = copy.copy(self)
        twin.learned = directions
        return twin

    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks:
        logs = LogNoise(
            deviations=np.sqrt(self.process.lengths[date]) * choices[:, :-1],
            normals=self.process.normals(noise, choices),
            correlations=self.process.correlations,
            scenarios=choices[:, -1],
        )
        return self._own(date, states).shocks(logs).beside(logs.along(self.learned)[0])

    def combined(self, date: int, states: Floats, weights: Floats) -> Floats:
        own, learned = np.hsplit(weights, [len(self.fence_shares)])
        return np.asarray(self._own(date, states).combined(own) + learned @ self.learned)

    def costate_residuals(
        self, stepper: Stepper, values: Values, noise: Floats, visits: list[Visit]
    ) -> Floats:
        martingale = stepper.martingale
        assert isinstance(martingale, BasketMartingale)
        costates = payoff_gradient(self.process, visits[-1].after)
        by_date = []
        for visit in reversed(visits):
            date = visit.date
            costates, own = pull_back(martingale, values[date + 1], visit, noise[:, date], costates)
            by_date.append(own)
        return np.stack(by_date[::-1], axis=1)

    def control_reward(self, date: int, residuals: Floats, noise: Floats) -> Floats:
        length = self.process.lengths[date]
        moves = np.sqrt(length) * noise.reshape(len(noise), -1, self.process.assets)
        moves = moves - length * self.process.periods[date].vol_mid
        return (residuals[:, None] * moves).reshape(noise.shape)

    def _own(self, date: int, states: Floats) -> BasketDirections:
        holdings = states[:, : self.process.assets] * self.process.weights[date]
        return BasketDirections.at(holdings, self.coordinates.forms, self.coordinates.chart)


class SteeredSearch(LocalSearch):
    def _directions(self, basis: Basis) -> BasketAdjoint:
        assert isinstance(self.stepper.martingale, BasketMartingale)
        return BasketAdjoint(self.stepper.martingale)
