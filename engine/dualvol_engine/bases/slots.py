"""A basis for a running state that takes a few values: a function for each, or for some."""

import itertools
from collections.abc import Sequence

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel


class Slots:
    """Each entry of the state has some nodes, and is interpolated by a polynomial between them."""

    def __init__(self, row: Floats) -> None:
        """`row` has, for each entry, a count and then that many nodes."""
        self.nodes: list[Floats] = []
        while len(row):
            own, row = np.split(row[1:], [int(row[0])])
            self.nodes.append(own)
        self.states = np.array(list(itertools.product(*self.nodes)))  # (slot, state)
        self.size = len(self.states)

    @staticmethod
    def row(possible: Sequence[Floats], most: int) -> Floats:
        """Where an entry has more than `most` values, the nodes are Chebyshev's, over their range.

        That suits an amount, in which the value is nearly linear. A categorical entry must have
        at most `most` values.
        """
        shares = (1 - np.cos(np.linspace(0, np.pi, most))) / 2
        row = list[float]()
        for values in possible:
            nodes = values if len(values) <= most else values.min() + shares * np.ptp(values)
            row += [len(nodes), *nodes]
        return np.array(row, dtype=float)

    def design(self, states: Floats) -> Floats:
        """(n, slot): products of each entry's Lagrange polynomials."""
        weights = np.ones((len(states), 1))
        for nodes, values in zip(self.nodes, states.T, strict=True):
            own = np.ones((len(states), len(nodes)))
            for at, other in itertools.permutations(range(len(nodes)), 2):
                own[:, at] *= (values - nodes[other]) / (nodes[at] - nodes[other])
            columns = weights.shape[1] * len(nodes)
            weights = (weights[:, :, None] * own[:, None]).reshape(len(states), columns)
        return weights

    def runs(self, states: Floats) -> tuple[Ints, Floats]:
        """`design` for runs of equal states: each state's run, and each run's weights."""
        runs, firsts = np.empty((2, len(states)), np.int64)
        return runs, self.design(states[firsts[: _find_runs(states, runs, firsts)]])

    def weights(self, states: Floats) -> tuple[Ints, Floats]:
        return np.zeros(len(states), np.int64), self.design(states)

    def nearest(self, states: Floats) -> Ints:
        """The slot whose nodes are nearest to each state."""
        slots = np.zeros(len(states), np.int64)
        for nodes, values in zip(self.nodes, states.T, strict=True):
            slots = slots * len(nodes) + np.abs(values - nodes[:, None]).argmin(axis=0)
        return slots

    def cycled(self, count: int) -> Floats:
        """That many states, at each node in turn."""
        return self.states[np.arange(count) % self.size]


@kernel
def _find_runs(states: Floats, runs: Ints, firsts: Ints) -> int:
    count = 0
    for row in range(len(states)):
        new = row == 0
        for entry in range(states.shape[1]):
            new |= states[row, entry] != states[row - 1, entry]
        if new:
            firsts[count] = row
            count += 1
        runs[row] = count - 1
    return count
