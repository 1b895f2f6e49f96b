"""The best control of a general problem, by search on its net."""

import itertools

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.system import SystemMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices, Controls

_ZOOMS = 4  # each halves the spacing of the net around its best point


def best_on_net(
    martingale: SystemMartingale, date: int, next_value: ValueFunction, states: Floats
) -> tuple[Controls, Floats]:
    """Maximises the reward plus the discounted continuation value."""

    def best(options: Choices) -> tuple[Choices, Floats]:
        rewards, discounts = martingale.process.rewards(date, states, options)
        values = rewards + discounts * martingale.expectation(date, next_value, states, options)
        return options[np.arange(len(states)), values.argmax(axis=1)], values.max(axis=1)

    net = martingale.process.system.net
    spacing = martingale.process.system.spacing
    choices, values = best(np.broadcast_to(net, (len(states), *net.shape)))
    axes = [] if spacing is None else list(np.diag(spacing))
    for zoom, axis in itertools.product(range(1, _ZOOMS + 1), axes):
        nearby = choices[:, None] + np.array([axis, -axis]) / 2**zoom
        tried, found = best(np.clip(nearby, net.min(axis=0), net.max(axis=0)))
        better = found > values
        choices[better] = tried[better]
        values[better] = found[better]
    return Controls.of(choices), values
