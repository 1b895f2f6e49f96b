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

from dualvol_engine.bases.smooth import Derivatives
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, kernel
from dualvol_engine.numerics.lanes import WIDTH, Lanes, lanes, load, store, tile, total
from dualvol_engine.numerics.least_squares import Fit, NormalEquations, solve_dense, where_unseen
from dualvol_engine.numerics.tiles import empty_tiles

EDGE = 4.2  # S is 0 or 1 beyond this
_SPACING = 0.6  # of the thresholds, in mean widths
_MOST_THRESHOLDS = 200  # in a set; its widths are raised to keep to it
_MARGIN = 2.0  # of the thresholds beyond their range, in mean widths
_BEYOND = 1e-3  # what the error of a sample outside that range counts for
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
_SLOPE = _SIGMOID * np.arange(17, 0, -2)
_CURVATURE = (_SLOPE * np.arange(16, -1, -2))[:-1]
_ORDER = np.arange(float(WIDTH))


class Sets(NamedTuple):
    origins: Floats  # (set,): the first threshold
    spacings: Floats  # (set,)
    starts: Ints  # (set + 1,): each one's first coefficient; coefficient 0 is the constant
    widths: Floats  # (set, asset), times EDGE
    inverses: Floats  # of the widths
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
        self.sets = Sets(origins, spacings, starts, widths, 1 / widths, shifts)
        self.size = int(starts[-1])

    def evaluate(self, coefficients: Floats, features: Floats) -> Floats:
        values = np.empty(len(features))
        totals = np.append(0, np.cumsum(coefficients))
        features = np.ascontiguousarray(features)
        _evaluate(self.sets, np.ascontiguousarray(coefficients), totals, features, values)
        return values

    def derivatives(self, coefficients: Floats, features: Floats) -> Derivatives:
        count, assets = features.shape
        slopes = np.empty((count, assets))
        hessians = np.empty((count, assets, assets))
        scratch = empty_tiles(assets + 3, assets)
        own = np.ascontiguousarray(coefficients), np.ascontiguousarray(features)
        _differentiate(self.sets, *own, scratch, slopes, hessians)
        return Derivatives(self.evaluate(*own), slopes, hessians)

    def design(self, features: Floats) -> Floats:
        design = np.zeros((len(features), self.size))
        _design(self.sets, np.ascontiguousarray(features), design)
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
def sigmoid(x: Lanes) -> Lanes:
    """In two chains of powers, which the processor overlaps."""
    x = min(max(x, -1.0), 1.0)
    square = x * x
    fourth = square * square
    a = (_SIGMOID[0] * fourth + _SIGMOID[2]) * fourth + _SIGMOID[4]
    a = (a * fourth + _SIGMOID[6]) * fourth + _SIGMOID[8]
    b = (_SIGMOID[1] * fourth + _SIGMOID[3]) * fourth + _SIGMOID[5]
    b = b * fourth + _SIGMOID[7]
    return 0.5 + (a + b * square) * x


@inlined
def _window(sets: Sets, which: int, logs: Floats, at: int) -> tuple[int, int]:
    """The thresholds of a set whose function is neither 1 nor 0."""
    low = high = -np.inf
    for j in range(logs.shape[1]):
        centre = logs[at, j] + sets.shifts[which, j]
        low = max(low, centre - sets.widths[which, j])
        high = max(high, centre + sets.widths[which, j])
    count = sets.starts[which + 1] - sets.starts[which]
    density = 1 / sets.spacings[which]
    first = int(min(max((low - sets.origins[which]) * density + 1, 0.0), count))
    last = int(min(max((high - sets.origins[which]) * density + 1, 0.0), count))
    return first, last


@inlined
def _below(sets: Sets, which: int, logs: Floats, at: int, first: int) -> Lanes:
    """1 − the function, for a set's thresholds from `first` on."""
    lowest = sets.origins[which] + first * sets.spacings[which]
    steps = load(_ORDER, (0,), WIDTH) * sets.spacings[which]
    below = lanes(1)
    for j in range(logs.shape[1]):
        room = lowest - logs[at, j] - sets.shifts[which, j]
        if room < sets.widths[which, j]:
            below = below * sigmoid((steps + room) * sets.inverses[which, j])
    return below


@kernel
def _evaluate(sets: Sets, coefficients: Floats, totals: Floats, logs: Floats, out: Floats) -> None:
    for at in range(logs.shape[0]):
        value = coefficients[0]
        missing = lanes(0)
        for which in range(sets.origins.size):
            start = sets.starts[which]
            first, last = _window(sets, which, logs, at)
            value += totals[start + last] - totals[start]
            for k in range(first, last, WIDTH):
                own = load(coefficients, (start + k,), last - k)
                missing += own * _below(sets, which, logs, at, k)
        out[at] = value - total(missing)


@kernel
def _design(sets: Sets, logs: Floats, design: Floats) -> None:
    for at in range(logs.shape[0]):
        design[at, 0] = 1.0
        for which in range(sets.origins.size):
            start = sets.starts[which]
            first, last = _window(sets, which, logs, at)
            for k in range(first):
                design[at, start + k] = 1.0
            for k in range(first, last, WIDTH):
                store(design, (at, start + k), last - k, 1 - _below(sets, which, logs, at, k))


@inlined
def _sigmoid_derivatives(x: Lanes) -> tuple[Lanes, Lanes]:
    x = min(max(x, -1.0), 1.0)
    slope = lanes(_SLOPE[0])
    curvature = lanes(0)
    for term in range(8):
        slope = slope * x * x + _SLOPE[term + 1]
        curvature = curvature * x * x + _CURVATURE[term]
    return slope, curvature * x


@kernel
def _differentiate(
    sets: Sets, coefficients: Floats, logs: Floats, scratch: Floats, slopes: Floats, out: Floats
) -> None:
    """A product's derivatives are itself times those of its factors, each over that factor."""
    assets = logs.shape[1]
    hessian = tile(scratch)
    firsts = hessian[assets]
    seconds = hessian[assets + 1]
    gradient = hessian[assets + 2]
    for at in range(logs.shape[0]):
        for i in range(assets):
            gradient[i] = lanes(0)
            for j in range(i + 1):
                hessian[i, j] = lanes(0)
        for which in range(sets.origins.size):
            first, last = _window(sets, which, logs, at)
            for k in range(first, last, WIDTH):
                levels = (
                    sets.origins[which] + (k + load(_ORDER, (0,), WIDTH)) * sets.spacings[which]
                )
                weight = load(coefficients, (sets.starts[which] + k,), last - k)
                for j in range(assets):
                    inverse = sets.inverses[which, j]
                    x = (levels - logs[at, j] - sets.shifts[which, j]) * inverse
                    factor = max(sigmoid(x), 1e-12)
                    slope, curvature = _sigmoid_derivatives(x)
                    weight = weight * factor
                    scale = inverse / factor
                    firsts[j], seconds[j] = slope * scale, curvature * scale * inverse
                for i in range(assets):
                    own = weight * firsts[i]
                    gradient[i] += own
                    hessian[i, i] += weight * seconds[i]
                    for j in range(i):
                        hessian[i, j] += own * firsts[j]
        for i in range(assets):
            slopes[at, i] = total(gradient[i])
            for j in range(i + 1):
                out[at, i, j] = out[at, j, i] = -total(hessian[i, j])
