"""ΔM = f(U′) − E f(U′) for a reduced underlying U, with the expectation exact for its control."""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.splines.basis import Rows, SplineBasis, by_section
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.martingales.one_factor_kernel import advance_all
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normal_batches
from dualvol_engine.numerics.splines.gaussian import window_scratch
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.one_factor.process import OneFactorProcess
from dualvol_engine.processes.process import with_running_state

_NUMBERS = 2**22  # in a batch of noise


class OneFactorMartingale(Martingale):
    needs = ()

    def __init__(self, process: OneFactorProcess, basis: SplineBasis) -> None:
        self.process = process

    def noise(self, rng: np.random.Generator, paths: int) -> Iterator[Floats]:
        return (each for _, each in normal_batches(rng, paths, (self.process.steps, 1), _NUMBERS))

    def step(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        all_levels = self.process.level(date, states)
        all_controls = np.ascontiguousarray(choices[:, :, 0])
        all_normals = np.ascontiguousarray(noise[:, 0])

        def work(rows: Rows, pieces: Pieces) -> tuple[Floats, Floats]:
            levels = all_levels[rows]
            controls = all_controls[rows]
            normals = all_normals[rows]
            after, gains = np.empty((2, *controls.shape))
            moves = self.process.moves
            scratch = window_scratch(pieces)
            advance_all(moves, date, levels, controls, normals, pieces, scratch, after, gains)
            return after, gains

        after, gains = by_section(next_value, states, work)
        return with_running_state(after[..., None], states), gains
