"""Training states for a basket: wider than any one model's paths, as the dual steers to edges."""

from collections.abc import Iterator

import numpy as np

from dualvol_engine.basket.feature import Feature
from dualvol_engine.model.market import Market
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import normals

_AMPLITUDES = 0.2, 1.8  # each path's volatility is vol_max times a number in this range
_HEAD_START = 0.25  # of the maturity: paths are already this far apart today


def scatter_prices(
    market: Market, times: Floats, rng: np.random.Generator, paths: int
) -> Iterator[Floats]:
    """Prices (path, asset) at each of the times.

    Half the noise ignores the correlation, because a control that sees the noise can pull apart
    assets that would otherwise move together.
    """
    vols = rng.uniform(*_AMPLITUDES, (paths, 1)) * market.vol_max
    logs = np.zeros((paths, market.assets))
    for time, length in zip(times, np.diff(times, prepend=-_HEAD_START * times[-1]), strict=True):
        shocks = normals(rng, *logs.shape)
        logs += np.sqrt(length) / 2 * vols * (market.correlation.mix(shocks) + shocks)
        yield market.spot * np.exp(market.carry * time) * np.exp(logs)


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


def log_variances(feature: Feature, held: Floats) -> Floats:
    """The feature before centring, for holdings (path, asset)."""
    variance = (held @ feature.common) ** 2 + held**2 @ feature.specific + feature.floor
    logs: Floats = np.log(variance / held.sum(axis=1) ** 2 if feature.relative else variance)
    return logs


def feature_powers(feature: Feature, held: Floats, channels: int) -> Floats:
    y = (log_variances(feature, held) - feature.centre) / feature.scale
    return np.vander(y / np.sqrt(1 + y * y), channels, increasing=True)
