"""One path of a basket's noise, as the landscape that the dual searches."""

import numpy as np

from dualvol_engine.basket.adjoint import differentiate_path
from dualvol_engine.basket.policy import follow
from dualvol_engine.basket.sums import Basket, Work
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.search.pathwise import Candidate
from dualvol_engine.splines.pieces import Pieces


class BasketPath:
    """`normals` is (step, scenario, asset)."""

    def __init__(self, basket: Basket, pieces: Pieces, work: Work, normals: Floats) -> None:
        self.basket, self.pieces, self.work, self.normals = basket, pieces, work, normals
        self.low = np.append(basket.vol_min, 0)
        self.high = np.append(basket.vol_max, normals.shape[1] - 1)
        self.shape = len(basket.lengths), len(self.low)

    @property
    def signal(self) -> Floats:
        pushes = self.normals * self.basket.weights[1:, None]
        return np.column_stack([pushes.mean(axis=1), (pushes[:, -1] - pushes[:, 0]).sum(axis=1)])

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
