"""A value's derivatives in the log prices: if need be, by differences on the scale of a step."""

import functools

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.bases.smooth import Derivatives, SmoothValue
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.log_prices.moves import Mover

_REACHES = {1.0: 0.6, 2.0: 0.35, 4.0: 0.05}  # in a step's deviations, and the weight of each
_SMOOTH_REACHES = {1.5: 1.0}
_NUMBERS = 2**17  # in the states that are evaluated at a time


def derivatives_at(
    value: ValueFunction, mover: Mover, centres: Floats, at_kink: bool
) -> Derivatives:
    """Its own, or else from about assets² values, further apart if the step can end at a kink."""
    if isinstance(value, SmoothValue) and not at_kink:
        return value.derivatives(centres)
    assets = mover.assets
    count, size = centres.shape
    units, weights = _stencil(assets, at_kink)
    moves = np.zeros((len(units), size))
    moves[:, :assets] = units * mover.deviations
    found = np.empty((count, weights.shape[1]))
    middles = np.empty(count)
    batch = max(_NUMBERS // moves.size, 1)
    for start in range(0, count, batch):
        rows = slice(start, start + batch)
        points = np.tile(centres[rows], len(moves)) + moves.ravel()
        values = value(points.reshape(-1, size)).reshape(-1, len(moves))
        middles[rows] = values[:, 0]
        found[rows] = (values[:, 1:] - values[:, :1]) @ weights
    hessians = found[:, assets:].reshape(count, assets, assets)
    scales = np.outer(mover.deviations, mover.deviations)
    return Derivatives(middles, found[:, :assets] / mover.deviations, hessians / scales)


@functools.lru_cache(maxsize=8)
def _stencil(assets: int, at_kink: bool) -> tuple[Floats, Floats]:
    """The probes, from the centre on, and what each change adds to the slopes and the Hessian."""
    first, second = np.triu_indices(assets, 1)
    singles = np.eye(assets)
    lines = np.vstack([singles, singles[first] + singles[second]])
    # What the second difference along each line adds to the Hessian.
    parts = np.zeros((len(lines), assets, assets))
    for j in range(assets):
        parts[j, j] = parts[j, :, j] = -0.5
        parts[j, j, j] = 1
    pairs = assets + np.arange(len(first))
    parts[pairs, first, second] = parts[pairs, second, first] = 0.5
    probes = [np.zeros((1, assets))]
    weights = []
    for reach, share in (_REACHES if at_kink else _SMOOTH_REACHES).items():
        for sign in (1, -1):
            probes.append(sign * reach * lines)
            slopes = np.eye(len(lines), assets) * sign / (2 * reach)
            weights.append(share * np.hstack([slopes, parts.reshape(len(lines), -1) / reach**2]))
    return np.vstack(probes), np.vstack(weights)
