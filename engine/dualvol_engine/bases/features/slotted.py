"""One copy of a basis for each slot of a running state that takes a few values."""

import numpy as np

from dualvol_engine.bases.features.spaces import FunctionSpace
from dualvol_engine.bases.slots import Slots
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations


class Slotted:
    """Features are the basis's own, and then the running state. Training states are at nodes."""

    def __init__(self, basis: FunctionSpace, slots: Slots) -> None:
        self.basis = basis
        self.slots = slots
        self.size = basis.size * slots.size

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        """The basis is linear, so each running state blends the slots' coefficients once."""
        own, running = np.hsplit(features, [features.shape[1] - len(self.slots.nodes)])
        runs, weights = self.slots.runs(running)
        distinct, groups = np.unique(weights, axis=0, return_inverse=True)
        table = coefficients.reshape(self.slots.size, -1)
        values = np.empty(len(features))
        for group, blend in enumerate(distinct):
            rows = np.flatnonzero((groups.ravel() == group)[runs])
            values[rows] = self.basis.evaluate(blend @ table, own.take(rows, axis=0))
        return values

    def equations(self, features: Floats, targets: Floats) -> NormalEquations:
        own, running = np.hsplit(features, [features.shape[1] - len(self.slots.nodes)])
        weights = self.slots.design(running).T
        parts = [self.basis.equations(own[rows], targets[rows]) for rows in weights > 0.5]
        return NormalEquations(
            gram=np.array([each.gram for each in parts]),
            moment=np.array([each.moment for each in parts]),
            square=sum(each.square for each in parts),
            count=sum(each.count for each in parts),
        )

    def solve(self, equations: NormalEquations) -> Fit:
        pairs = list(zip(equations.gram, equations.moment, strict=True))
        by_slot = (NormalEquations(gram, moment, square=0.0, count=1) for gram, moment in pairs)
        rows = [self.basis.solve(each).coefficients for each in by_slot]
        explained = sum(row @ (2 * b - a @ row) for row, (a, b) in zip(rows, pairs, strict=True))
        squares = max(equations.square - float(explained), 0.0)
        return Fit(np.concatenate(rows), float(np.sqrt(squares / equations.count)))
