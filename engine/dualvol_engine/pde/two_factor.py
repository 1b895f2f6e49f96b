"""The HJB equation of two lognormal assets, by explicit steps on an even grid in log forwards.

Selling's decomposition writes each control's covariance as a non-negative sum over three lattice
directions, which makes the scheme monotone for any correlation. Controls are a net on the edges
of the volatility box, at each end of the correlation's range, where the Hamiltonian's maximum is.
"""

import itertools

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.market import Market
from dualvol_engine.model.underlying import payoff_of
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel

_RANGE = 4.5  # standard deviations
_MARGIN = 5  # nodes that keep the payoff, and so the longest direction
_SUBSAMPLES = (np.arange(6) - 2.5) / 6


def solve_two_factor(
    market: Market, claim: Claim, loss_rate: float, level: int
) -> tuple[float, Floats, int]:
    """Value, deltas and time steps. Each level halves the mesh."""
    half, maturity = 32 * 2**level, claim.maturity
    deviations = np.maximum(market.vol_max, 1e-4) * np.sqrt(maturity)
    spacing = deviations * (_RANGE + deviations / 2) / half
    middle = half + _MARGIN
    nodes = np.stack(np.meshgrid(*[np.arange(-middle, middle + 1)] * 2, indexing="ij"), axis=-1)
    forwards = market.spot * np.exp(market.carry * maturity)
    values = np.zeros(nodes.shape[:2])
    for shift in itertools.product(_SUBSAMPLES, repeat=2):
        values += payoff_of(claim, forwards * np.exp((nodes + shift) * spacing))
    values *= np.exp(-market.rate * maturity) / len(_SUBSAMPLES) ** 2

    stencils = [
        _stencil(
            np.outer(sigma, sigma) * rho / np.outer(spacing, spacing), -(sigma**2) / 2 / spacing
        )
        for sigma in _edge_net(market, 2 * 2**level)
        for rho in (each.matrix() for each in market.extreme_correlations(np.ones(2)))
    ]
    offsets: Ints = np.array(
        [directions @ [len(values), 1] for directions, _ in stencils], dtype=np.int64
    )
    weights = np.array([each for _, each in stencils])
    steps = max(int(np.ceil(1.1 * maturity * weights.sum(axis=(1, 2)).max())), 16 * 4**level)
    length, row = maturity / steps, np.zeros(len(values))
    other = values.copy()
    for _ in range(steps):
        _step(offsets, length * weights, np.exp(-loss_rate * length), values.ravel(), row, other)
        values, other = other, values
    slopes = np.array([np.gradient(values, axis=axis)[middle, middle] for axis in (0, 1)])
    return float(values[middle, middle]), slopes / spacing / market.spot, steps


def _edge_net(market: Market, parts: int) -> Floats:
    shares = np.array(list(itertools.product(np.linspace(0, 1, parts + 1), repeat=2)))
    shares = shares[np.any((shares == 0) | (shares == 1), axis=1)]
    return np.unique(market.vol_min + shares * (market.vol_max - market.vol_min), axis=0)


def _stencil(covariance: Floats, drift: Floats) -> tuple[Ints, Floats]:
    """Three directions, and (3, 2) rates of moving along and against each."""
    for blur in (0, *np.geomspace(1e-6, 1, 40)):  # a nearly singular matrix needs long directions
        directions, rates = _selling(covariance + blur * np.diag(np.diag(covariance)))
        if rates.min() >= 0 and np.abs(directions).max() <= _MARGIN:
            break
    blurred = (directions.T * rates) @ directions
    drifts = rates * (directions @ np.linalg.pinv(blurred) @ drift)
    rates = np.maximum(rates, np.abs(drifts))
    return directions, np.stack([rates + drifts, rates - drifts], axis=1) / 2


def _selling(matrix: Floats) -> tuple[Ints, Floats]:
    base = np.array([[1, 0], [0, 1], [-1, -1]])
    for _ in range(4 * _MARGIN):
        rates = -np.array([base[k - 1] @ matrix @ base[k - 2] for k in range(3)])
        k = int(rates.argmin())
        if rates[k] >= 0:
            break
        base[k], base[k - 1] = base[k - 1] - base[k - 2], -base[k - 1]
    return base[:, ::-1] * [-1, 1], rates


@kernel
def _step(
    offsets: Ints, weights: Floats, survival: float, flat: Floats, best: Floats, out: Floats
) -> None:
    size = out.shape[0]
    count = size - 2 * _MARGIN
    for i in range(_MARGIN, size - _MARGIN):
        at = i * size + _MARGIN
        here = flat[at:]
        for j in range(count):
            best[j] = -np.inf
        for control in range(offsets.shape[0]):
            w, (a, b, c) = weights[control], offsets[control]
            w0, w1, w2, w3, w4, w5 = w[0, 0], w[0, 1], w[1, 0], w[1, 1], w[2, 0], w[2, 1]
            stay = 1 - (w0 + w1 + w2 + w3 + w4 + w5)
            v0, v1, v2 = flat[at + a :], flat[at - a :], flat[at + b :]
            v3, v4, v5 = flat[at - b :], flat[at + c :], flat[at - c :]
            for j in range(count):
                value = stay * here[j] + w0 * v0[j] + w1 * v1[j] + w2 * v2[j]
                best[j] = max(best[j], value + w3 * v3[j] + w4 * v4[j] + w5 * v5[j])
        for j in range(count):
            out[i, _MARGIN + j] = max(best[j], survival * best[j])
