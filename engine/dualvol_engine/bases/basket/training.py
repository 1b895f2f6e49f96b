"""Training states for a basket. They fill the region that the fence leaves to hindsight."""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.bases.spread import BASKET
from dualvol_engine.contracts.contract import Contract
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.market.market import Period
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import exp
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.noise import normals

_PILOT_PATHS = 1024
_STEERED = 0.6  # the share of paths on which a few assets are pushed, as hindsight would push them
_FENCED = 3.5  # standard deviations of a log price: about where the fence's charges stop it
_HEAD_START = 0.03  # of the maturity: the fence leaves about that much room from the first step
_DOMINANT = 12.0  # times the whole basket: once an asset is pushed to that, more changes nothing
_DOWNWARD = 0.3  # the share of pushes; fewer, since one asset's rise moves the features most
# In a broad basket no few assets move the features, and hindsight tilts whole groups instead. On
# 100 assets, tilts of this share of the way to the fence narrow the gap by a third. On 20 they
# only spread the states too wide, so they grow from nothing at this many assets to twice as many.
_TILT = 0.6
_BROAD = 25
_MANY_FACTORS, _FACTORS_KEPT = 32, 16  # the states need only be spread about as the model's are


def pilot_holdings(market: Period, contract: Contract) -> Floats:
    """(path, asset): some that maturity can see, with no steering. They follow no seed."""
    ends = np.array([0, contract.maturity])
    *_, prices = scatter_prices(market, ends, np.random.default_rng(0), _PILOT_PATHS, None)
    return prices * contract.underlying.weights


def scatter_prices(
    market: Period, times: Floats, rng: np.random.Generator, paths: int, basket: Underlying | None
) -> Iterator[Floats]:
    """Prices (path, asset) at each of the times. Given the basket, some are steered.

    Half the noise ignores the correlation, because a control that sees the noise can pull apart
    assets that would otherwise move together.
    """
    vols = BASKET.amplitudes(rng, paths, 1) * market.vol_max
    logs = np.zeros((paths, market.assets))
    pushes = 0 * logs if basket is None else _pushes(market, rng, paths, basket)
    held = np.abs(basket.weights * market.spot) if basket else np.ones(market.assets)
    caps = np.log(_DOMINANT / np.maximum(held / held.sum(), 1e-4))
    correlation = market.correlation
    if len(correlation.strengths) > _MANY_FACTORS:
        correlation = correlation.leading(_FACTORS_KEPT)
    lengths = np.diff(times, prepend=-BASKET.head_start * times[-1])
    for time, length in zip(times, lengths, strict=True):
        shocks = normals(rng, *logs.shape)
        forwards = market.spot * np.exp(market.carry * time)
        prices = correlation.mix(shocks)
        reach = _FENCED * market.vol_max * np.sqrt(time + _HEAD_START * times[-1])
        push = np.minimum(reach, caps)
        _spread(forwards, np.sqrt(length) / 2, vols, shocks, push, pushes, logs, prices)
        yield prices


@kernel
def _spread(
    forwards: Floats,
    root: float,
    vols: Floats,
    shocks: Floats,
    push: Floats,
    pushes: Floats,
    logs: Floats,
    prices: Floats,
) -> None:
    """`prices` comes in as the correlated shocks."""
    for path in range(logs.shape[0]):
        log = logs[path]
        price = prices[path]
        for j in range(log.size):
            log[j] += root * vols[path, j] * (price[j] + shocks[path, j])
        for j in range(log.size):
            price[j] = forwards[j] * exp(log[j] + push[j] * pushes[path, j])


def _pushes(market: Period, rng: np.random.Generator, paths: int, basket: Underlying) -> Floats:
    """(path, asset), in shares of the way to the fence, and more often near it.

    Mostly of one or two assets, and more often of those with wide bands.
    """
    counts = np.rint(market.assets ** (0.8 * rng.random((paths, 1)) ** 2))
    odds = np.sqrt(_ease(market, basket.weights)) + 1e-300
    waits = rng.exponential(size=(paths, market.assets)) / odds  # samples without replacement
    picked = waits.argsort(axis=1).argsort(axis=1) < counts
    sizes = (rng.random((paths, 1)) < _STEERED) * rng.random((paths, 1)) ** 0.7
    pushes = picked * sizes * rng.uniform(0.6, 1, waits.shape)
    pushes *= np.where(rng.random(waits.shape) < _DOWNWARD, -1, 1)
    pushes += _TILT * np.clip(market.assets / _BROAD - 1, 0, 1) * _tilts(market, rng, paths)
    if basket.is_spread:  # at any level, a spread's legs can both shrink or grow
        pushes += 0.7 * (sizes > 0) * rng.uniform(-1.2, 0.8, sizes.shape)
    return pushes


def _tilts(market: Period, rng: np.random.Generator, paths: int) -> Floats:
    """(path, asset), from −1 to 1. Assets of like bands and betas move against the rest."""
    betas = market.correlation.times(np.ones(market.assets))
    traits = np.array([market.vol_max, market.vol_min, betas])
    traits -= traits.mean(axis=1, keepdims=True)
    traits /= traits.std(axis=1, keepdims=True) + 1e-9
    sides = np.tanh(rng.standard_normal((paths, len(traits))) @ traits)
    return np.asarray(rng.random((paths, 1)) * sides)


def _ease(market: Period, weights: Floats) -> Floats:
    """(asset,): how easily the control can make each asset dominate the basket."""
    return (market.vol_max - market.vol_min) ** 2 * np.sqrt(np.abs(weights * market.spot))


def far_directions(market: Period, basket: Underlying) -> Floats:
    """(direction, asset). Where far states are easiest to reach: by raising one asset, gently or
    hard, or by shrinking both sides of a spread."""
    weights = basket.weights
    one = np.arange(market.assets) == _ease(market, weights).argmax()
    if basket.is_spread:
        return np.array([one, -np.abs(weights * market.spot) / (np.abs(weights) @ market.spot)])
    return np.outer([0.25, 1.0], one)


def shift_to(prices: Floats, weights: Floats, levels: Floats) -> Floats:
    """Scale long holdings by k and short ones by 1/k so that each basket is at its level."""
    long = prices @ np.maximum(weights, 0)
    if not np.any(weights < 0):
        return prices * (levels / long)[:, None]
    short = prices @ np.maximum(-weights, 0)
    if not np.any(weights > 0):  # such a basket cannot reach the knots above zero
        return prices * np.maximum(-levels / short, 1e-6)[:, None]
    scale = np.exp(np.arcsinh(levels / (2 * np.sqrt(long * short)))) * np.sqrt(short / long)
    return prices * np.where(weights < 0, 1 / scale[:, None], scale[:, None])
