"""A basket's continuation value under given volatilities, for a batch of states.

Arrays have the batch on their last axis, so loops over it vectorise for any number of assets, and
a product with a correlation matrix is one call.

Over a step of length h, with u = σ∘ΔW, a sum moves by Nₘ = ΣEₘu to first order, where the
exposures Eₘ are its gradient in the log prices. The basket moves almost like a proxy with the same
mean, driven by the exactly normal N₀. The value is integrated exactly over the proxy, and to
second order in the features.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.numerics.splines.gaussian import expect, window_scratch
from dualvol_engine.numerics.splines.pieces import Pieces
from dualvol_engine.schemes.basket.correlations import Cover
from dualvol_engine.schemes.basket.features import DERIVATIVES, PAIRS, Chart, channels_at


@dataclass(frozen=True)
class Scenario:
    """A correlation matrix ρ, in the forms that a step needs."""

    matrix: Factored
    rough: Factored  # with a few factors; it only proposes controls
    drifts: list[Factored]  # Aₘ∘ρ


@dataclass(frozen=True)
class Basket:
    vol_min: Floats  # (asset,)
    vol_max: Floats
    long_only: bool  # if so the proxy is lognormal, else normal
    forms: list[Factored]  # the Aₘ
    chart: Chart
    scenarios: list[Scenario]
    cover: Cover | None


@dataclass(frozen=True)
class Position:
    """States at the start of a step, with their holdings grown to its end."""

    length: float
    later: Pieces
    slots: Ints  # (n,): of `later`
    exposures: Floats  # (sum, asset, n)
    sums: Floats  # (sum, n)
    channels: Floats  # (n, derivative, channel)

    def rows(self, rows: Ints) -> "Position":
        if len(rows) == len(self.slots):
            return self
        picked = self.exposures.take(rows, axis=2), self.sums.take(rows, axis=1)
        return Position(self.length, self.later, self.slots[rows], *picked, self.channels[rows])


class Expansion(NamedTuple):
    """The next value, integrated over the proxy, and its derivatives in the sums."""

    level: Floats  # (n,)
    delta: Floats  # (n,): in the basket, with the features held
    gamma: Floats
    slopes: Floats  # (sum, n): through the features, as are the next two
    crosses: Floats  # (sum, n): of `delta`
    bends: Floats  # (sum, sum, n)
    hessian: Floats  # (sum, sum, n): all the second derivatives together
    correction: Floats  # (n,): what the features' motion adds to `level`


@dataclass(frozen=True)
class Outlook:
    """A position under one control for each state."""

    products: Floats  # (sum, asset, n): ρ(Eₘ∘σ)
    drift_products: Floats  # (form, asset, n): (Aₘ∘ρ)(e∘σ)
    covariances: Floats  # (sum, sum, n): of the Nₘ
    drifts: Floats  # (form, n): E (e∘u)ᵀAₘ(e∘u)
    expansion: Expansion

    @property
    def value(self) -> Floats:
        return self.expansion.level + self.expansion.correction


def position_of(
    basket: Basket, length: float, later: Pieces, slots: Ints, held: Floats
) -> Position:
    """`held` is (asset, n)."""
    exposures = np.empty((1 + len(basket.forms), *held.shape))
    exposures[0] = held
    for form, out in zip(basket.forms, exposures[1:], strict=True):
        form.times(exposures[0], out)
        out *= exposures[0]
    sums = exposures.sum(axis=1)
    sums[1:] /= 2
    channels = channels_at(basket.chart, sums, DERIVATIVES)
    return Position(length, later, slots, exposures, sums, channels)


def outlook_of(basket: Basket, position: Position, sigma: Floats, scenarios: Ints) -> Outlook:
    """`sigma` is (asset, n), and `scenarios` says which correlation each state has."""
    risks, count = position.exposures * sigma, len(position.sums)
    used = np.flatnonzero(np.bincount(scenarios))
    if len(used) == 1:
        products = _products(basket.scenarios[used[0]], risks)
    else:
        products = np.empty((2 * count - 1, *sigma.shape))
        for scenario in used:
            rows = np.flatnonzero(scenarios == scenario)
            products[..., rows] = _products(basket.scenarios[scenario], risks.take(rows, axis=2))
    covariances, drifts = np.zeros((count, count, len(scenarios))), np.zeros_like(position.sums[1:])
    _second_moments(position.length, risks, products, covariances, drifts)
    expansion = expand(basket, position, covariances, drifts)
    return Outlook(products[:count], products[count:], covariances, drifts, expansion)


def expand(basket: Basket, position: Position, covariances: Floats, drifts: Floats) -> Expansion:
    n, channels = position.channels.shape[0], position.later.powers.shape[2]
    shapes = n, n, n, position.sums.shape, position.sums.shape, *[covariances.shape] * 2, n
    out = Expansion(*map(np.empty, shapes))
    scratch = window_scratch(position.later), np.empty((channels, 3)), np.empty(DERIVATIVES + 4)
    inputs = position.later, position.slots, position.sums, position.channels
    _expand(basket.chart.mixing, basket.long_only, *inputs, covariances, drifts, *scratch, out)
    return out


def volatility_slopes(position: Position, outlook: Outlook) -> Floats:
    """The gradient of the continuation value in σ, to first order in h: (asset, n)."""
    out, expansion = np.zeros(position.exposures.shape[1:]), outlook.expansion
    products = outlook.products, outlook.drift_products
    _slopes(position.exposures, *products, expansion.hessian, expansion.slopes, out)
    return np.multiply(out, position.length, out=out)


def _products(scenario: Scenario, risks: Floats) -> Floats:
    out = np.empty((2 * len(risks) - 1, *risks.shape[1:]))
    for risk, product in zip(risks, out, strict=False):
        scenario.matrix.times(risk, product)
    for drift, product in zip(scenario.drifts, out[len(risks) :], strict=True):
        drift.times(risks[0], product)
    return out


@kernel
def _second_moments(
    length: float, risks: Floats, products: Floats, covariances: Floats, drifts: Floats
) -> None:
    count, assets, n = risks.shape
    for m in range(count):
        for k in range(m, count if m else 2 * count - 1):
            total = covariances[m, k] if k < count else drifts[k - count]
            for j in range(assets):
                risk, product = risks[m, j], products[k, j]
                for i in range(n):
                    total[i] += length * risk[i] * product[i]
            if k < count:
                for i in range(n):
                    covariances[k, m, i] = max(total[i], 0.0) if k == m else total[i]


@kernel
def _slopes(
    exposures: Floats,
    products: Floats,
    drift_products: Floats,
    hessian: Floats,
    slopes: Floats,
    out: Floats,
) -> None:
    count, assets, n = exposures.shape
    for j in range(assets):
        total = out[j]
        for m in range(count):
            exposure = exposures[m, j]
            for k in range(count):
                weight, product = hessian[m, k], products[k, j]
                for i in range(n):
                    total[i] += exposure[i] * weight[i] * product[i]
            if m > 0:
                exposure, weight, product = exposures[0, j], slopes[m], drift_products[m - 1, j]
                for i in range(n):
                    total[i] += exposure[i] * weight[i] * product[i]


@kernel
def _expand(
    mixing: Floats,
    long_only: bool,
    later: Pieces,
    slots: Ints,
    sums: Floats,
    channels: Floats,
    covariances: Floats,
    drifts: Floats,
    window: Floats,
    moments: Floats,
    found: Floats,
    out: Expansion,
) -> None:
    count, used = sums.shape[0], moments.shape[0]  # the payoff has only the first channel
    for at in range(slots.size):
        deviation = math.sqrt(covariances[0, 0, at]) / (sums[0, at] if long_only else 1.0)
        expect(later, slots[at], sums[0, at], deviation, long_only, window, moments)
        for k in range(DERIVATIVES + 4):  # the level's derivatives, then delta and its slopes
            order, weights = k // DERIVATIVES, channels[at, k % DERIVATIVES]
            total = 0.0
            for channel in range(used):
                total += weights[channel] * moments[channel, order]
            found[k] = total
        gamma = 0.0
        for channel in range(used):
            gamma += channels[at, 0, channel] * moments[channel, 2]
        out.level[at], out.delta[at], out.gamma[at] = found[0], found[DERIVATIVES], gamma

        correction = 0.0
        for m in range(count):
            inverse = 1 / sums[m, at] if m > 0 or long_only else 0.0
            slope = cross = 0.0
            for k in range(mixing.shape[0]):
                slope += found[1 + k] * mixing[k, m] * inverse
                cross += found[DERIVATIVES + 1 + k] * mixing[k, m] * inverse
            out.slopes[m, at], out.crosses[m, at] = slope, cross
            if m > 0:
                correction += 0.5 * slope * drifts[m - 1, at]
            for other in range(m + 1):
                bend = 0.0
                for pair in range(PAIRS.shape[0]):
                    a, b = PAIRS[pair, 0], PAIRS[pair, 1]
                    both = mixing[a, m] * mixing[b, other] + mixing[b, m] * mixing[a, other]
                    bend += found[4 + pair] * both * (0.5 if a == b else 1.0)
                bend *= inverse / sums[other, at] if other > 0 or long_only else 0.0
                bend -= slope * inverse * (other == m)
                out.bends[m, other, at] = out.bends[other, m, at] = bend
                bend += cross * ((other == 0) + (m == 0))
                correction += bend * covariances[m, other, at] * (0.5 if other == m else 1.0)
                bend += gamma * (m == 0)
                out.hessian[m, other, at] = out.hessian[other, m, at] = bend
        out.correction[at] = correction
