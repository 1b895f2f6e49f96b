"""The gradient of a basket's martingale increment in the prices before it, for the dual's adjoint.

To O(h²) ΔM is the next value less the continuation value, and these are the gradients of those two
in the log prices. Each costs about one evaluation, for any number of assets.
"""

import numpy as np

from dualvol_engine.bases.basket.features import Chart, fill_polynomials
from dualvol_engine.martingales.basket.continuation import (
    EXACT,
    Basket,
    Expansion,
    Motion,
    Work,
    continuation,
    everyone,
    expand,
    integrate,
    place,
    project_risks,
    work_for,
)
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.numerics.lanes import Lanes, Mask, Tile, anyone, lanes, tile, where
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.numerics.stack import Stack, product, project
from dualvol_engine.numerics.tiles import empty_tiles, zero_tiles

_BUMP = 1e-6  # relative, for a forward difference in each sum


def gradients(
    basket: Basket,
    chart: Chart,
    next_value: Pieces,
    slots: Ints,
    prices: Floats,
    care: int,
    controls: Floats,
    held_after: Floats,
) -> Floats:
    """(tile, 2, asset, lane): of the next value where the step ends, and of the continuation
    value with the control held."""
    tiles, assets, _ = prices.shape
    count = chart.mixing.shape[1]
    out = zero_tiles(tiles, 2, assets)
    work = work_for(basket, chart, next_value)
    _gradients(
        basket,
        chart,
        next_value,
        slots,
        prices,
        care,
        controls,
        held_after,
        np.ones(assets),
        work,
        empty_tiles(count + 2, assets),
        empty_tiles(count),
        out,
    )
    return out


@kernel
def _gradients(
    basket: Basket,
    chart: Chart,
    next_value: Pieces,
    slots: Ints,
    prices: Floats,
    care: int,
    controls: Floats,
    held_after: Floats,
    ones: Floats,
    work: Work,
    scratch: Floats,
    scratch_sums: Floats,
    out: Floats,
) -> None:
    """The small correction for the features' motion is differenced in the few sums."""
    position, motion, expansion = work
    by_sum = tile(scratch_sums)
    long_only = basket.long_only
    exposures = tile(position.exposures)
    sums = tile(position.sums)
    totals = tile(motion.totals)[0, 0]
    along = tile(expansion.along)
    slopes = tile(expansion.slopes)
    moments = tile(expansion.moments)
    count, assets = exposures.shape
    tables = expansion.window, expansion.moments
    for at in range(prices.shape[0]):
        place(basket.matrices, chart, ones, tile(held_after[at]), totals, position)
        still = sums[0], lanes(0), lanes(0)
        integrate(next_value, slots[at], long_only, *still, everyone(), *tables)
        expand(chart, long_only, position, motion, expansion)
        slopes[0] += along[1]
        _add_exposures(slopes, exposures, tile(out[at, 0]))
        _add_sub_baskets(chart, moments[0], exposures[0], tile(out[at, 0]))

        control = tile(controls[at])
        gradient = tile(out[at, 1])
        place(basket.matrices, chart, basket.weights, tile(prices[at]), totals, position)
        value = continuation(basket, chart, next_value, slots[at], care, control, everyone(), work)
        variance = tile(motion.covariances)[0, 0]
        floor = tile(motion.floor)[0]
        correction = value - along[0]
        _add_sub_baskets(chart, moments[0], exposures[0], gradient)
        for scenario in range(basket.scenarios):
            own = control[assets] == scenario
            rho = scenario * count
            exact = rho + count - 1
            rho = rho + (count - 1 if care == EXACT else basket.rough)
            if anyone(own):
                if basket.scenarios > 1:
                    project_risks(basket.matrices, rho, exposures, control, motion)
                inputs = exposures, control, own, motion, expansion
                _through_risks(basket, rho, exact, *inputs, tile(scratch), gradient)
                if position.sub_baskets.size:
                    length = where(own, basket.length, 0.0)
                    inputs_of_crosses = length, moments[1], motion, tile(scratch)
                    _through_crosses(basket.matrices, rho, chart, *inputs_of_crosses, gradient)
        for m in range(count):
            by_sum[m] = slopes[m]
        by_sum[0] += along[1]
        if long_only:  # at a given variance of the basket, that of its logarithm falls
            by_sum[0] -= along[2] * variance / (sums[0] - floor)
        gross = lanes(0)
        for j in range(assets):
            gross += abs(exposures[0, j])
        for m in range(count - 1 if count > 1 else -1, -1, -1):
            start = sums[m]
            bump = _BUMP * (sums[m] if m else gross)
            sums[m] = start + bump
            fill_polynomials(chart, sums, tile(position.polynomials))
            if m == 0:
                law = sums[0], floor, variance
                integrate(next_value, slots[at], long_only, *law, everyone(), *tables)
            by_sum[m] += (expand(chart, long_only, position, motion, expansion) - correction) / bump
            sums[m] = start
        _add_exposures(by_sum, exposures, gradient)


@routine
def _add_exposures(weights: Tile, exposures: Tile, out: Tile) -> None:
    for m in range(weights.size):
        for j in range(out.size):
            out[j] += weights[m] * exposures[m, j]


@routine
def _add_sub_baskets(chart: Chart, by_channel: Tile, held: Tile, out: Tile) -> None:
    """Their exposures, each times its channel's number."""
    own = by_channel[chart.degrees.shape[0] :]
    weights = chart.sub_baskets.factors
    for r in range(min(own.size, weights.shape[0])):
        for j in range(out.size):
            out[j] += own[r] * weights[r, j] * held[j]


@routine
def _through_crosses(
    matrices: Stack,
    rho: int,
    chart: Chart,
    length: Lanes,
    deltas: Tile,
    motion: Motion,
    scratch: Tile,
    out: Tile,
) -> None:
    """Add the gradient of the sub-baskets' covariances with the basket, each times its delta.

    The first row of `scratch` must hold ρ times the basket's risks.
    """
    risks = tile(motion.risks)[0]
    totals = tile(motion.totals)[0, 0]
    weighted = scratch[-1]
    found = scratch[-2]
    for j in range(out.size):
        weighted[j] = lanes(0)
    _add_sub_baskets(chart, deltas, risks, weighted)
    project(matrices, rho, weighted, totals)
    product(matrices, rho, weighted, totals, found)
    for j in range(out.size):
        out[j] += length * (weighted[j] * scratch[0, j] + risks[j] * found[j])


@routine
def _through_risks(
    basket: Basket,
    rho: int,
    exact: int,
    exposures: Tile,
    control: Tile,
    own: Mask,
    motion: Motion,
    expansion: Expansion,
    scratch: Tile,
    out: Tile,
) -> None:
    """Add the Hamiltonian's gradient in the log prices, through the exposures alone."""
    count, assets = exposures.shape
    matrices = basket.matrices
    risks = tile(motion.risks)
    totals = tile(motion.totals)
    hessian = tile(expansion.hessian)
    length = where(own, basket.length, 0.0)
    mixed = scratch[count]
    found = scratch[count + 1]
    for m in range(count):
        product(matrices, rho, risks[m], totals[0, m], scratch[m])
    if rho != exact:  # the basket's own variance always has the exact matrix
        project(matrices, exact, risks[0], totals[0, 0])
        product(matrices, exact, risks[0], totals[0, 0], found)
        for j in range(assets):
            out[j] += length * hessian[0, 0] * risks[0, j] * (found[j] - scratch[0, j])
    for m in range(count):
        for j in range(assets):
            total = lanes(0)
            for k in range(count):
                total += hessian[m, k] * scratch[k, j]
            out[j] += length * risks[m, j] * total
            mixed[j] = length * risks[0, j] * total
        if m > 0:
            project(matrices, m - 1, mixed, totals[0, 0])
            product(matrices, m - 1, mixed, totals[0, 0], found)
            product(matrices, rho + m, risks[0], totals[1, m], mixed)
            weight = length * tile(expansion.slopes)[m]
            for j in range(assets):
                out[j] += exposures[0, j] * found[j] + weight * risks[0, j] * mixed[j]
