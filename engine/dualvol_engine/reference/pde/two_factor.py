"""The HJB equation of two lognormal assets, by explicit steps on an even grid in log forwards.

Selling's decomposition writes each control's covariance as a non-negative sum over three lattice
directions, which makes the scheme monotone for any correlation. Controls are a net on the edges
of the volatility box, at each end of the correlation's range, where the Hamiltonian's maximum is.
"""

import itertools

import numpy as np
import scipy

from dualvol_engine.market.market import Period, ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.trades.schedule import Schedule
from dualvol_engine.trades.time_grid import periods_of
from dualvol_engine.trades.trade import Trade

_RANGE = 4.5  # standard deviations
_MARGIN = 5  # nodes that keep the payoff, and so the longest direction
_SUBSAMPLES = (np.arange(6) - 2.5) / 6  # offsets in a cell, over which the payoff is averaged
_STABILITY_MARGIN = 1.1  # times the fewest explicit steps that keep the scheme monotone


def solve_two_factor(trade: Trade, level: int) -> tuple[float, Floats, int]:
    """Value, deltas and time steps. Each level halves the mesh."""
    market = trade.market
    ends = periods_of(trade)
    half = 32 * 2**level
    schedule = Schedule(trade, ends)
    maturity = ends[-1]
    middle = half + _MARGIN
    forwards = market.spot * market.growth(0, maturity)
    drops = {d: each * market.growth(ends[d], maturity) for d, each in schedule.dividends.items()}
    deviations = np.maximum(trade.overall.vol_max, 1e-4) * np.sqrt(maturity)
    beyond = -np.log(np.maximum(1 - sum(drops.values()) / forwards, 0.01))
    spacing = (deviations * (_RANGE + deviations / 2) + beyond) / half
    axis = np.arange(-middle, middle + 1)
    nodes = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    values = np.zeros(nodes.shape[:2])
    for shift in itertools.product(_SUBSAMPLES, repeat=2):
        prices = forwards * np.exp((nodes + shift) * spacing).reshape(-1, 2)
        prices = ex_dividend(prices, drops.get(schedule.steps, 0.0), True)
        values += schedule.final_cash(prices).reshape(values.shape) / len(_SUBSAMPLES) ** 2

    steps = 0
    for date, period in reversed(list(enumerate(market.steps(ends)))):
        years = ends[date + 1] - ends[date]
        share = years / maturity
        values, count = _march(values, period, spacing, years, share, trade, level)
        steps += count
        for j in np.flatnonzero(drops.get(date, ())):
            prices = forwards[j] * np.exp(axis * spacing[j])
            after = ex_dividend(prices, drops[date][j], True)
            own = np.moveaxis(values, j, 0)
            slopes = (own[1] - own[0]) / (prices[1] - prices[0])
            below = np.minimum(after - prices[0], 0)
            interpolant = scipy.interpolate.PchipInterpolator(prices, own)
            own = interpolant(after - below) + np.outer(below, slopes)
            values = np.ascontiguousarray(np.moveaxis(own, 0, j))
    slopes = np.array([np.gradient(values, axis=axis)[middle, middle] for axis in (0, 1)])
    return float(values[middle, middle]), slopes / spacing / market.spot, steps


def _march(
    values: Floats,
    period: Period,
    spacing: Floats,
    years: float,
    share: float,
    trade: Trade,
    level: int,
) -> tuple[Floats, int]:
    """The values at the start of a period, which is a `share` of the whole; and its steps."""
    stencils = [
        _stencil(
            np.outer(sigma, sigma) * rho / np.outer(spacing, spacing), -(sigma**2) / 2 / spacing
        )
        for sigma in _edge_net(period, 2 * 2**level)
        for rho in (each.matrix() for each in period.extreme_correlations(np.ones(2)))
    ]
    strides = [len(values), 1]
    offsets: Ints = np.array([directions @ strides for directions, _ in stencils], dtype=np.int64)
    weights = np.array([each for _, each in stencils])
    stable_steps = _STABILITY_MARGIN * years * weights.sum(axis=(1, 2)).max()
    steps = int(np.ceil(max(stable_steps, share * 16 * 4**level)))
    length = years / steps
    row = np.zeros(len(values))
    other = values.copy()
    survival = np.exp(-trade.loss_rate * length)
    for _ in range(steps):
        _step(offsets, length * weights, survival, float(trade.sign), values.ravel(), row, other)
        values, other = other, values
    return values, steps


def _edge_net(market: Period, parts: int) -> Floats:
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
    offsets: Ints,
    weights: Floats,
    survival: float,
    sign: float,
    flat: Floats,
    best: Floats,
    out: Floats,
) -> None:
    size = out.shape[0]
    count = size - 2 * _MARGIN
    for i in range(_MARGIN, size - _MARGIN):
        at = i * size + _MARGIN
        here = flat[at:]
        for j in range(count):
            best[j] = -np.inf
        for control in range(offsets.shape[0]):
            w = weights[control]
            a, b, c = offsets[control]
            w0 = w[0, 0]
            w1 = w[0, 1]
            w2 = w[1, 0]
            w3 = w[1, 1]
            w4 = w[2, 0]
            w5 = w[2, 1]
            stay = 1 - (w0 + w1 + w2 + w3 + w4 + w5)
            v0 = flat[at + a :]
            v1 = flat[at - a :]
            v2 = flat[at + b :]
            v3 = flat[at - b :]
            v4 = flat[at + c :]
            v5 = flat[at - c :]
            for j in range(count):
                value = stay * here[j] + w0 * v0[j] + w1 * v1[j] + w2 * v2[j]
                best[j] = max(best[j], value + w3 * v3[j] + w4 * v4[j] + w5 * v5[j])
        for j in range(count):
            out[i, _MARGIN + j] = best[j] * (survival if sign * best[j] > 0 else 1.0)
