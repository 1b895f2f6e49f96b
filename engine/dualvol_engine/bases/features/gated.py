"""The basis of products, for a value that is about to jump by an amount that varies.

Just before such a date the value is one smooth function inside an orthant and another outside. So
each jump gets gates, which are the orthant blurred by the time that is left, times a few functions
that vary only over the time to the dates after it.
"""

from collections.abc import Sequence

import numpy as np

from dualvol_engine.bases.features.products import EDGE, Products, sigmoid
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import inlined, kernel
from dualvol_engine.numerics.lanes import WIDTH, lanes, load, store, total
from dualvol_engine.numerics.least_squares import Fit, NormalEquations

# Values of a common factor, in deviations: for the gates at high and at low volatility, and then
# for the slow functions to the next date but one and to maturity.
_PLACES = (
    np.linspace(1.5, -1.5, 4),
    np.linspace(1.5, -1.5, 4),
    np.array([-1.4, -0.5, 0.4]),
    np.array([-0.6, 0.4]),
)
_NEVER = 1e9  # a place that no price nears
_GATES = 8
_SLOW = 16
_LANES = _GATES + _SLOW


def gates(level: Floats, deviations: Floats, shares: Sequence[float]) -> Floats:
    """(2, asset, lane): centres and steepness. `deviations`, (group, asset), go with the places,
    and `shares` of them are the assets' own.

    One lane is constant, and each of the rest watches only some assets, at one of two distances.
    """
    groups = np.repeat(np.arange(len(_PLACES)), list(map(len, _PLACES)))
    assets = np.arange(len(level))[:, None]
    rest = np.arange(_LANES - len(groups) - 1)
    watched = assets % (len(rest) // 2) == rest // 2
    places = np.hstack(
        [
            np.tile(np.hstack([*_PLACES, _NEVER]), (len(level), 1)),
            np.where(watched, np.where(rest % 2, -1.2, -0.2), _NEVER),
        ]
    )
    groups = np.pad(groups, (0, _LANES - len(groups)), constant_values=2)
    own = deviations[groups].T
    return np.array([level[:, None] + own * places, 1 / (EDGE * own * np.array(shares)[groups])])


class Gated:
    def __init__(self, products: Products, table: Floats, assets: int) -> None:
        """`table` has the `gates` of each jump."""
        self.products = products
        self.table = np.ascontiguousarray(table).reshape(-1, 2, assets, _LANES)
        self.size = products.size + len(self.table) * _GATES * _SLOW

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        own, rest = np.split(coefficients, [self.products.size])
        values = self.products.evaluate(own, features)
        rest = np.ascontiguousarray(rest).reshape(-1, _SLOW, _GATES)
        _add(self.table, rest, np.ascontiguousarray(features), np.empty(_LANES + WIDTH), values)
        return values

    def equations(self, features: Floats, targets: Floats) -> NormalEquations:
        design = np.empty((len(features), len(self.table), _SLOW, _GATES))
        _design(self.table, np.ascontiguousarray(features), np.empty(_LANES + WIDTH), design)
        rest = design.reshape(len(features), self.size - self.products.size)
        whole = np.hstack([self.products.design(features), rest])
        return self.products.equations(features, targets, design=whole)

    def solve(self, equations: NormalEquations) -> Fit:
        return self.products.solve(equations)


@inlined
def _fill(tables: Floats, jump: int, logs: Floats, row: int, out: Floats) -> None:
    for start in range(0, _LANES, WIDTH):
        found = lanes(1)
        for j in range(logs.shape[1]):
            centres = load(tables, (jump, 0, j, start), _LANES - start)
            steepness = load(tables, (jump, 1, j, start), _LANES - start)
            found = found * sigmoid((centres - logs[row, j]) * steepness)
        store(out, (start,), WIDTH, found)


@kernel
def _add(tables: Floats, coefficients: Floats, logs: Floats, scratch: Floats, out: Floats) -> None:
    for jump in range(len(tables)):
        for row in range(len(logs)):
            closed = False
            for j in range(logs.shape[1]):  # the first gate is the widest open
                closed |= (tables[jump, 0, j, 0] - logs[row, j]) * tables[jump, 1, j, 0] < -1
            if closed:
                continue
            _fill(tables, jump, logs, row, scratch)
            a = b = lanes(0)
            for slow in range(_SLOW):
                a, b = b, a + load(coefficients, (jump, slow, 0), _GATES) * scratch[_GATES + slow]
            out[row] += total((a + b) * load(scratch, (0,), _GATES))


@kernel
def _design(tables: Floats, logs: Floats, scratch: Floats, design: Floats) -> None:
    for row in range(len(logs)):
        for jump in range(len(tables)):
            _fill(tables, jump, logs, row, scratch)
            for slow in range(_SLOW):
                for gate in range(_GATES):
                    design[row, jump, slow, gate] = scratch[_GATES + slow] * scratch[gate]
