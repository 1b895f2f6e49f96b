"""The gradient of a path's dual objective in all its volatilities, in one backward sweep.

The derivatives of a step in its few sums are differences; those of the sums in the assets are
analytic. The cost is that of about three evaluations, for any number of assets.
"""

import math

from dualvol_engine.basket.martingale import continuation, forward_feature, increment, integrate
from dualvol_engine.basket.policy import adopt
from dualvol_engine.basket.sums import (
    COVARIANCE,
    LEVEL,
    NEXT,
    SUMS,
    Basket,
    Work,
    pull_back,
    sum_noise,
    sum_state,
)
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import dot
from dualvol_engine.numerics.jit import kernel, routine
from dualvol_engine.splines.pieces import Pieces, evaluate

_BUMP = 1e-6


@routine
def _differentiate(basket: Basket, date: int, pieces: Pieces, work: Work) -> None:
    """work.partials = the derivatives in trial 0's sums of −ΔM, and of the continuation value."""
    sums, moments, slot = work.sums[0], work.moments[0], date + 1
    feature = forward_feature(basket, sums)
    base_increment = increment(basket, feature, sums, moments, pieces, slot)
    base_value = continuation(feature, sums, moments)
    gross = 0.0
    for held in work.form.exposures[0]:
        gross += abs(held)
    size = math.sqrt(sums[LEVEL + 1] ** 2 + sums[LEVEL + 2] + basket.feature.floor)
    a = max(math.sqrt(sums[COVARIANCE]), 1e-3 * size * math.sqrt(basket.lengths[date]))
    b, c = a * size / gross, a * size**2 / gross
    scales = (
        a,
        b,
        c,
        a,
        b,
        c,
        a,
        b,
        c,
        a * a,
        a * b,
        a * c,
        b * b,
        b * c,
        c * c,
        c,
        a**4 / gross,
        a,
    )
    for at in range(SUMS):
        kept, bump = sums[at], _BUMP * scales[at]
        sums[at] += bump
        moved = forward_feature(basket, sums) if at < LEVEL + 3 else feature
        used = work.moments[1] if at in (LEVEL, COVARIANCE) else moments
        if at in (LEVEL, COVARIANCE):
            integrate(basket, sums, pieces, slot, work.window, used)
        change = increment(basket, moved, sums, used, pieces, slot) - base_increment
        work.partials[0, at] = -change / bump
        work.partials[1, at] = (continuation(moved, sums, used) - base_value) / bump
        sums[at] = kept


@routine
def _worth(
    basket: Basket,
    date: int,
    control: Floats,
    pieces: Pieces,
    normals: Floats,
    costate: Floats,
    work: Work,
) -> tuple[float, float]:
    """What a control adds to the objective, to first order in later dates; and its continuation."""
    sums, moments = work.sums[0], work.moments[0]
    feature = forward_feature(basket, sums)
    scenario = adopt(basket, date, control, feature, pieces, date + 1, work)
    sum_noise(basket, date, normals[scenario], 0, work)
    gain = dot(costate, work.ratios) - increment(basket, feature, sums, moments, pieces, date + 1)
    if date + 1 == basket.lengths.size:
        gain += evaluate(pieces, date + 1, sums[NEXT])[0]
    return gain, continuation(feature, sums, moments)


@kernel
def differentiate_path(
    basket: Basket,
    pieces: Pieces,
    normals: Floats,
    controls: Floats,
    prices: Floats,
    work: Work,
    costates: Floats,
    gradient: Floats,
    myopic: Floats,
) -> None:
    """Add to `gradient` that of `follow`, and to `myopic` that of each continuation value.

    Both are shaped like `controls`. `costates` is (2, asset) and starts at zero.
    """
    steps, assets = basket.growth.shape
    costate, unused = costates[0], costates[1]
    for date in range(steps - 1, -1, -1):
        sum_state(basket, date, prices[date], work)
        feature = forward_feature(basket, work.sums[0])
        if normals.shape[1] > 1:  # the scenario is one of two, so its "gradient" is a difference
            kept = controls[date, assets]
            for sign in (-1, 1):
                controls[date, assets] = sign > 0
                gain, value = _worth(
                    basket, date, controls[date], pieces, normals[date], costate, work
                )
                gradient[date, assets] += sign * gain
                myopic[date, assets] += sign * value
            controls[date, assets] = kept
        scenario = adopt(basket, date, controls[date], feature, pieces, date + 1, work)
        sigma, h, noise = work.sigma[0], basket.lengths[date], normals[date, scenario]
        sum_noise(basket, date, noise, 0, work)
        _differentiate(basket, date, pieces, work)
        if date == steps - 1:
            work.partials[0, NEXT] += evaluate(pieces, steps, work.sums[0, NEXT])[1]
        root = math.sqrt(h)
        for j in range(assets):
            gradient[date, j] += costate[j] * (root * noise[j] - sigma[j] * h)
        pull_back(basket, date, scenario, noise, work.partials[0], work, gradient[date], costate)
        pull_back(basket, date, scenario, noise, work.partials[1], work, myopic[date], unused)
