"""The audit's optimiser: a random search that shares neither the beam's moves nor its bins.

Particles branch off the best sequence known, at any date, under controls drawn from the whole
control set. They compete with their neighbours along a direction of the state that is drawn afresh
at each date, so they stay spread over all of it and not only over the underlying.
"""

import numpy as np

from dualvol_engine.duals.search.beam import Beam
from dualvol_engine.duals.search.steering import Steering
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.processes.controls import Controls

_DRAWS = 3


class Particles(Beam):
    def __init__(
        self,
        steering: Steering,
        noise: Floats,
        width: int,
        residuals: Floats | None,
        known: Sequences,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(steering, noise, width, residuals)
        self.known = known
        self.rng = rng

    def propose(self, date: int, states: Floats, noise: Floats, chosen: Controls) -> Controls:
        """The first particle's first option follows the known sequence."""
        usual = super().propose(date, states, noise, chosen)
        first = usual[:, 0]
        by_path = first.reshape(len(self.noise), -1).choices
        drawn = [self.stepper.process.perturbed(date, self.rng, by_path) for _ in range(_DRAWS)]
        random = first.as_options(np.stack(drawn, axis=2).reshape(len(states), _DRAWS, -1))
        options = Controls.joined(np.concatenate, [random, usual], axis=1)
        options[:: by_path.shape[1], 0] = self.known.controls[:, date]
        return options

    def select(self, date: int, scores: Floats, states: Floats) -> Ints:
        paths = len(scores)
        rivals = max(scores.shape[1] // (2 * self.width), 1)
        better = np.argsort(-scores, axis=1, kind="stable")[:, : rivals * (self.width - 1)]
        states = np.take_along_axis(states, better[..., None], axis=1)
        scaled = (states - states[:, :1]) / (np.ptp(states, axis=1, keepdims=True) + 1e-300)
        along = scaled @ self.rng.standard_normal(states.shape[2])
        winners = np.argsort(along, axis=1, kind="stable").reshape(paths, -1, rivals).min(axis=2)
        return np.pad(np.take_along_axis(better, winners, axis=1), [(0, 0), (1, 0)])
