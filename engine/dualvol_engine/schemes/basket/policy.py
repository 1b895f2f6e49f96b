"""The control that maximises a basket's continuation value, for a batch of states.

It tries a few controls of extreme variance, and a blend if they point at each other. From the
best it then sweeps the volatilities on the Hamiltonian ½h·Σ Γᵢⱼρᵢⱼσᵢσⱼ, for the value's
cross-gammas Γ, and keeps a sweep only where the continuation value confirms it.
"""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.jit import kernel
from dualvol_engine.schemes.basket.continuation import (
    Basket,
    Position,
    outlook_of,
    volatility_slopes,
)
from dualvol_engine.schemes.basket.correlations import Cover

_SWEEPS = 3
_TOLERANCE = 1e-6  # of the scale: a gain that is not worth a search


@dataclass(frozen=True)
class Starts:
    """The first is the calmest control today, and the last the wildest."""

    sigma: Floats  # (start, asset)
    scenarios: Ints  # (start,)
    scale: float  # the payoff's size, over the contract's life


class Choice:
    """The best control so far for each state. `tilts`, (scenario, asset, n), reward each σ."""

    def __init__(self, basket: Basket, position: Position, tilts: Floats | None) -> None:
        self.basket, self.position, self.tilts = basket, position, tilts
        count, assets, n = position.exposures.shape
        self.sigma, self.gradient = np.zeros((2, assets, n))
        self.scenarios, self.values = np.zeros(n, np.int64), np.zeros(n)
        self.scores, self.credits = np.full(n, -np.inf), np.zeros(n)
        self.hessian, self.slopes = np.zeros((count, count, n)), np.zeros((count, n))

    def consider(self, rows: Ints, sigma: Floats, scenarios: Ints) -> tuple[Ints, Floats]:
        """Adopt the controls where they are better. Returns those rows, and each one's gamma."""
        position = self.position.rows(rows)
        outlook = outlook_of(self.basket, position, sigma, scenarios)
        scores = values = outlook.value
        gradient, expansion = volatility_slopes(position, outlook), outlook.expansion
        if self.tilts is not None:
            whole = len(self.tilts) == 1 and len(rows) == len(self.values)
            tilts = self.tilts[0] if whole else self.tilts[scenarios, :, rows].T
            scores = values + np.einsum("ji,ji->i", tilts, sigma)
            gradient += tilts
        better = np.flatnonzero(scores > self.scores[rows])
        won = rows[better]
        self.scores[won], self.values[won] = scores[better], values[better]
        self.scenarios[won] = scenarios[better]
        for source, target in (
            (sigma, self.sigma),
            (gradient, self.gradient),
            (expansion.slopes, self.slopes),
            (expansion.hessian.reshape(-1, len(rows)), self.hessian.reshape(-1, len(self.values))),
        ):
            _copy_columns(source, better, target, won)
        return won, expansion.gamma

    def sweep(self, rows: Ints, tolerance: float) -> None:
        basket = self.basket
        for _ in range(_SWEEPS):
            promises = np.zeros(len(self.values))
            _promise(basket.vol_min, basket.vol_max, self.sigma, self.gradient, promises)
            rows = rows[promises[rows] > tolerance]
            if not len(rows):
                break
            sigma = self.sigma.take(rows, axis=1)
            for scenario in np.unique(self.scenarios[rows]):
                own = np.flatnonzero(self.scenarios[rows] == scenario)
                sigma[:, own] = self._swept(rows[own], scenario)
            rows = self.consider(rows, sigma, self.scenarios[rows])[0]

    def correlate(self, cover: Cover) -> Ints:
        """Try the matrix that the cross-gammas ask for, and credit what others could add.

        Returns the rows that changed.
        """
        left, right, _ = self.cross_gammas(np.arange(len(self.values)))
        best, self.credits = cover.assess(left, right, self.position.exposures[0], self.sigma)
        rows = np.flatnonzero(best != self.scenarios)
        if not len(rows):
            return rows
        return self.consider(rows, self.sigma.take(rows, axis=1), best[rows])[0]

    def cross_gammas(self, rows: Ints) -> tuple[Floats, Floats, Floats]:
        """hΓᵢⱼ = Σₐ leftₐᵢ·rightₐⱼ off the diagonal, and the diagonal: (..., asset, row)."""
        exposures, length = self.position.rows(rows).exposures, self.position.length
        slopes, forms = length * self.slopes[1:, rows], self.basket.forms
        terms = len(exposures) + sum(len(form.strengths) for form in forms)
        left, right = np.empty((2, terms, *exposures.shape[1:]))
        at = len(exposures)
        left[:at] = exposures
        np.einsum(
            "mki,kji->mji", length * self.hessian.take(rows, axis=2), exposures, out=right[:at]
        )
        for form, slope in zip(forms, slopes, strict=True):
            own = slice(at, at := at + len(form.strengths))
            np.multiply(form.factors[..., None], exposures[0], out=left[own])
            np.multiply(left[own], form.strengths[:, None, None] * slope, out=right[own])
        diagonal = np.einsum("aji,aji->ji", left, right)
        if forms:
            diagonal += np.array([form.diagonal for form in forms]).T @ slopes * exposures[0] ** 2
        return left, right, diagonal

    def _swept(self, rows: Ints, scenario: int) -> Floats:
        basket, rough = self.basket, self.basket.scenarios[scenario].rough
        left, right, diagonal = self.cross_gammas(rows)
        sigma, gradient = self.sigma.take(rows, axis=1), self.gradient.take(rows, axis=1)
        totals = np.zeros((len(left), len(rough.strengths), len(rows)))
        box, factors = (basket.vol_min, basket.vol_max), (rough.factors, rough.strengths)
        _sweep(left, right, diagonal, *factors, *box, gradient, totals, sigma)
        return sigma


def best_controls(
    basket: Basket, starts: Starts, position: Position, tilts: Floats | None
) -> Choice:
    choice, n = Choice(basket, position, tilts), len(position.slots)
    everyone = np.arange(n)
    gammas = [
        choice.consider(everyone, np.repeat(sigma[:, None], n, axis=1), np.full(n, scenario))[1]
        for sigma, scenario in zip(starts.sigma, starts.scenarios, strict=True)
    ]
    rows = np.flatnonzero((gammas[0] > 0) & (gammas[-1] < 0))
    if len(rows):
        shares = gammas[0][rows] / (gammas[0] - gammas[-1])[rows]
        blends = starts.sigma[0, :, None] + np.outer(starts.sigma[-1] - starts.sigma[0], shares)
        choice.consider(rows, blends, choice.scenarios[rows])
    tolerance = _TOLERANCE * starts.scale * position.length
    choice.sweep(everyone, tolerance)
    if basket.cover is not None:
        choice.sweep(choice.correlate(basket.cover), tolerance)
    elif len(basket.scenarios) > 1:
        choice.sweep(
            choice.consider(everyone, choice.sigma.copy(), 1 - choice.scenarios)[0], tolerance
        )
    return choice


@kernel
def _copy_columns(source: Floats, columns: Ints, target: Floats, places: Ints) -> None:
    for j in range(source.shape[0]):
        for i in range(columns.size):
            target[j, places[i]] = source[j, columns[i]]


@kernel
def _promise(
    vol_min: Floats, vol_max: Floats, sigma: Floats, gradient: Floats, out: Floats
) -> None:
    """The first-order gain of the best move in the box."""
    for j in range(vol_min.size):
        low, high, vol, slope = vol_min[j], vol_max[j], sigma[j], gradient[j]
        for i in range(out.size):
            out[i] += max(slope[i] * (high - vol[i]), slope[i] * (low - vol[i]))


@kernel
def _sweep(
    left: Floats,
    right: Floats,
    diagonal: Floats,
    factors: Floats,
    strengths: Floats,
    vol_min: Floats,
    vol_max: Floats,
    gradient: Floats,
    totals: Floats,
    sigma: Floats,
) -> None:
    """Move each volatility in turn to its best, which may be interior. Overwrites `gradient`."""
    terms, assets, n = left.shape
    for j in range(assets):
        low, high, slope, bend, vol = vol_min[j], vol_max[j], gradient[j], diagonal[j], sigma[j]
        for a in range(terms):
            for k in range(strengths.size):
                loading, weight, total = strengths[k] * factors[k, j], right[a, j], totals[a, k]
                for i in range(n):
                    slope[i] += loading * weight[i] * total[i]
        move = slope
        for i in range(n):
            end = high if slope[i] + bend[i] * (0.5 * (low + high) - vol[i]) > 0 else low
            inside = min(max(vol[i] - slope[i] / min(bend[i], -1e-300), low), high)
            best = inside if bend[i] < 0 else end
            move[i], vol[i] = best - vol[i], best
        for a in range(terms):
            for k in range(strengths.size):
                loading, weight, total = factors[k, j], left[a, j], totals[a, k]
                for i in range(n):
                    total[i] += loading * weight[i] * move[i]
