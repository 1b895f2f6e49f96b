"""A basket's local search: fenced along its features, and steered by its adjoint."""

import copy
from typing import Self

import numpy as np

from dualvol_engine.bases.basis import Basis
from dualvol_engine.bases.basket.training import far_directions
from dualvol_engine.duals.basket.costates import payoff_gradient, pull_back
from dualvol_engine.duals.basket.directions import bearings_of, combined, fence_shares, shocks_along
from dualvol_engine.duals.search.directions import Adjoint
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.martingales.basket.martingale import BasketMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.stack import Stack, stacked
from dualvol_engine.processes.basket.process import correlations_of
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import Shocks
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit
from dualvol_engine.trades.trade import Trade

_FAR = 0.04  # of the payoff's size: a costate residual that overrules the policy nearly everywhere
_SKETCH_FACTORS = 16  # a direction across an index's sectors needs them all for its variance


class BasketAdjoint(Adjoint):
    """Its directions are those from before a date's dividend. Any that are known will do."""

    def __init__(self, martingale: BasketMartingale) -> None:
        self.process = process = martingale.process
        coordinates = martingale.coordinates
        self.bearings = bearings_of(coordinates.matrices, coordinates.chart, process.assets)
        self.fence_shares = fence_shares(self.bearings)
        self.correlations = process.trade.once(_exact_correlations)
        contract = process.trade.contract
        size = process.extremes[0].scale * contract.maturity
        self.far_residuals = _FAR * size * far_directions(process.overall, contract.underlying)

    def with_learned(self, directions: Floats) -> Self:
        twin = copy.copy(self)
        twin.bearings = self.bearings._replace(learned=np.ascontiguousarray(directions))
        return twin

    def sketch(self) -> Self:
        twin = copy.copy(self)
        twin.correlations = self.process.trade.once(_sketched_correlations)
        return twin

    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks:
        root = float(np.sqrt(self.process.lengths[date]))
        holdings = self._holdings(date, states)
        normals = self.process.normals(noise, choices)
        return shocks_along(self.bearings, self.correlations, root, holdings, choices, normals)

    def combined(self, date: int, states: Floats, weights: Floats) -> Floats:
        return combined(self.bearings, self._holdings(date, states), weights)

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
        return self.process.rewards_along(date, residuals, noise)

    def _holdings(self, date: int, states: Floats) -> Floats:
        return np.asarray(states[:, : self.process.assets] * self.process.weights[date])


def _exact_correlations(trade: Trade) -> Stack:
    return stacked([each.factored().compact() for each in correlations_of(trade)])


def _sketched_correlations(trade: Trade) -> Stack:
    return stacked([each.factored(_SKETCH_FACTORS).compact() for each in correlations_of(trade)])


class SteeredSearch(LocalSearch):
    def _directions(self, basis: Basis) -> BasketAdjoint:
        assert isinstance(self.stepper.martingale, BasketMartingale)
        return BasketAdjoint(self.stepper.martingale)
