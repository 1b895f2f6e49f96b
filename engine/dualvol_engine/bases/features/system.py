"""The basis of a general control problem: splines or polynomials in the user's features."""

import numpy as np

from dualvol_engine.bases.basis import Basis, Targets, ValueFunction
from dualvol_engine.bases.design import Design
from dualvol_engine.bases.features.spaces import spaces_for
from dualvol_engine.bases.spread import CONTROL
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.processes.euler import EulerProcess

PILOT_PATHS = 4096
_CHANGES = 2  # of a training path's control, on average over its life


class SystemBasis(Basis):
    def __init__(self, process: EulerProcess, design: Design, spans: int | None) -> None:
        self.process = process
        self.system = process.system
        pilot = self.training_states(np.random.default_rng(0), PILOT_PATHS)
        self.spaces = spaces_for(design, map(self.system.features, pilot), spans)
        self.coefficient_count = max(space.size for space in self.spaces)

    def training_states(self, rng: np.random.Generator, paths: int) -> Floats:
        """Louder noise than the system's, under random controls that change now and then."""
        system = self.system
        steps = self.process.steps
        amplitudes = CONTROL.amplitudes(rng, paths, 1)
        states = np.tile(system.start, (paths, 1))
        choices = rng.choice(system.net, paths)
        history = np.empty((steps, *states.shape))
        for date in range(-int(np.ceil(CONTROL.head_start * steps)), steps):
            now = max(date, 0)
            history[now] = states
            changing = rng.random(paths) < _CHANGES / steps
            choices[changing] = rng.choice(system.net, changing.sum())
            mean, loadings = system.euler(*self.process.interval(now), states, choices)
            normals = amplitudes * rng.standard_normal((paths, system.noise_size))
            states = mean + np.einsum("nij,nj->ni", loadings, normals)
        return history

    def equations(
        self, date: int, states: Floats, targets: Targets, next_coefficients: Floats | None
    ) -> NormalEquations:
        return self.spaces[date].equations(self.system.features(states), targets.value(states))

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Floats | None) -> Fit:
        return self.spaces[date].solve(equations).padded(self.coefficient_count)

    def value_function(self, date: int, coefficients: Floats | None) -> ValueFunction:
        if coefficients is None:
            return self.system.payoff
        space = self.spaces[date]
        own = coefficients[: space.size]
        return lambda states: space.evaluate(own, self.system.features(states))
