"""A basis for functions of a maximum: the chance that it ends above each of many thresholds.

For log prices y, function k is 1 − Πⱼ S((k − yⱼ − mⱼ)/wⱼ), where S is close to the normal
distribution function. Given the common factor, a European value under constant volatility is a
weighted sum of these with w the assets' own deviations to maturity. So a few sets of widths span
the value well for any number of assets, and only thresholds near the maximum cost anything.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import ndtr

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_dense, where_unseen

EDGE = 4.2  # S is 0 or 1 beyond this
_SPACING = 0.6  # of the thresholds, in mean widths
_MOST_THRESHOLDS = 200  # in a set; its widths are raised to keep to it
_MARGIN = 2.0  # of the thresholds beyond their range, in mean widths
_BEYOND = 1e-3  # what the error of a sample outside that range counts for
_LANES = 8
_SMOOTHING = 1e-5


def _fit_sigmoid() -> Floats:
    """S′(z) = (1 − x²)²·p(x²) for x = z/EDGE, by least squares; highest power first."""
    x = np.linspace(0, 1, 200)
    polynomial = np.polynomial.Polynomial
    terms = [(polynomial([1, 0, -1]) ** 2 * polynomial.basis(2 * k)).integ() for k in range(7)]
    weights = np.linalg.lstsq(np.array([term(x) for term in terms]).T, ndtr(EDGE * x) - 0.5)[0]
    odd: Any = sum(
        (w * term for w, term in zip(weights, terms, strict=True)), polynomial([0])
    ).coef[1::2]
    return np.array(odd[::-1] * 0.5 / odd.sum(), dtype=float)


_SIGMOID = _fit_sigmoid()


class Sets(NamedTuple):
    origins: Floats  # (set,): the first threshold
    spacings: Floats  # (set,)
    starts: Ints  # (set + 1,): each one's first coefficient; coefficient 0 is the constant
    widths: Floats  # (set, asset), times EDGE
    shifts: Floats  # (set, asset)


def thresholds(low: float, high: float, widths: Floats, shifts: Floats) -> Floats:
    """A table for `Products` that covers [low, high]. `widths` and `shifts` are (set, asset)."""
    widths = np.maximum(widths, 0.3 * widths.mean(axis=1, keepdims=True) + 1e-9)
    least = (high - low) / (_MOST_THRESHOLDS * _SPACING)
    widths = widths * np.maximum(least / widths.mean(axis=1, keepdims=True), 1)
    spacings = _SPACING * widths.mean(axis=1)
    margins = _MARGIN * widths.mean(axis=1)
    counts = np.ceil((high - low + 2 * margins) / spacings) + 2
    return np.column_stack([low - margins, spacings, counts, EDGE * widths, shifts])


class Products:
    def __init__(self, table: Floats) -> None:
        """A row per set: its first threshold, their spacing and count, its widths and shifts."""
        origins, spacings, counts = table[:, :3].T.copy()
        widths, shifts = (each.copy() for each in np.split(table[:, 3:], 2, axis=1))
        starts = np.cumsum([1, *counts]).astype(np.int64)
        self.sets = Sets(origins, spacings, starts, widths, shifts)
        self.size = int(starts[-1])

    def _scratch(self) -> Floats:
        return np.empty(self.size + _LANES)

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        values = np.empty(len(features))
        totals = np.append(0, np.cumsum(coefficients))
        features = np.ascontiguousarray(features)
        _evaluate(self.sets, coefficients, totals, features, self._scratch(), values)
        return values

    def design(self, features: Floats) -> Floats:
        design = np.zeros((len(features), self.size))
        _design(self.sets, np.ascontiguousarray(features), self._scratch(), design)
        return design

    def equations(
        self, features: Floats, targets: Floats, design: Floats | None = None
    ) -> NormalEquations:
        """The basis is flat beyond the thresholds, so samples there are down-weighted."""
        design = self.design(features) if design is None else design
        sets = self.sets
        maxima = features.max(axis=1)
        margins = _MARGIN / _SPACING * sets.spacings
        ends = sets.spacings * np.diff(sets.starts)
        low = np.max(sets.origins + margins)
        high = np.min(sets.origins + ends - margins)
        beyond = (maxima < low) | (maxima > high)
        design[beyond] *= _BEYOND
        targets = np.where(beyond, _BEYOND * targets, targets)
        return NormalEquations(
            design.T @ design, design.T @ targets, float(targets @ targets), len(targets)
        )

    def solve(self, equations: NormalEquations) -> Fit:
        """Neighbouring thresholds get similar weights where the samples do not say otherwise.

        Any functions after its own get small ones.
        """
        steps = [np.diff(np.eye(count), axis=0) for count in np.diff(self.sets.starts)]
        blocks = [each.T @ each + 1e-2 * np.eye(each.shape[1]) for each in steps]
        rest = np.eye(len(equations.gram) - self.size)
        penalty = _SMOOTHING * scipy.linalg.block_diag(0, *blocks, rest)
        return solve_dense(equations, penalty + np.diag(self._unseen(equations.gram)))

    def _unseen(self, gram: Floats) -> Floats:
        """A ridge that flattens the fit where few samples lie between a threshold and the next."""
        seen = np.diag(gram).copy()
        own = np.arange(1, self.size - 1)
        own = own[~np.isin(own + 1, self.sets.starts)]
        seen[own] += gram[own + 1, own + 1] - 2 * gram[own, own + 1]
        return np.append(0, where_unseen(seen[1:]))


@inlined
def sigmoid(x: float) -> float:
    x = min(max(x, -1.0), 1.0)
    odd = 0.0
    for term in range(9):
        odd = odd * x * x + _SIGMOID[term]
    return 0.5 + odd * x


@routine
def _window(sets: Sets, which: int, logs: Floats, below: Floats) -> tuple[int, int]:
    """The thresholds whose function is neither 1 nor 0, and in `below` 1 − each function."""
    widths = sets.widths[which]
    shifts = sets.shifts[which]
    spacing = sets.spacings[which]
    low = high = -np.inf
    for j in range(widths.size):
        low = max(low, logs[j] + shifts[j] - widths[j])
        high = max(high, logs[j] + shifts[j] + widths[j])
    count = sets.starts[which + 1] - sets.starts[which]
    first = int(min(max((low - sets.origins[which]) / spacing + 1, 0.0), count))
    last = int(min(max((high - sets.origins[which]) / spacing + 1, 0.0), count))
    padded = (last - first + _LANES - 1) // _LANES * _LANES
    for k in range(padded):
        below[k] = 1.0
    for j in range(widths.size):
        start = (sets.origins[which] + first * spacing - logs[j] - shifts[j]) / widths[j]
        if start < 1:
            stride = spacing / widths[j]
            for k in range(padded):
                below[k] *= sigmoid(start + k * stride)
    return sets.starts[which] + first, sets.starts[which] + last


@kernel
def _evaluate(
    sets: Sets, coefficients: Floats, totals: Floats, logs: Floats, below: Floats, out: Floats
) -> None:
    for at in range(logs.shape[0]):
        value = coefficients[0]
        for which in range(sets.origins.size):
            first, last = _window(sets, which, logs[at], below)
            value += totals[last] - totals[sets.starts[which]]
            own = coefficients[first:last]
            for k in range(own.size):
                value -= own[k] * below[k]
        out[at] = value


@kernel
def _design(sets: Sets, logs: Floats, below: Floats, design: Floats) -> None:
    for at in range(logs.shape[0]):
        design[at, 0] = 1.0
        for which in range(sets.origins.size):
            first, last = _window(sets, which, logs[at], below)
            for k in range(sets.starts[which], last):
                design[at, k] = 1.0 if k < first else 1 - below[k - first]
