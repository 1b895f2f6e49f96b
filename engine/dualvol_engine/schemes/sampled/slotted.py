"""One copy of a basis for each slot of a running state that takes a few values."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.running.slots import Slots
from dualvol_engine.schemes.sampled.basis import Basis


class Slotted:
    """Features are the basis's own, and then the running state. Training states are at nodes."""

    def __init__(self, basis: Basis, slots: Slots) -> None:
        self.basis, self.slots, self.size = basis, slots, basis.size * slots.size

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        own, running = np.hsplit(features, [features.shape[1] - len(self.slots.nodes)])
        (runs, weights), values = self.slots.runs(running), np.zeros(len(features))
        for weight, row in zip(weights.T, coefficients.reshape(self.slots.size, -1), strict=True):
            if len(used := np.flatnonzero((np.abs(weight) > 1e-12)[runs])):
                values[used] += weight[runs[used]] * self.basis.evaluate(
                    row, own.take(used, axis=0)
                )
        return values

    def equations(self, features: Floats, targets: Floats) -> NormalEquations:
        own, running = np.hsplit(features, [features.shape[1] - len(self.slots.nodes)])
        weights = self.slots.design(running).T
        parts = [self.basis.equations(own[rows], targets[rows]) for rows in weights > 0.5]
        gram, moment = (
            np.array([each.gram for each in parts]),
            np.array([each.moment for each in parts]),
        )
        return NormalEquations(
            gram, moment, sum(p.square for p in parts), sum(p.count for p in parts)
        )

    def solve(self, equations: NormalEquations) -> Fit:
        pairs = list(zip(equations.gram, equations.moment, strict=True))
        rows = [self.basis.solve(NormalEquations(*pair, 0.0, 1)).coefficients for pair in pairs]
        explained = sum(row @ (2 * b - a @ row) for row, (a, b) in zip(rows, pairs, strict=True))
        squares = max(equations.square - float(explained), 0.0)
        return Fit(np.concatenate(rows), float(np.sqrt(squares / equations.count)))
