"""The directions in which a basket is fenced: its level, its features, each asset's share of its
gross size, and some that are learned.

All but the last are the gradient of that quantity in the log prices, at the state where a step
starts. No one asset moves the features of a broad index, so they need directions of their own.
"""

from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.basket.features import Chart
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.lanes import Tile, anyone, lanes, tile, where
from dualvol_engine.numerics.stack import Stack, inner, product, project
from dualvol_engine.numerics.tiles import empty_tiles, per_thread, places_of, to_rows, to_tiles
from dualvol_engine.processes.process import Shocks


class Bearings(NamedTuple):
    """What gives the directions at any state. They come in the order of the module's list."""

    forms: Stack  # it starts with the features' matrices
    mixing: Floats  # (feature, sum), of those in use
    learned: Floats  # (direction, asset)

    @property
    def size(self) -> int:
        return 1 + len(self.mixing) + sum(self.learned.shape)


def bearings_of(forms: Stack, chart: Chart, assets: int) -> Bearings:
    return Bearings(forms, chart.mixing[chart.mixing.any(axis=1)], np.zeros((0, assets)))


def fence_shares(bearings: Bearings) -> Floats:
    """Half for the level and the features, and half for the assets, however many they are."""
    own = 1 + len(bearings.mixing)
    assets = bearings.learned.shape[1]
    return np.append(np.full(own, 0.5 / own), np.full(assets, 0.5 / assets))


def shocks_along(
    bearings: Bearings,
    correlations: Stack,
    root: float,
    holdings: Floats,
    choices: Floats,
    normals: Floats,
) -> Shocks:
    """`correlations` are by scenario, and `normals` are correlated by each state's own. `root` is
    that of the step's length."""
    places = places_of(np.arange(len(holdings)))
    found = empty_tiles(len(places), 2, bearings.size)
    held, controls, noise = (to_tiles(each, places) for each in (holdings, choices, normals))
    _shocks(bearings, correlations, root, held, controls, noise, _room(bearings), found)
    rows = to_rows(found, places, np.empty((len(holdings), 2, bearings.size)))
    return Shocks(rows[:, 0], rows[:, 1])


def combined(bearings: Bearings, holdings: Floats, weights: Floats) -> Floats:
    """(n, asset): the sum of the directions with those weights, (n, direction)."""
    places = places_of(np.arange(len(holdings)))
    held = to_tiles(holdings, places)
    found = empty_tiles(*held.shape[:2])
    _combine(bearings, held, to_tiles(weights, places), _room(bearings), found)
    return to_rows(found, places, np.empty(holdings.shape))


def _room(bearings: Bearings) -> Floats:
    return _scratch(5 + len(bearings.mixing), bearings.learned.shape[1])


_scratch = per_thread(empty_tiles)


@routine
def _fill_gradients(bearings: Bearings, held: Tile, scratch: Tile) -> None:
    """Its first rows get the shares, the level's gradient, and the features'. Three are spare."""
    shares = scratch[0]
    level = scratch[1]
    features = scratch[2:-3]
    totals = scratch[-1]
    exposures = scratch[-2]
    gross = lanes(0)
    for j in range(held.size):
        gross += abs(held[j])
    inverse = 1 / gross
    for j in range(held.size):
        level[j] = held[j] * inverse
        shares[j] = abs(level[j])
        for f in range(features.shape[0]):  # only a long basket's features use its level
            features[f, j] = bearings.mixing[f, 0] * level[j]
    for m in range(1, bearings.mixing.shape[1] if features.shape[0] else 0):
        project(bearings.forms, m - 1, level, totals)
        product(bearings.forms, m - 1, level, totals, exposures)
        total = lanes(0)
        for j in range(held.size):
            exposures[j] *= level[j]
            total += exposures[j]
        for f in range(features.shape[0]):
            weight = bearings.mixing[f, m] / (0.5 * total + 1e-300)
            for j in range(held.size):
                features[f, j] += weight * exposures[j]


@kernel
def _shocks(
    bearings: Bearings,
    correlations: Stack,
    root: float,
    holdings: Floats,
    choices: Floats,
    normals: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """Asset j's share has the direction eⱼ − shares."""
    rows = tile(scratch)
    risks = rows[-3]
    covariances = rows[-2]
    totals = rows[-1]
    assets = risks.size
    own_count = rows.shape[0] - 3
    for at in range(holdings.shape[0]):
        _fill_gradients(bearings, tile(holdings[at]), rows)
        control = tile(choices[at])
        noise = tile(normals[at])
        moves = tile(out[at, 0])
        variances = tile(out[at, 1])
        for scenario in range(correlations.spans.shape[0]):
            own = control[assets] == scenario
            for row in range(own_count + bearings.learned.shape[0] if anyone(own) else 0):
                move = lanes(0)
                for j in range(assets):
                    if row < own_count:
                        risks[j] = root * control[j] * rows[row, j]
                    else:
                        risks[j] = root * control[j] * bearings.learned[row - own_count, j]
                    move += risks[j] * noise[j]
                project(correlations, scenario, risks, totals)
                variance = max(inner(correlations, scenario, risks, totals, risks, totals), 0.0)
                if row:
                    place = row - 1 + assets * (row >= own_count)
                    moves[place] = move
                    variances[place] = where(own, variance, variances[place])
                    continue
                product(correlations, scenario, risks, totals, covariances)
                for j in range(assets):
                    place = own_count - 1 + j
                    deviation = root * control[j]
                    found = deviation * (deviation - 2 * covariances[j]) + variance
                    # The share of an asset that is nearly the whole basket has only rounding left.
                    moving = where(found > 1e-10 * variance, 1.0, 0.0)
                    moves[place] = where(own, moving * (deviation * noise[j] - move), moves[place])
                    variances[place] = where(own, moving * found, variances[place])


@kernel
def _combine(
    bearings: Bearings, holdings: Floats, weights: Floats, scratch: Floats, out: Floats
) -> None:
    rows = tile(scratch)
    assets = rows.shape[1]
    first = rows.shape[0] - 4  # of the shares' weights
    for at in range(holdings.shape[0]):
        _fill_gradients(bearings, tile(holdings[at]), rows)
        own = tile(weights[at])
        total = lanes(0)
        for j in range(assets):
            total += own[first + j]
        for j in range(assets):
            found = own[first + j] - total * rows[0, j]
            for row in range(first):
                found += own[row] * rows[1 + row, j]
            for row in range(bearings.learned.shape[0]):
                found += own[first + assets + row] * bearings.learned[row, j]
            tile(out[at])[j] = found
