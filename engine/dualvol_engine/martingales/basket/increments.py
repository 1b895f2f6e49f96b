"""The martingale increment of a basket step. `continuation.py` has the notation.

The ideal is f(X′) − E f(X′). Its part that is odd in the noise u has mean zero whatever f is, so
that part is taken exactly: half the difference of f after u and after −u. The even part is that of
a model whose mean is known. With g for f along the basket at today's features, B̃ for the proxy,
B′ for the true basket, ℓ for the features' linear noise and Δ for the delta of E g(B̃):

    g(B̃) + Δ·(B′ − B̃) + ℓ·∇g(B̃) + ½Σ slopeₘ·(ΣEₘ(u² − σ²h) + (e∘u)ᵀAₘ(e∘u)) + ½Σ Hₘₖ·NₘNₖ,

where H is the hessian through the features. A sub-basket has the terms of a sum with no Aₘ and no
H. The model's mean is the continuation value, exactly. So the increment has mean zero for any
control and any f, and where f is smooth it differs from the ideal by O(h²).
"""

import math
from typing import NamedTuple

from dualvol_engine.bases.basket.features import (
    Chart,
    channel_weight,
    fill_polynomials,
    fill_sums,
    polynomial_table,
)
from dualvol_engine.martingales.basket.continuation import (
    Basket,
    Expansion,
    Position,
    Room,
    Work,
    continuation,
    everyone,
    feature_slopes,
    place,
    room_for,
    work_for,
)
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import exp
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.numerics.lanes import WIDTH, Lanes, Tile, lane, lanes, load, tile, where
from dualvol_engine.numerics.splines.pieces import Pieces, locate
from dualvol_engine.numerics.stack import project
from dualvol_engine.numerics.tiles import empty_tiles, per_thread, transpose_squares

_REACH = 7.0  # standard deviations of the step, beyond which a kink is not crossed
_SLIGHT = 1e-4  # of the value: a kink that changes a step by less is left to the proxy


class Moved(NamedTuple):
    """A tile after the noise."""

    held: Floats  # (4, asset): the holdings after u, those after −u, e∘u, and e∘(u² − σ²h)
    sums: Floats  # (3, sum): of the first three
    sub_baskets: Floats  # (4, sub-basket): of all four
    noise: Floats  # (2, sum): the Nₘ, and ΣEₘ(u² − σ²h)
    polynomials: Floats
    values: Floats  # (channel,)


@per_thread
def _moved(room: Room) -> Moved:
    return Moved(
        held=empty_tiles(4, room.assets),
        sums=empty_tiles(3, room.sums),
        sub_baskets=empty_tiles(4, room.sub_baskets),
        noise=empty_tiles(2, room.sums),
        polynomials=polynomial_table(room.degree),
        values=empty_tiles(room.channels),
    )


def increments(
    basket: Basket,
    chart: Chart,
    next_value: Pieces,
    slots: Ints,
    prices: Floats,
    care: int,
    growth: Floats,
    controls: Floats,
    normals: Floats,
) -> tuple[Floats, Floats]:
    """For controls (tile, option, asset + 2, lane) and normals (tile, scenario × asset, lane).

    Returns the next prices, (tile, option, asset, lane), and six numbers in place of the assets:
    ΔM, the proxy's variance and floor, and a kink's level, jump and change of slope.
    """
    tiles, assets, _ = prices.shape
    options = controls.shape[1]
    after = empty_tiles(tiles, options, assets)
    found = empty_tiles(tiles, options, 6)
    _advance(
        basket,
        chart,
        next_value,
        slots,
        prices,
        care,
        growth,
        controls,
        normals,
        work_for(basket, chart, next_value),
        _moved(room_for(basket, chart, next_value)),
        after,
        found,
    )
    return after, found


@kernel
def _advance(
    basket: Basket,
    chart: Chart,
    next_value: Pieces,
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
    position, motion, expansion = work
    root = math.sqrt(basket.length)
    totals = tile(motion.totals)[0, 0]
    exposures = tile(position.exposures)
    for at in range(prices.shape[0]):
        place(basket.matrices, chart, basket.weights, tile(prices[at]), totals, position)
        for option in range(controls.shape[1]):
            control = tile(controls[at, option])
            out = found[at, option]
            mean = continuation(
                basket, chart, next_value, slots[at], care, control, everyone(), work
            )
            start = tile(prices[at]), growth, exposures
            _move(*start, root, control, tile(normals[at]), moved, tile(after[at, option]))
            for side in range(3):
                fill_sums(basket.matrices, tile(moved.held)[side], totals, tile(moved.sums)[side])
            for side in range(4):
                project(chart.sub_baskets, 0, tile(moved.held)[side], tile(moved.sub_baskets)[side])
            variance = tile(motion.covariances)[0, 0]
            inputs = next_value, slots[at], chart, basket.long_only, position, variance
            floor = tile(motion.floor)[0]
            tile(out)[0] = _realised(*inputs, floor, expansion, moved) - mean
            tile(out)[1], tile(out)[2] = variance, floor
            _nearest_kink(*inputs, tile(expansion.along)[0], out[3:])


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
    count, assets = exposures.shape
    held = tile(moved.held)
    noise = tile(moved.noise)
    shocks = held[2]
    first = control[assets]
    for j in range(assets):
        shocks[j] = root * control[j] * normals[j]
    for scenario in range(1, normals.size // assets):
        own = first == scenario
        others = normals[scenario * assets :]
        for j in range(assets):
            shocks[j] = where(own, root * control[j] * others[j], shocks[j])
    for m in range(count):
        exposure = exposures[m]
        linear = lanes(0)
        squares = lanes(0)
        for j in range(assets):
            deviation = root * control[j]
            linear += exposure[j] * shocks[j]
            squares += exposure[j] * (shocks[j] * shocks[j] - deviation * deviation)
        noise[0, m], noise[1, m] = linear, squares
    for j in range(assets):
        e = exposures[0, j]
        shock = shocks[j]
        drift = -0.5 * root * root * control[j] * control[j]
        ratio = exp(drift + shock)
        held[0, j], held[1, j], shocks[j] = e * ratio, e * exp(drift - shock), e * shock
        held[3, j] = e * (shock * shock + 2 * drift)
        after[j] = prices[j] * growth[j] * ratio


@routine
def _realised(
    next_value: Pieces,
    slots: Ints,
    chart: Chart,
    long_only: bool,
    position: Position,
    variance: Lanes,
    floor: Lanes,
    expansion: Expansion,
    moved: Moved,
) -> Lanes:
    """The odd part plus the even part."""
    sums = tile(position.sums)
    table = tile(position.polynomials)
    ends = tile(moved.sums)
    linear = tile(moved.noise)[0]
    squares = tile(moved.noise)[1]
    values = tile(moved.values)
    total = x = y = z = lanes(0)
    for m in range(sums.size):
        total += tile(expansion.slopes)[m] * (squares[m] + 2 * ends[2, m] if m else squares[m])
        for other in range(sums.size):
            total += tile(expansion.feature_hessian)[m, other] * linear[m] * linear[other]
        p, q, r = feature_slopes(chart, long_only, sums, m)
        x = x + p * linear[m]
        y = y + q * linear[m]
        z = z + r * linear[m]
    channels = next_value.powers.shape[3]
    polynomials = min(channels, chart.degrees.shape[0])
    sub_baskets = tile(moved.sub_baskets)
    for r in range(channels - polynomials):
        total += tile(expansion.moments)[0, polynomials + r] * sub_baskets[3, r]
    mean = sums[0] - floor
    for side in range(2):
        sign = 1 - 2 * side
        proxy = mean + sign * linear[0]
        if long_only:
            proxy = floor + mean * exp((sign * linear[0] - 0.5 * variance / mean) / mean)
        total += tile(expansion.along)[1] * (ends[side, 0] - proxy)
        _channel_values(next_value, slots, proxy, values)
        for channel in range(polynomials):
            i = chart.degrees[channel, 0]
            j = chart.degrees[channel, 1]
            k = chart.degrees[channel, 2]
            a = table[0, 0, i]
            b = table[1, 0, j]
            c = table[2, 0, k]
            directional = x * table[0, 1, i] * b * c + a * (
                y * table[1, 1, j] * c + b * z * table[2, 1, k]
            )
            total += values[channel] * (a * b * c + sign * directional)
        for r in range(channels - polynomials):
            weight = tile(position.sub_baskets)[r] + sign * sub_baskets[2, r]
            total += values[polynomials + r] * weight
        _channel_values(next_value, slots, ends[side, 0], values)
        fill_polynomials(chart, ends[side], tile(moved.polynomials))
        for channel in range(channels):
            weight = _weight(chart, tile(moved.polynomials), sub_baskets[side], channel)
            total += sign * values[channel] * weight
    return 0.5 * total


@inlined
def _weight(chart: Chart, table: Tile, sub_baskets: Tile, channel: int) -> Lanes:
    if channel < chart.degrees.shape[0]:
        return channel_weight(chart, table, channel)
    return sub_baskets[channel - chart.degrees.shape[0]]


@routine
def _channel_values(next_value: Pieces, slots: Ints, levels: Lanes, out: Tile) -> None:
    for i in range(WIDTH):
        piece, x = locate(next_value, slots[i], lane(levels, i))
        for start in range(0, out.size, WIDTH):
            count = next_value.powers.shape[3] - start
            value = lanes(0)
            for order in range(3, -1, -1):
                value = value * x + load(next_value.powers, (slots[i], piece, order, start), count)
            out[start + i] = value
    transpose_squares(out)


@routine
def _nearest_kink(
    next_value: Pieces,
    slots: Ints,
    chart: Chart,
    long_only: bool,
    position: Position,
    variance: Lanes,
    value: Lanes,
    out: Floats,
) -> None:
    """Writes its level, its jump and its change of slope, or zeros if none matters."""
    tile(out)[0] = tile(out)[1] = tile(out)[2] = lanes(0)
    deviations = math.sqrt(variance)
    table = tile(position.polynomials)
    for i in range(WIDTH):
        slot = slots[i]
        mean = position.sums[0, i]
        deviation = lane(deviations, i)
        nearest = _REACH * deviation
        for rough in next_value.rough[slot]:
            level = next_value.breaks[slot, rough]
            if rough >= 0 and abs(level - mean) < nearest and (level > 0 or not long_only):
                jump = kink = 0.0
                for channel in range(next_value.jumps.shape[3]):
                    weight = lane(_weight(chart, table, tile(position.sub_baskets), channel), i)
                    jump += weight * next_value.jumps[slot, 0, rough, channel]
                    kink += weight * next_value.jumps[slot, 1, rough, channel]
                if abs(jump) + abs(kink) * deviation > _SLIGHT * abs(lane(value, i)):
                    nearest, out[0, i], out[1, i], out[2, i] = abs(level - mean), level, jump, kink
