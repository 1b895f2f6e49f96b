"""Training states for a dispersion book: a basket's, with more of them near the kinks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.bases.basket.training import scatter_prices
from dualvol_engine.bases.dispersion.kernels import Sigmoids
from dualvol_engine.bases.dispersion.placement import REACH, Placement
from dualvol_engine.numerics.arrays import Floats, Ints

_PLACED = 0.6  # the share of states in which a basket is moved to one of its sigmoids
_PULLED = (
    0.3  # the share of prices that are drawn toward a strike; at 0.1 the gap is a quarter more
)
_NEAREST = 2.0  # of a kink's scale: a pulled price's deviation from it is at least about this
_MOST_SHIFT = 5.0  # times a price, up or down


def training_states(
    placement: Placement, sigmoids: Sequence[Sigmoids], rng: np.random.Generator, paths: int
) -> Floats:
    process = placement.process
    assets = process.assets
    underlying = process.trade.contract.underlying
    scattered = scatter_prices(process.overall, process.times, rng, paths, underlying)
    forwards = np.log(process.spot) + placement.reference.growths[:, :assets]
    states = np.empty((process.steps, paths, assets))
    for date, prices in zip(range(process.steps), scattered, strict=False):
        prices = prices * np.exp(placement.middles[date, :assets] - forwards[date])
        baskets = rng.integers(len(process.baskets), size=paths)
        weights = process.baskets[baskets]
        drawn = np.exp(_drawn(rng, sigmoids[date], assets + baskets))
        levels = np.where(rng.random(paths) < _PLACED, drawn, np.sum(weights * prices, axis=1))
        prices = _shifted(prices, weights, weights > 0, levels)
        pulled = rng.random(prices.shape) < _PULLED
        for stock in range(assets):
            rows = np.flatnonzero(pulled[:, stock])
            prices[rows, stock] = _pulled(placement, date, stock, rng, prices[rows, stock])
        states[date] = _shifted(prices, weights, ~pulled & (weights > 0), levels)
    return states


def _drawn(rng: np.random.Generator, sigmoids: Sigmoids, coordinates: Ints) -> Floats:
    """As many near each sigmoid of those coordinates as near any other."""
    at = rng.integers(sigmoids.starts[coordinates] + 1, sigmoids.starts[coordinates + 1])
    return np.asarray(sigmoids.centres[at] + sigmoids.widths[at] * rng.uniform(-0.6, 0.6, len(at)))


def _pulled(
    placement: Placement, date: int, stock: int, rng: np.random.Generator, prices: Floats
) -> Floats:
    """Toward the nearest kink, by a factor whose logarithm is uniform, as the spacings' are."""
    logs, scales, weights = (each[date] for each in placement.kinks[stock])
    if not weights.any():
        return prices
    distances = np.log(prices)[:, None] - logs
    at = np.where(weights > 0, np.abs(distances), np.inf).argmin(axis=1)
    least = np.minimum(_NEAREST * scales[at] * REACH / placement.reach[date, stock], 1)
    return np.asarray(np.exp(logs[at] + least ** rng.random(len(at)) * (np.log(prices) - logs[at])))


def _shifted(prices: Floats, weights: Floats, free: NDArray[np.bool_], levels: Floats) -> Floats:
    """The free prices move by one factor, toward each state's basket being at its level."""
    held = weights * prices
    movable = np.maximum(np.sum(held * free, axis=1), 1e-200)
    factors = np.clip(1 + (levels - held.sum(axis=1)) / movable, 1 / _MOST_SHIFT, _MOST_SHIFT)
    return np.asarray(prices * np.where(free, factors[:, None], 1))
