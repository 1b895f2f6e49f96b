"""The best control of a reduced underlying, among the points of its frontier."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.splines.basis import Rows, by_section
from dualvol_engine.bases.splines.level import LevelValue
from dualvol_engine.bases.splines.listed import ListedValue
from dualvol_engine.martingales.one_factor import OneFactorMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.policies.one_factor_kernel import choose_all, slopes_all
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.controls import Choices, Controls

# Of the highest volatility. With less, the best control can change many times within a span.
_LEAST_SMOOTHING = 0.02


class FrontierPolicy(Policy):
    """The frontier covers every correlation in range, so there is no slack."""

    needs = ()

    def __init__(self, martingale: OneFactorMartingale) -> None:
        self.process = martingale.process
        self.moves = martingale.process.moves
        motion = self.process.motion
        self._smooths = motion.vol_low > _LEAST_SMOOTHING * motion.vol_high

    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> tuple[Controls, Floats]:
        points, values = self._best(date, next_value, states, valued=True)
        return Controls.of(points[:, None]), values

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, control_reward: Floats | None
    ) -> Controls:
        return Controls.of(self._best(date, next_value, states, valued=False)[0][:, None])

    def _best(
        self, date: int, next_value: ValueFunction, states: Floats, valued: bool
    ) -> tuple[Floats, ...]:
        """The points of the frontier and, if `valued`, their continuation values."""
        all_levels = self.process.level(date, states)
        shared = bool(self._smooths[date]) and isinstance(next_value, LevelValue | ListedValue)

        def work(rows: Rows, pieces: Pieces) -> tuple[Floats, ...]:
            levels = all_levels[rows]
            points = np.empty(len(levels))
            values = np.empty(len(levels) * valued)
            at_breaks = np.empty(pieces.breaks.shape[1] * shared, np.int64)
            scratch = window_scratch(pieces)
            choose_all(self.moves, date, levels, pieces, scratch, at_breaks, points, values)
            return (points, values) if valued else (points,)

        return by_section(next_value, states, work)

    def vegas(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices
    ) -> Floats:
        points = choices[:, 0].astype(np.int64)

        def work(rows: Rows, pieces: Pieces) -> tuple[Floats]:
            levels = self.process.level(date, states[rows])
            found = np.empty((len(levels), 2))
            scratch = window_scratch(pieces)
            slopes_all(self.moves, date, levels, points[rows], pieces, scratch, found)
            return (found,)

        (by_rate,) = by_section(next_value, states, work)
        slopes = self.process.frontiers[date].slopes.take(points, 0, mode="clip")
        return np.asarray(np.einsum("nk,nkj->nj", by_rate, slopes))
