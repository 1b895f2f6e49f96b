"""The best control of a reduced underlying, among the points of its frontier."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.splines.basis import by_section
from dualvol_engine.martingales.one_factor import OneFactorMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.policies.one_factor_kernel import choose_all, slopes_all
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.controls import Choices, Controls


class FrontierPolicy(Policy):
    """The frontier covers every correlation in range, so there is no slack."""

    needs = ()

    def __init__(self, martingale: OneFactorMartingale) -> None:
        self.process = martingale.process
        self.moves = martingale.process.moves

    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> tuple[Controls, Floats]:
        def work(rows: slice, pieces: Pieces) -> tuple[Floats, Floats]:
            levels = self.process.level(date, states[rows])
            points, values = np.empty((2, len(levels)))
            choose_all(self.moves, date, levels, pieces, window_scratch(pieces), points, values)
            return points, values

        points, values = by_section(next_value, states, work)
        return Controls.of(points[:, None]), values

    def vegas(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Floats:
        points = choices[:, 0].astype(np.int64)

        def work(rows: slice, pieces: Pieces) -> tuple[Floats]:
            levels = self.process.level(date, states[rows])
            found = np.empty((len(levels), 2))
            scratch = window_scratch(pieces)
            slopes_all(self.moves, date, levels, points[rows], pieces, scratch, found)
            return (found,)

        (by_rate,) = by_section(next_value, states, work)
        slopes = self.process.frontiers[date].slopes.take(points, 0, mode="clip")
        return np.asarray(np.einsum("nk,nkj->nj", by_rate, slopes))
