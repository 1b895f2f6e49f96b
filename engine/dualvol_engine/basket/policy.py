"""The control that maximises a basket's continuation value, and paths that follow it."""

import numpy as np

from dualvol_engine.basket.feature import Expansion
from dualvol_engine.basket.martingale import (
    continuation,
    feature_curvature,
    forward_feature,
    in_feature,
    increment,
    integrate,
)
from dualvol_engine.basket.sums import LEVEL, NEXT, Basket, Work, sum_control, sum_noise, sum_state
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.elementary import copy, dot
from dualvol_engine.numerics.jit import inlined, kernel, routine
from dualvol_engine.search.quadratic import ascend
from dualvol_engine.splines.pieces import Pieces, evaluate, locate

_SWEEPS = 4
_SAFE_CHANGE = 0.3


@routine
def assess(
    basket: Basket,
    date: int,
    scenario: int,
    feature: Expansion,
    pieces: Pieces,
    slot: int,
    trial: int,
    work: Work,
) -> float:
    """The continuation value of a trial's volatilities, after `sum_state`."""
    sum_control(basket, date, scenario, trial, work)
    integrate(basket, work.sums[trial], pieces, slot, work.window, work.moments[trial])
    return continuation(feature, work.sums[trial], work.moments[trial])


@inlined
def _promise(
    basket: Basket, date: int, feature: Expansion, tilt: Floats, trial: int, work: Work
) -> float:
    """Set up the Hamiltonian at a trial, and return its first-order gain over the box."""
    form, h, sigma = work.form, basket.lengths[date], work.sigma[trial]
    hessian, slope, cross = feature_curvature(feature, work.moments[trial])
    a, b, c = feature.gradient
    gamma = in_feature(work.moments[trial], 2, feature.value)[0]
    m00 = h * (hessian[0] + 2 * cross * a + gamma)
    m01, m02 = h * (hessian[1] + cross * b), h * (hessian[2] + cross * c)
    m11, m12, m22 = h * hessian[3], h * hessian[4], h * hessian[5]
    matrix = form.matrix
    matrix[0, 0], matrix[1, 1], matrix[2, 2] = m00, m11, m22
    matrix[0, 1], matrix[0, 2], matrix[1, 2] = matrix[1, 0], matrix[2, 0], matrix[2, 1] = (
        m01,
        m02,
        m12,
    )
    exposures, y, promise, own = form.exposures, work.products[trial], 0.0, h * slope * c
    for j in range(sigma.size):
        form.diagonal[j] = own * exposures[2, j]
    for j in range(sigma.size):
        gradient = tilt[j] + exposures[0, j] * (m00 * y[0, j] + m01 * y[1, j] + m02 * y[2, j])
        gradient += exposures[1, j] * (m01 * y[0, j] + m11 * y[1, j] + m12 * y[2, j])
        gradient += exposures[2, j] * (
            m02 * y[0, j] + m12 * y[1, j] + m22 * y[2, j] + own * sigma[j]
        )
        up, down = basket.vol_max[j] - sigma[j], basket.vol_min[j] - sigma[j]
        promise += max(gradient * up, gradient * down)
    return promise


@inlined
def best_control(
    basket: Basket,
    date: int,
    feature: Expansion,
    pieces: Pieces,
    slot: int,
    tilt: Floats,
    work: Work,
) -> tuple[int, int, float]:
    """The trial and scenario that maximise continuation value plus tilt·control, and that sum.

    A control is the volatilities followed by the scenario. Tries the extremes of variance, a
    blend if they point at each other, and then coordinate ascent from the best.
    """
    starts, assets = basket.starts.shape
    best, scenario, most = 0, 0, -np.inf
    # The next value's own curvature says which extreme to try first. If the step's smoothing
    # hardly changes that curvature, the sign is safe and the other extreme is not tried.
    piece, offset = locate(pieces, slot, work.sums[0, LEVEL])
    powers, hint = pieces.powers[slot, piece], 0.0
    for channel in range(powers.shape[0] - 1, -1, -1):
        hint = hint * feature.value + 2 * powers[channel, 2] + 6 * powers[channel, 3] * offset
    calm = wild = 0.0
    for order in range(starts):
        trial = starts - 1 - order if hint > 0 else order
        copy(basket.starts[trial], work.sigma[trial])
        choice = basket.start_scenarios[trial]
        value = assess(basket, date, choice, feature, pieces, slot, trial, work)
        value += dot(work.sigma[trial], tilt) + choice * tilt[assets]
        if value > most:
            best, scenario, most = trial, choice, value
        gamma = in_feature(work.moments[trial], 2, feature.value)[0]
        calm, wild = (gamma, wild) if trial == 0 else (calm, gamma)
        if abs(gamma - hint) < _SAFE_CHANGE * abs(hint) and dot(tilt, tilt) == 0:
            break

    tolerance = basket.tolerance * basket.lengths[date]
    for trial in (starts, starts + 1):
        sigma = work.sigma[trial]
        if trial == starts and calm > 0 > wild:
            share = calm / (calm - wild)
            for j in range(assets):
                sigma[j] = (1 - share) * basket.starts[0, j] + share * basket.starts[starts - 1, j]
        elif trial > starts and _promise(basket, date, feature, tilt, best, work) > tolerance:
            copy(work.sigma[best], sigma)
            low, high, scenarios = basket.vol_min, basket.vol_max, basket.scenarios
            ascend(
                work.form, tilt, scenarios, scenario, low, high, _SWEEPS, tolerance, False, sigma
            )
        else:
            continue
        value = assess(basket, date, scenario, feature, pieces, slot, trial, work)
        value += dot(sigma, tilt) + float(scenario * tilt[assets])
        if value > most:
            best, most = trial, value
    return best, scenario, most


@kernel
def choose_all(
    basket: Basket,
    date: int,
    states: Floats,
    later: Pieces,
    tilt: Floats,
    work: Work,
    controls: Floats,
    values: Floats,
) -> None:
    for at in range(states.shape[0]):
        slot = at % later.used.size
        sum_state(basket, date, states[at], work)
        feature = forward_feature(basket, work.sums[0])
        trial, scenario, values[at] = best_control(basket, date, feature, later, slot, tilt, work)
        copy(work.sigma[trial], controls[at])
        controls[at, -1] = scenario


@routine
def adopt(
    basket: Basket,
    date: int,
    control: Floats,
    feature: Expansion,
    pieces: Pieces,
    slot: int,
    work: Work,
) -> int:
    """Assess a given control as trial 0, and return its scenario."""
    scenario = int(control[-1] > 0.5)
    copy(control[:-1], work.sigma[0])
    assess(basket, date, scenario, feature, pieces, slot, 0, work)
    return scenario


@inlined
def _move(basket: Basket, date: int, prices: Floats, work: Work, after: Floats) -> None:
    growth = basket.growth[date]
    for j in range(prices.size):
        after[j] = prices[j] * growth[j] * work.ratios[j]


@kernel
def advance_all(
    basket: Basket,
    date: int,
    states: Floats,
    controls: Floats,
    normals: Floats,
    later: Pieces,
    work: Work,
    after: Floats,
    gains: Floats,
) -> None:
    """The next prices and −ΔM under each control. `normals` is (n, scenario, asset)."""
    for at in range(states.shape[0]):
        slot = at % later.used.size
        sum_state(basket, date, states[at], work)
        feature = forward_feature(basket, work.sums[0])
        for option in range(controls.shape[1]):
            scenario = adopt(basket, date, controls[at, option], feature, later, slot, work)
            sum_noise(basket, date, normals[at, scenario], 0, work)
            gains[at, option] = -increment(
                basket, feature, work.sums[0], work.moments[0], later, slot
            )
            _move(basket, date, states[at], work, after[at, option])


@kernel
def follow(
    basket: Basket,
    pieces: Pieces,
    normals: Floats,
    choose: bool,
    tilts: Floats,
    work: Work,
    controls: Floats,
    prices: Floats,
) -> float:
    """Payoff less martingale on one path; fills in `prices`, (date, asset).

    `normals` is (step, scenario, asset). `controls` and `tilts` are (step, asset + 1). If `choose`,
    the controls are chosen by the tilted policy and recorded; otherwise they are read.
    """
    steps, assets = basket.growth.shape
    copy(basket.spot, prices[0])
    total, trial = 0.0, 0
    for date in range(steps):
        sum_state(basket, date, prices[date], work)
        feature = forward_feature(basket, work.sums[0])
        if choose:
            trial, scenario, _ = best_control(
                basket, date, feature, pieces, date + 1, tilts[date], work
            )
            copy(work.sigma[trial], controls[date])
            controls[date, assets] = scenario
        else:
            scenario = adopt(basket, date, controls[date], feature, pieces, date + 1, work)
        sum_noise(basket, date, normals[date, scenario], trial, work)
        total -= increment(basket, feature, work.sums[trial], work.moments[trial], pieces, date + 1)
        _move(basket, date, prices[date], work, prices[date + 1])
    return total + evaluate(pieces, steps, work.sums[trial, NEXT])[0]
