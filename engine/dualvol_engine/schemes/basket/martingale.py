"""The martingale increment of a basket step. `continuation.py` has the notation.

The ideal is f(X′) − E f(X′). Its part that is odd in the noise u has mean zero whatever f is, so
that part is taken exactly: half the difference of f after u and after −u. The even part is that of
a model whose mean is known. With g for f along the basket at today's features, B̃ for the proxy,
B′ for the true basket, ℓ for the features' linear noise and Δ for the delta of E g(B̃):

    g(B̃) + Δ·(B′ − B̃) + ℓ·∇g(B̃) + ½Σ slopeₘ·(ΣEₘ(u² − σ²h) + (e∘u)ᵀAₘ(e∘u)) + ½Σ bendₘₖ·NₘNₖ.

Its mean is the continuation value, exactly. So the increment has mean zero for any control and any
f, and where f is smooth it differs from the ideal by O(h²).
"""

import math
from typing import NamedTuple

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import exp
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.lanes import WIDTH, Lanes, Tile, lane, lanes, load, tile, where
from dualvol_engine.numerics.splines.pieces import Pieces, locate
from dualvol_engine.numerics.tiles import empty_tiles, per_thread, transpose_squares
from dualvol_engine.schemes.basket.continuation import (
    Basket,
    Expansion,
    Position,
    Work,
    continuation,
    everyone,
    feature_slopes,
    place,
    sizes_of,
    work_for,
)
from dualvol_engine.schemes.basket.features import (
    Chart,
    channel_weight,
    fill_polynomials,
    fill_sums,
    polynomial_table,
)

_REACH = 7.0  # standard deviations of the step, beyond which a corner is not crossed
_SLIGHT = 1e-4  # of the value: a corner that changes a step by less is left to the proxy


class Moved(NamedTuple):
    """A tile after the noise."""

    held: Floats  # (3, asset): the holdings after u, those after −u, and e∘u
    sums: Floats  # (3, sum): of those
    noise: Floats  # (2, sum): the Nₘ, and ΣEₘ(u² − σ²h)
    polynomials: Floats
    values: Floats  # (channel,)


@per_thread
def _moved(count: int, assets: int, degree: int, channels: int) -> Moved:
    sums = empty_tiles(3, count), empty_tiles(2, count)
    return Moved(empty_tiles(3, assets), *sums, polynomial_table(degree), empty_tiles(channels))


def increments(
    basket: Basket,
    chart: Chart,
    later: Pieces,
    slots: Ints,
    prices: Floats,
    care: int,
    growth: Floats,
    controls: Floats,
    normals: Floats,
) -> tuple[Floats, Floats]:
    """For controls (tile, option, asset + 2, lane) and normals (tile, scenario × asset, lane).

    Returns the next prices, (tile, option, asset, lane), and five numbers in place of the assets:
    ΔM, the proxy's variance, and the level, jump and kink of a corner that `crossing` must move.
    """
    (tiles, assets, _), options = prices.shape, controls.shape[1]
    moved = _moved(*sizes_of(basket, chart, later))
    out = empty_tiles(tiles, options, assets), empty_tiles(tiles, options, 5)
    inputs = prices, care, growth, controls, normals
    _advance(basket, chart, later, slots, *inputs, work_for(basket, chart, later), moved, *out)
    return out


@kernel
def _advance(
    basket: Basket,
    chart: Chart,
    later: Pieces,
    slots: Ints,
    prices: Floats,
    care: int,
    growth: Floats,
    controls: Floats,
    normals: Floats,
    work: Work,
    moved: Moved,
    after: Floats,
    found: Floats,
) -> None:
    (position, motion, expansion), root = work, math.sqrt(basket.length)
    totals, exposures = tile(motion.totals)[0, 0], tile(position.exposures)
    for at in range(prices.shape[0]):
        place(basket.matrices, chart, basket.weights, tile(prices[at]), totals, position)
        for option in range(controls.shape[1]):
            control, out = tile(controls[at, option]), found[at, option]
            mean = continuation(basket, chart, later, slots[at], care, control, everyone(), work)
            start = tile(prices[at]), growth, exposures
            _move(*start, root, control, tile(normals[at]), moved, tile(after[at, option]))
            for side in range(3):
                fill_sums(basket.matrices, tile(moved.held)[side], totals, tile(moved.sums)[side])
            variance = tile(motion.covariances)[0, 0]
            inputs = later, slots[at], chart, basket.long_only, position, variance
            tile(out)[0], tile(out)[1] = _realised(*inputs, expansion, moved) - mean, variance
            _nearest_corner(*inputs, tile(expansion.along)[0], out[2:])


@routine
def _move(
    prices: Tile,
    growth: Floats,
    exposures: Tile,
    root: float,
    control: Tile,
    normals: Tile,
    moved: Moved,
    after: Tile,
) -> None:
    (count, assets), held, noise = exposures.shape, tile(moved.held), tile(moved.noise)
    shocks, first = held[2], control[assets]
    for j in range(assets):
        shocks[j] = root * control[j] * normals[j]
    for scenario in range(1, normals.size // assets):
        own, others = first == scenario, normals[scenario * assets :]
        for j in range(assets):
            shocks[j] = where(own, root * control[j] * others[j], shocks[j])
    for m in range(count):
        exposure, linear, squares = exposures[m], lanes(0), lanes(0)
        for j in range(assets):
            deviation = root * control[j]
            linear += exposure[j] * shocks[j]
            squares += exposure[j] * (shocks[j] * shocks[j] - deviation * deviation)
        noise[0, m], noise[1, m] = linear, squares
    for j in range(assets):
        e, shock, drift = exposures[0, j], shocks[j], -0.5 * root * root * control[j] * control[j]
        ratio = exp(drift + shock)
        held[0, j], held[1, j], shocks[j] = e * ratio, e * exp(drift - shock), e * shock
        after[j] = prices[j] * growth[j] * ratio


@routine
def _realised(
    later: Pieces,
    slots: Ints,
    chart: Chart,
    long_only: bool,
    position: Position,
    variance: Lanes,
    expansion: Expansion,
    moved: Moved,
) -> Lanes:
    """The odd part plus the even part."""
    sums, table, ends = tile(position.sums), tile(position.polynomials), tile(moved.sums)
    linear, squares, values = tile(moved.noise)[0], tile(moved.noise)[1], tile(moved.values)
    total = x = y = z = lanes(0)
    for m in range(sums.size):
        total += tile(expansion.slopes)[m] * (squares[m] + 2 * ends[2, m] if m else squares[m])
        for other in range(sums.size):
            total += tile(expansion.bends)[m, other] * linear[m] * linear[other]
        p, q, r = feature_slopes(chart, long_only, sums, m)
        x, y, z = x + p * linear[m], y + q * linear[m], z + r * linear[m]
    mean = sums[0]
    for side in range(2):
        sign = 1 - 2 * side
        proxy = mean + sign * linear[0]
        if long_only:
            proxy = mean * exp((sign * linear[0] - 0.5 * variance / mean) / mean)
        total += tile(expansion.along)[1] * (ends[side, 0] - proxy)
        _channel_values(later, slots, proxy, values)
        for channel in range(later.powers.shape[3]):
            i, j, k = (
                chart.degrees[channel, 0],
                chart.degrees[channel, 1],
                chart.degrees[channel, 2],
            )
            a, b, c = table[0, 0, i], table[1, 0, j], table[2, 0, k]
            turn = x * table[0, 1, i] * b * c + a * (
                y * table[1, 1, j] * c + b * z * table[2, 1, k]
            )
            total += values[channel] * (a * b * c + sign * turn)
        _channel_values(later, slots, ends[side, 0], values)
        fill_polynomials(chart, ends[side], tile(moved.polynomials))
        for channel in range(later.powers.shape[3]):
            total += (
                sign * values[channel] * channel_weight(chart, tile(moved.polynomials), channel)
            )
    return 0.5 * total


@routine
def _channel_values(later: Pieces, slots: Ints, levels: Lanes, out: Tile) -> None:
    for i in range(WIDTH):
        piece, x = locate(later, slots[i], lane(levels, i))
        for start in range(0, out.size, WIDTH):
            count, value = later.powers.shape[3] - start, lanes(0)
            for order in range(3, -1, -1):
                value = value * x + load(later.powers, (slots[i], piece, order, start), count)
            out[start + i] = value
    transpose_squares(out)


@routine
def _nearest_corner(
    later: Pieces,
    slots: Ints,
    chart: Chart,
    long_only: bool,
    position: Position,
    variance: Lanes,
    value: Lanes,
    out: Floats,
) -> None:
    """Its level, jump and kink, or else zeros."""
    tile(out)[0] = tile(out)[1] = tile(out)[2] = lanes(0)
    deviations = math.sqrt(variance)
    for i in range(WIDTH):
        slot, mean, deviation = slots[i], position.sums[0, i], lane(deviations, i)
        nearest = _REACH * deviation
        for rough in later.rough[slot]:
            level = later.breaks[slot, rough]
            if rough >= 0 and abs(level - mean) < nearest and (level > 0 or not long_only):
                jump = kink = 0.0
                for channel in range(later.jumps.shape[3]):
                    weight = lane(channel_weight(chart, tile(position.polynomials), channel), i)
                    jump += weight * later.jumps[slot, 0, rough, channel]
                    kink += weight * later.jumps[slot, 1, rough, channel]
                if abs(jump) + abs(kink) * deviation > _SLIGHT * abs(lane(value, i)):
                    nearest, out[0, i], out[1, i], out[2, i] = abs(level - mean), level, jump, kink
