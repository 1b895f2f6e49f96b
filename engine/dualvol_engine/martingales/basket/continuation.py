"""A basket's continuation value under given volatilities, for a tile of states.

Each state has a lane, so loops over assets and factors run at the processor's full width.

Over a step of length h, with u = σ∘ΔW, a sum moves by Nₘ = ΣEₘu to first order, where the
exposures Eₘ are its gradient in the log prices. The basket moves almost like a proxy with the same
mean, driven by the exactly normal N₀. If it is long, the proxy is a floor plus a lognormal, with
the basket's own skew. The value is integrated exactly over the proxy, and to second order in the
features and the sub-baskets.
"""

import math
from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.basket.features import (
    Chart,
    basket_of,
    fill_polynomials,
    polynomial_table,
)
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import inlined, routine
from dualvol_engine.numerics.lanes import WIDTH, Lanes, Mask, Tile, anyone, lane, lanes, tile, where
from dualvol_engine.numerics.splines.gaussian import SERIES_LIMIT, expect_channels
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.stack import Stack, inner, product, project
from dualvol_engine.numerics.tiles import (
    empty_tiles,
    per_thread,
    transpose_squares,
    whole_squares,
    zero_tiles,
)

# Which matrices a value uses: the rough ones; those, but for the basket's own variance; or exact.
ROUGH, CLOSE, EXACT = range(3)
_WIDEST = 0.9 * SERIES_LIMIT  # a floor may not make the proxy's deviation slow to integrate
_LEAST_MOVING = 0.05  # of the basket, above the floor


class Basket(NamedTuple):
    """One step.

    The matrices are the Aₘ and then, for each scenario, its correlation ρ and the Aₘ∘ρ. From
    `rough` on, those follow again with a few factors each. If that would gain little, or cost too
    much accuracy, `rough` points at the exact ones.
    """

    length: float
    weights: Floats  # (asset,): they turn prices into holdings, grown to the step's end
    vol_min: Floats
    vol_max: Floats
    long_only: bool  # if so the proxy is lognormal, else normal
    matrices: Stack
    scenarios: int
    rough: int


class Position(NamedTuple):
    """A tile of states at the start of a step. Here and below, a last axis of lanes is implied."""

    exposures: Floats  # (sum, asset)
    sums: Floats  # (sum,)
    polynomials: Floats  # (feature, derivative, degree)
    sub_baskets: Floats  # (sub-basket,)


class Motion(NamedTuple):
    """How the sums move under one control for each state."""

    risks: Floats  # (sum, asset): Eₘ∘σ
    totals: Floats  # (2, sum, factor): of each risk under ρ, and of the first under each Aₘ∘ρ
    covariances: Floats  # (sum, sum): of the Nₘ
    drifts: Floats  # (sum,): E (e∘u)ᵀAₘ(e∘u), from m = 1
    crosses: Floats  # (sub-basket,): the covariance of each one's noise with N₀
    shares: Floats  # (asset,): scratch, for each asset's part of the variance of N₀
    floor: Floats  # (1,): of the proxy


class Expansion(NamedTuple):
    """The next value, integrated over the proxy, and its derivatives in the sums."""

    window: Floats  # scratch, with no lanes
    moments: Floats  # (derivative, channel): in the basket, with the features held
    along: Floats  # (derivative,): the same, over all the channels
    slopes: Floats  # (sum,): first derivatives, through the features alone
    feature_hessian: Floats  # (sum, sum): second derivatives, likewise
    hessian: Floats  # (sum, sum): all the second derivatives together


class Work(NamedTuple):
    position: Position
    motion: Motion
    expansion: Expansion


class Room(NamedTuple):
    """How many of each a kernel's scratch must hold."""

    sums: int
    assets: int
    degree: int
    channels: int
    sub_baskets: int


def room_for(basket: Basket, chart: Chart, next_value: Pieces) -> Room:
    return Room(
        sums=chart.mixing.shape[1],
        assets=len(basket.weights),
        degree=sum(chart.degrees[-1].tolist()),
        channels=whole_squares(next_value.powers.shape[3]),
        sub_baskets=len(chart.sub_baskets.factors),
    )


def work_for(basket: Basket, chart: Chart, next_value: Pieces) -> Work:
    return _work(room_for(basket, chart, next_value), whole_squares(next_value.breaks.shape[1]))


@per_thread
def _work(room: Room, breaks: int) -> Work:
    """No compact matrix has more factors than assets."""
    count, assets, degree, channels, _ = room
    exposures, risks = empty_tiles(2, count, assets)
    sums, drifts, slopes = zero_tiles(3, count)
    sub_baskets, crosses = zero_tiles(2, room.sub_baskets)
    covariances, feature_hessian, hessian = zero_tiles(3, count, count)
    totals = empty_tiles(2, count, assets)
    window = np.zeros((3, breaks))
    return Work(
        Position(exposures, sums, polynomial_table(degree), sub_baskets),
        Motion(risks, totals, covariances, drifts, crosses, empty_tiles(assets), zero_tiles(1)),
        Expansion(window, zero_tiles(3, channels), zero_tiles(3), slopes, feature_hessian, hessian),
    )


def slots_of(next_value: Pieces, places: Ints) -> Ints:
    return np.asarray(places % len(next_value.used))


@routine
def place(
    forms: Stack, chart: Chart, weights: Floats, prices: Tile, totals: Tile, position: Position
) -> None:
    exposures = tile(position.exposures)
    sums = tile(position.sums)
    held = exposures[0]
    for j in range(held.size):
        held[j] = prices[j] * weights[j]
    sums[0] = basket_of(held)
    for m in range(1, sums.size):
        own = exposures[m]
        project(forms, m - 1, held, totals)
        product(forms, m - 1, held, totals, own)
        for j in range(held.size):
            own[j] *= held[j]
        sums[m] = 0.5 * basket_of(own)
    fill_polynomials(chart, sums, tile(position.polynomials))
    project(chart.sub_baskets, 0, held, tile(position.sub_baskets))


@routine
def project_risks(matrices: Stack, rho: int, exposures: Tile, sigma: Tile, motion: Motion) -> None:
    """`rho` is the index of a correlation in the stack."""
    risks = tile(motion.risks)
    totals = tile(motion.totals)
    for m in range(risks.shape[0]):
        risk = risks[m]
        exposure = exposures[m]
        for j in range(risk.size):
            risk[j] = exposure[j] * sigma[j]
        project(matrices, rho, risk, totals[0, m])
        if m > 0:
            project(matrices, rho + m, risks[0], totals[1, m])


@routine
def second_moments(
    basket: Basket,
    sub_baskets: Stack,
    care: int,
    exposures: Tile,
    control: Tile,
    active: Mask,
    motion: Motion,
) -> None:
    """A control is the volatilities and then a scenario."""
    risks = tile(motion.risks)
    totals = tile(motion.totals)
    matrices = basket.matrices
    covariances = tile(motion.covariances)
    drifts = tile(motion.drifts)
    crosses = tile(motion.crosses)
    shares = tile(motion.shares)
    count, assets = risks.shape
    for scenario in range(basket.scenarios):
        own = active & (control[assets] == scenario)
        exact = count - 1 + scenario * count
        rho = exact if care == EXACT else basket.rough + scenario * count
        if not anyone(own):
            continue
        project_risks(matrices, rho, exposures, control, motion)
        for m in range(count):
            for k in range(m + 1):
                found = basket.length * inner(
                    matrices, rho, risks[m], totals[0, m], risks[k], totals[0, k]
                )
                found = where(own, max(found, 0.0) if k == m else found, covariances[m, k])
                covariances[m, k] = covariances[k, m] = found
            if m > 0:
                found = inner(matrices, rho + m, risks[0], totals[1, m], risks[0], totals[1, m])
                drifts[m] = where(own, basket.length * found, drifts[m])
        if crosses.size or basket.long_only:
            product(matrices, rho, risks[0], totals[0, 0], shares)
            for j in range(assets):
                shares[j] *= risks[0, j]
            project(sub_baskets, 0, shares, totals[1, 0])
            for r in range(crosses.size):
                crosses[r] = where(own, basket.length * totals[1, 0, r], crosses[r])
        floor = _floor(exposures[0], shares, covariances[0, 0]) if basket.long_only else lanes(0)
        tile(motion.floor)[0] = where(own, floor, tile(motion.floor)[0])
        if care == CLOSE and rho != exact:
            project(matrices, exact, risks[0], totals[1, 0])
            found = inner(matrices, exact, risks[0], totals[1, 0], risks[0], totals[1, 0])
            covariances[0, 0] = where(own, max(basket.length * found, 0.0), covariances[0, 0])


@inlined
def _floor(held: Tile, shares: Tile, variance: Lanes) -> Lanes:
    """It gives the proxy the curvature in N₀ of the basket's mean, given N₀.

    Where one asset makes most of a step's variance, the rest of the basket is such a floor.
    """
    level = total = squares = lanes(0)
    for j in range(held.size):
        level += held[j]
        total += shares[j]
        squares += shares[j] * shares[j] / max(held[j], 1e-300)
    least = max(math.sqrt(variance) * (1 / _WIDEST), _LEAST_MOVING * level)
    return max(level - max(total * total / max(squares, 1e-300), least), 0.0)


@routine
def integrate(
    next_value: Pieces,
    slots: Ints,
    long_only: bool,
    level: Lanes,
    floor: Lanes,
    variance: Lanes,
    active: Mask,
    window: Floats,
    moments: Floats,
) -> None:
    mean = level - floor
    deviation = math.sqrt(variance) / mean if long_only else math.sqrt(variance)
    for i in range(WIDTH):
        if lane(active, i):
            law = lane(floor, i), lane(mean, i), lane(deviation, i), long_only
            expect_channels(next_value, slots[i], *law, window, tile(moments), i)
    for derivative in range(3):
        transpose_squares(tile(moments)[derivative])


@routine
def expand(
    chart: Chart, long_only: bool, position: Position, motion: Motion, expansion: Expansion
) -> Lanes:
    """Returns what the motion of the features and sub-baskets adds to the integrated value."""
    sums = tile(position.sums)
    table = tile(position.polynomials)
    moments = tile(expansion.moments)
    # For features x, y, z: x is ∂value/∂x, xy is ∂²value/∂x∂y, and dx is ∂delta/∂x.
    level = delta = gamma = x = y = z = dx = dy = dz = xx = xy = xz = yy = yz = zz = lanes(0)
    for channel in range(min(moments.shape[1], chart.degrees.shape[0])):
        i = chart.degrees[channel, 0]
        j = chart.degrees[channel, 1]
        k = chart.degrees[channel, 2]
        a = table[0, 0, i]
        b = table[1, 0, j]
        c = table[2, 0, k]
        da = table[0, 1, i]
        db = table[1, 1, j]
        dc = table[2, 1, k]
        value = moments[0, channel]
        slope = moments[1, channel]
        weight = a * b * c
        by_x = da * b * c
        by_y = a * db * c
        by_z = a * b * dc
        level = level + weight * value
        delta = delta + weight * slope
        gamma += weight * moments[2, channel]
        x = x + by_x * value
        y = y + by_y * value
        z = z + by_z * value
        dx = dx + by_x * slope
        dy = dy + by_y * slope
        dz = dz + by_z * slope
        xx = xx + table[0, 2, i] * b * c * value
        xy = xy + da * db * c * value
        yy = yy + a * table[1, 2, j] * c * value
        xz = xz + da * b * dc * value
        zz = zz + a * b * table[2, 2, k] * value
        yz = yz + a * db * dc * value
    correction = lanes(0)
    first = chart.degrees.shape[0]
    for r in range(min(moments.shape[1] - first, position.sub_baskets.shape[0])):
        weight = tile(position.sub_baskets)[r]
        level += weight * moments[0, first + r]
        delta += weight * moments[1, first + r]
        gamma += weight * moments[2, first + r]
        correction += tile(motion.crosses)[r] * moments[1, first + r]
    along = tile(expansion.along)
    slopes = tile(expansion.slopes)
    along[0], along[1], along[2] = level, delta, gamma

    feature_hessian = tile(expansion.feature_hessian)
    hessian = tile(expansion.hessian)
    for m in range(sums.size):
        p, q, r = feature_slopes(chart, long_only, sums, m)
        slopes[m], cross = p * x + q * y + r * z, p * dx + q * dy + r * dz
        if m > 0:
            correction += 0.5 * slopes[m] * tile(motion.drifts)[m]
        p, q, r = p * xx + q * xy + r * xz, p * xy + q * yy + r * yz, p * xz + q * yz + r * zz
        for other in range(m + 1):
            u, v, w = feature_slopes(chart, long_only, sums, other)
            curvature = p * u + q * v + r * w
            if other == m and (m > 0 or long_only):
                curvature -= slopes[m] / sums[m]
            feature_hessian[m, other] = feature_hessian[other, m] = curvature
            curvature += cross * ((other == 0) + (m == 0))
            correction += (
                curvature * tile(motion.covariances)[m, other] * (0.5 if other == m else 1.0)
            )
            hessian[m, other] = hessian[other, m] = curvature + gamma if m == 0 else curvature
    return correction


@inlined
def feature_slopes(chart: Chart, long_only: bool, sums: Tile, m: int) -> tuple[Lanes, Lanes, Lanes]:
    """The derivative of each feature, before the squash, in sum m."""
    inverse = 1 / sums[m] if m > 0 or long_only else lanes(0)
    return chart.mixing[0, m] * inverse, chart.mixing[1, m] * inverse, chart.mixing[2, m] * inverse


@routine
def continuation(
    basket: Basket,
    chart: Chart,
    next_value: Pieces,
    slots: Ints,
    care: int,
    control: Tile,
    active: Mask,
    work: Work,
) -> Lanes:
    """In the active lanes. It leaves their motion and expansion in `work`."""
    position, motion, expansion = work
    exposures = tile(position.exposures)
    second_moments(basket, chart.sub_baskets, care, exposures, control, active, motion)
    law = (
        basket.long_only,
        tile(position.sums)[0],
        tile(motion.floor)[0],
        tile(motion.covariances)[0, 0],
    )
    integrate(next_value, slots, *law, active, expansion.window, expansion.moments)
    correction = expand(chart, basket.long_only, position, motion, expansion)
    return tile(expansion.along)[0] + correction


@inlined
def everyone() -> Mask:
    return lanes(0) == 0
