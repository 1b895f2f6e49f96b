"""The martingales of a general control problem."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.cubature.expectation import Integrator
from dualvol_engine.martingales.cubature.martingale import CubatureMartingale
from dualvol_engine.martingales.cubature.rules import Cubature
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.euler import EulerProcess

_ROUGH_STEPS = 3  # before maturity, which therefore see the payoff's kinks


class SystemMartingale(CubatureMartingale):
    """By cubature or, if the system has a hedge φ, the paper's ΔM = φ·(X′ − E X′)."""

    def __init__(self, process: EulerProcess) -> None:
        self.process = process
        cubature = Cubature(process.system.noise_size, random_nodes=8, fixed_nodes=8)
        rough = [date >= process.steps - _ROUGH_STEPS for date in range(process.steps)]
        super().__init__(process.movers, Integrator(cubature), rough)

    def step(
        self, date: int, next_value: ValueFunction, states: Floats, choices: Choices, noise: Floats
    ) -> tuple[Floats, Floats]:
        process = self.process
        if process.system.hedge is None:
            return super().step(date, next_value, states, choices, noise)
        after = process.step(date, states, choices, noise)
        means = process.step(date, states, choices, 0 * noise)
        hedges = process.system.hedge(process.times[date], states)
        return after, -np.einsum("nki,ni->nk", after - means, hedges)
