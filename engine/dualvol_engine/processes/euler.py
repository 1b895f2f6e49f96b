"""The general problem of the paper's section 2.2, on Euler steps."""

from functools import partial

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.process import Process, Shocks, perturbed_in_box
from dualvol_engine.processes.system import System


class EulerProcess(Process):
    """A choice is the system's own control. A step's noise starts with the system's normals."""

    uncontrolled = deterministic = False

    def __init__(self, system: System, times: Floats) -> None:
        self.system = system
        self.times = times
        self.spot = system.start
        self.fence_shares = np.full(len(system.start), 1 / len(system.start))
        self.movers = [partial(self._moved, date) for date in range(self.steps)]

    def interval(self, date: int) -> tuple[float, float]:
        """A step's start and its length."""
        return float(self.times[date]), float(self.times[date + 1] - self.times[date])

    def rewards(self, date: int, states: Floats, choices: Choices) -> tuple[Floats, Floats]:
        """The step's rewards and discount factors, (n, option)."""
        time, length = self.interval(date)
        pairs = _pairs(states, choices)
        rewards = length * self.system.reward(time, *pairs)
        discounts = np.exp(-length * self.system.discount(time, *pairs))
        return rewards.reshape(len(states), -1), discounts.reshape(len(states), -1)

    def step(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Floats:
        return self._moved(date, states, choices, noise[:, None, : self.system.noise_size])[:, :, 0]

    def level(self, date: int, states: Floats) -> Floats:
        return self.system.features(states)[:, 0]

    def shocks(self, date: int, states: Floats, choices: Choices, noise: Floats) -> Shocks:
        """Of each entry of the state."""
        loadings = self.system.euler(*self.interval(date), states, choices)[1]
        return Shocks.of(loadings, noise[:, : self.system.noise_size])

    def reported(self, date: int, choices: Choices) -> Floats:
        return choices

    def candidates(self, date: int, noise: Floats, chosen: Choices) -> Choices:
        return np.hstack([chosen[:, None], np.tile(self.system.net, (len(chosen), 1, 1))])

    def perturbed(self, date: int, rng: np.random.Generator, chosen: Choices) -> Choices:
        net = self.system.net
        if self.system.spacing is None:
            return np.zeros_like(chosen) + rng.choice(net, chosen.shape[1])
        return perturbed_in_box(rng, chosen, net.min(axis=0), net.max(axis=0))

    def _moved(self, date: int, states: Floats, choices: Choices, normals: Floats) -> Floats:
        """(n, option, node, state), for normals (n or 1, node, noise)."""
        mean, loadings = self.system.euler(*self.interval(date), *_pairs(states, choices))
        loadings = loadings.reshape(*choices.shape[:2], *loadings.shape[1:])
        return mean.reshape(*choices.shape[:2], 1, -1) + normals[:, None] @ loadings.swapaxes(2, 3)


def _pairs(states: Floats, choices: Choices) -> tuple[Floats, Choices]:
    """A row for each state and each of its options."""
    return np.repeat(states, choices.shape[1], axis=0), choices.reshape(-1, choices.shape[2])
