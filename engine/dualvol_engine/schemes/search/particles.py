"""The audit's optimiser: a random search that shares neither the beam's moves nor its bins.

Particles branch off the best sequence known, at any date, under controls drawn from the whole
control set. They compete with their neighbours along a direction of the state that is drawn afresh
at each date, so they stay spread over all of it and not only over the underlying.
"""

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.search.beam import Beam
from dualvol_engine.schemes.search.route import Routes
from dualvol_engine.schemes.search.steering import Steering

_DRAWS = 3


class Particles(Beam):
    def __init__(
        self,
        steering: Steering,
        noise: Floats,
        width: int,
        leans: Floats | None,
        known: Routes,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(steering, noise, width, leans)
        self.known, self.rng = known, rng

    def propose(self, date: int, states: Floats, noise: Floats, chosen: Floats) -> Floats:
        """The first particle's first option follows the known sequence."""
        usual, paths = super().propose(date, states, noise, chosen), len(self.noise)
        usual = usual.reshape(paths, -1, *usual.shape[1:])
        drawn = [self.scheme.scattered(date, self.rng, usual[:, :, 0]) for _ in range(_DRAWS)]
        options = np.concatenate([np.stack(drawn, axis=2), usual], axis=2)
        options[:, 0, 0] = self.known.controls[:, date]
        return options.reshape(len(states), *options.shape[2:])

    def select(self, date: int, scores: Floats, states: Floats) -> Ints:
        paths, rivals = len(scores), max(scores.shape[1] // (2 * self.width), 1)
        better = np.argsort(-scores, axis=1, kind="stable")[:, : rivals * (self.width - 1)]
        states = np.take_along_axis(states, better[..., None], axis=1)
        scaled = (states - states[:, :1]) / (np.ptp(states, axis=1, keepdims=True) + 1e-300)
        along = scaled @ self.rng.standard_normal(states.shape[2])
        winners = np.argsort(along, axis=1, kind="stable").reshape(paths, -1, rivals).min(axis=2)
        return np.pad(np.take_along_axis(better, winners, axis=1), [(0, 0), (1, 0)])
