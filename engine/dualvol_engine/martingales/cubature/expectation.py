"""Expectations for a value function of any form."""

from collections.abc import Callable, Iterator

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.cubature.rules import Cubature
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normal_batches

# For states, options and normals (n or 1, node, noise): the next states, (n, option, node, ·).
Move = Callable[[Floats, Floats, Floats], Floats]

_NUMBERS = 2**17  # in the states that are evaluated at a time


class Integrator:
    """A step's noise is its own normals, then its random rule, then a seed. A `rough` step draws
    a finer rule from that seed."""

    def __init__(self, cubature: Cubature, fine_nodes: int = 256) -> None:
        finer = max(cubature.random_nodes, fine_nodes), max(cubature.fixed_nodes, 64)
        self.cubature = cubature
        self.fine = Cubature(cubature.size, *finer)
        self.size = cubature.size
        self.noise_size = cubature.size + cubature.normals + 1

    def noise(self, rng: np.random.Generator, paths: int, steps: int) -> Iterator[Floats]:
        size = self.size
        for _, normals in normal_batches(rng, paths, (steps, self.noise_size), 2**21):
            rules = self.cubature.random(normals[..., size:-1]).reshape(*normals.shape[:2], -1)
            yield np.concatenate([normals[..., :size], rules, normals[..., -1:]], axis=2)

    def fixed_rule(self, date: int, rough: bool) -> Floats:
        return (self.fine if rough else self.cubature).fixed(date)[None]

    def random_rule(self, noise: Floats, rough: bool) -> Floats:
        if not rough:
            return noise[:, self.size : -1].reshape(len(noise), -1, self.size + 1)
        seeds, rows = np.unique(noise[:, -1].copy().view(np.uint64), return_inverse=True)
        normals = [np.random.default_rng(each).standard_normal(self.fine.normals) for each in seeds]
        return self.fine.random(np.array(normals))[rows]


def expect(
    value: ValueFunction, move: Move, states: Floats, choices: Floats, rule: Floats
) -> Floats:
    """(n, option), by one rule for all the states or by one each."""
    count, options = choices.shape[:2]
    batch = max(_NUMBERS // (options * rule.shape[1] * states.shape[1]), 1)
    means = np.empty((count, options))
    for start in range(0, count, batch):
        rows = slice(start, start + batch)
        own = rule if len(rule) == 1 else rule[rows]
        nodes = np.concatenate([np.zeros_like(own[:, :1, :-1]), own[..., :-1]], axis=1)
        points = move(states[rows], choices[rows], nodes)
        values = value(points.reshape(-1, points.shape[3])).reshape(points.shape[:3])
        changes = (values[..., 1:] - values[..., :1]) @ own[:, :, -1:]
        means[rows] = values[..., 0] + changes[..., 0]
    return means
