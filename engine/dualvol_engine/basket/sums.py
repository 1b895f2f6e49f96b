"""A basket step depends on its assets only through a few sums. This is all the O(assets) work.

Eₘ are the exposures (e, l∘e, a∘e²) of `feature.py` for holdings grown to the end of the step,
u = σ∘ΔW is each asset's noise, and h is the step's length.
"""

from typing import NamedTuple

import numpy as np

from dualvol_engine.basket.feature import Feature
from dualvol_engine.model.correlation import Scenarios, correlate, correlate_three
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.elementary import dot, exp
from dualvol_engine.numerics.jit import inlined, routine
from dualvol_engine.search.quadratic import Quadratic, empty_quadratic
from dualvol_engine.splines.gaussian import window_scratch
from dualvol_engine.splines.pieces import Pieces

# Positions in a vector of sums.
LEVEL = 0  # three: Σ Eₘ
NOISE = 3  # three: Σ Eₘu
SQUARES = 6  # three: Σ Eₘ(u² − σ²h)
COVARIANCE = 9  # six: between the NOISE sums, in the order 00, 01, 02, 11, 12, 22
GROWTH = 15  # Σ E₂σ²h
SKEW = 16  # Σ e·cov(u, first NOISE sum)²
NEXT = 17  # the basket after the step
SUMS = 18


class Basket(NamedTuple):
    spot: Floats  # (asset,), as are the next two
    vol_min: Floats
    vol_max: Floats
    lengths: Floats  # (step,)
    weights: Floats  # (date, asset): of the underlying at each date
    growth: Floats  # (step, asset): of each asset's mean
    scenarios: Scenarios
    feature: Feature
    channels: int  # powers of the feature
    long_only: bool  # if so the basket's proxy is lognormal, else normal
    starts: Floats  # (start, asset): controls of extreme variance today, calmest first
    start_scenarios: Ints  # (start,)
    tolerance: float  # a gain in value per year that is not worth a search


class Work(NamedTuple):
    """Scratch. The first axis of the first four holds a control that is being tried."""

    sigma: Floats  # (trial, asset)
    products: Floats  # (trial, 3, asset): ρ(Eₘ∘σ)
    sums: Floats  # (trial, SUMS)
    moments: Floats  # (trial, channel, 3)
    form: Quadratic  # its exposures are Eₘ
    vectors: Floats  # (3, asset)
    ratios: Floats  # (asset,): each asset's move relative to its mean
    partials: Floats  # (2, SUMS)
    window: Floats


def work_for(basket: Basket, pieces: Pieces) -> Work:
    trials, assets = len(basket.starts) + 2, len(basket.spot)
    return Work(
        np.zeros((trials, assets)),
        np.zeros((trials, 3, assets)),
        np.zeros((trials, SUMS)),
        np.zeros((trials, pieces.powers.shape[2], 3)),
        empty_quadratic(3, basket.scenarios),
        np.zeros((3, assets)),
        np.zeros(assets),
        np.zeros((2, SUMS)),
        window_scratch(pieces),
    )


@inlined
def sum_state(basket: Basket, date: int, prices: Floats, work: Work) -> None:
    """The exposures, and the sums that depend on the state alone, for every trial."""
    exposures, feature = work.form.exposures, basket.feature
    first, second, third = exposures[0], exposures[1], exposures[2]
    weights, growth = basket.weights[date + 1], basket.growth[date]
    total = common = specific = 0.0
    for j in range(prices.size):
        held = weights[j] * growth[j] * prices[j]
        shared, own = feature.common[j] * held, feature.specific[j] * held * held
        first[j], second[j], third[j] = held, shared, own
        total, common, specific = total + held, common + shared, specific + own
    for sums in work.sums:
        sums[LEVEL], sums[LEVEL + 1], sums[LEVEL + 2] = total, common, specific


@inlined
def sum_control(basket: Basket, date: int, scenario: int, trial: int, work: Work) -> None:
    """The sums that depend on a trial's volatilities too."""
    sigma, sums, h = work.sigma[trial], work.sums[trial], basket.lengths[date]
    exposures, products, risks = work.form.exposures, work.products[trial], work.vectors
    for m in range(3):
        for j in range(sigma.size):
            risks[m, j] = exposures[m, j] * sigma[j]
    correlate_three(basket.scenarios, scenario, risks, products)
    at = COVARIANCE
    for m in range(3):
        for n in range(m, 3):
            sums[at] = h * dot(risks[m], products[n])
            at += 1
    growth = skew = 0.0
    for j in range(sigma.size):
        growth += risks[2, j] * sigma[j]
        skew += risks[0, j] * sigma[j] * products[0, j] * products[0, j]
    sums[COVARIANCE], sums[GROWTH], sums[SKEW] = (
        max(sums[COVARIANCE], 0.0),
        h * growth,
        h * h * skew,
    )


@inlined
def sum_noise(basket: Basket, date: int, normals: Floats, trial: int, work: Work) -> None:
    """The sums that depend on the step's correlated normals too, and each asset's move."""
    sigma, sums, root = work.sigma[trial], work.sums[trial], np.sqrt(basket.lengths[date])
    exposures, ratios = work.form.exposures, work.ratios
    after = 0.0
    for j in range(sigma.size):
        deviation = sigma[j] * root
        ratios[j] = ratio = exp(deviation * (normals[j] - 0.5 * deviation))
        after += exposures[0, j] * ratio
    sums[NEXT] = after
    for m in range(3):
        linear = squares = 0.0
        for j in range(sigma.size):
            risk = exposures[m, j] * sigma[j]
            linear += risk * normals[j]
            squares += risk * sigma[j] * (normals[j] * normals[j] - 1)
        sums[NOISE + m], sums[SQUARES + m] = root * linear, root * root * squares


@routine
def pull_back(
    basket: Basket,
    date: int,
    scenario: int,
    normals: Floats,
    partials: Floats,
    work: Work,
    by_sigma: Floats,
    by_log_price: Floats,
) -> None:
    """Add the gradient of partials·sums, for trial 0, to `by_sigma` and `by_log_price`."""
    sigma, products, exposures = work.sigma[0], work.products[0], work.form.exposures
    h, p = basket.lengths[date], partials
    root, skew = np.sqrt(h), p[SKEW] * h * h
    source, through_skew = work.vectors[0], work.vectors[1]
    for j in range(sigma.size):
        source[j] = 2 * skew * exposures[0, j] * sigma[j] ** 2 * products[0, j]
    correlate(basket.scenarios, scenario, source, through_skew)
    c = p[COVARIANCE:]
    rows = (2 * c[0], c[1], c[2]), (c[1], 2 * c[3], c[4]), (c[2], c[4], 2 * c[5])
    for m in range(3):
        a, b, d = rows[m]
        level, noise, squares = p[LEVEL + m], p[NOISE + m], p[SQUARES + m]
        power, growth = (2.0, p[GROWTH] * h) if m == 2 else (1.0, 0.0)
        for j in range(sigma.size):
            dw = root * normals[j]
            linear = noise * dw + h * (a * products[0, j] + b * products[1, j] + d * products[2, j])
            quadratic = (squares * (dw * dw - h) + growth) * sigma[j]
            by_sigma[j] += exposures[m, j] * (linear + 2 * quadratic)
            by_log_price[j] += power * exposures[m, j] * (level + sigma[j] * (linear + quadratic))
    for j in range(sigma.size):
        direct = skew * sigma[j] * products[0, j] ** 2
        after = p[NEXT] * work.ratios[j]
        move = root * normals[j] - sigma[j] * h
        by_sigma[j] += exposures[0, j] * (through_skew[j] + 2 * direct + after * move)
        by_log_price[j] += exposures[0, j] * (sigma[j] * (through_skew[j] + direct) + after)
