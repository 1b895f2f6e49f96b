"""A dispersion book's local search: fenced along each stock and basket, and steered."""

import copy
from typing import Self

import numpy as np

from dualvol_engine.bases.basis import Basis
from dualvol_engine.bases.basket.training import far_directions
from dualvol_engine.bases.dispersion.value import FOR_GRADIENT, DispersionValue
from dualvol_engine.duals.search.directions import Adjoint
from dualvol_engine.duals.search.dual import LocalSearch
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.dispersion import DispersionProcess
from dualvol_engine.processes.process import Shocks
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit

_FAR = 0.04  # of the largest trade's size, as for a basket
_BASKETS_SHARE = 0.2  # of the fence's own cost. The stocks share the rest, by their bands' risk.


class DispersionAdjoint(Adjoint):
    # These residuals change sign within a standard deviation, so their slopes overstate what
    # hindsight can gain. At 1 the gap is up to twice as wide.
    learned_scale = 0.3

    def __init__(self, process: DispersionProcess) -> None:
        self.process = process
        market = process.overall
        self.learned = np.zeros((0, process.assets))
        shares = process.shares(process.spot[None])[..., 0].mean(axis=0)
        risks = (shares + shares.mean()) * (market.vol_max - market.vol_min + 1e-9)
        baskets = len(process.baskets)
        self.fence_shares = np.append(
            (1 - _BASKETS_SHARE) * risks / risks.sum(), np.full(baskets, _BASKETS_SHARE / baskets)
        )
        contract = process.trade.contract
        size = process.extremes[0].scale * contract.maturity
        self.far_residuals = _FAR * size * far_directions(market, contract.underlying)

    def with_learned(self, directions: Floats) -> Self:
        twin = copy.copy(self)
        twin.learned = directions
        return twin

    def sketch(self) -> Self:
        return self

    def _broad_directions(self, states: Floats) -> Floats:
        """(direction, asset, n): the baskets' shares, and then the learned ones."""
        learned = np.broadcast_to(self.learned[..., None], (*self.learned.shape, len(states)))
        return np.vstack([self.process.shares(states), learned])

    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks:
        process = self.process
        deviations = np.sqrt(process.lengths[date]) * choices[:, :-1]
        own = Shocks(deviations * process.normals(noise, choices), deviations**2)
        directions = self._broad_directions(states)
        risks = directions * deviations.T
        moves = np.einsum("kjn,nj->nk", directions, own.moves)
        variances = np.einsum("kjn,kjn->nk", risks, process.correlated(risks, choices))
        return own.beside(Shocks(moves, np.maximum(variances, 0)))

    def combined(self, date: int, states: Floats, weights: Floats) -> Floats:
        own, broad = np.hsplit(weights, [self.process.assets])
        return np.asarray(own + np.einsum("kjn,nk->nj", self._broad_directions(states), broad))

    def costate_residuals(
        self, stepper: Stepper, values: Values, noise: Floats, visits: list[Visit]
    ) -> Floats:
        """A move in a log price lasts, so they add up the slopes of the later Bellman residuals.

        That leaves out the martingale's own error, which the beam and the audit do see.
        """
        process = self.process
        residuals = np.zeros((len(noise), process.steps, process.assets))
        for visit in reversed(visits[1:]):
            date = visit.date
            value, next_value = values[date : date + 2]
            assert isinstance(value, DispersionValue) and isinstance(next_value, DispersionValue)
            after, passed = process.settled(date, visit.states)
            expected = next_value.expected(date, after, visit.controls.choices, FOR_GRADIENT)
            onward = passed * (expected.gradient() + residuals[:, date].T)
            residuals[:, date - 1] = (
                onward - value.without_cash().with_gradient(visit.states)[1]
            ).T
        return residuals

    def control_reward(self, date: int, residuals: Floats, noise: Floats) -> Floats:
        return self.process.rewards_along(date, residuals, noise)


class DispersionSearch(LocalSearch):
    def _directions(self, basis: Basis) -> DispersionAdjoint:
        assert isinstance(self.stepper.process, DispersionProcess)
        return DispersionAdjoint(self.stepper.process)
