"""A date's value: the reference, plus Σ c·φ(coordinate)·ψ(basket) over pairs of sigmoids.

For jointly normal x and y with covariance κ, E φ(x)ψ(y) = Σ κʲ/j!·Eφ⁽ʲ⁾·Eψ⁽ʲ⁾. A step is short
beside the sigmoids' widths, so an expectation here has the terms up to `ORDER`. The martingale has
exactly those terms too, so the rest costs only width.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dualvol_engine.bases.dispersion.kernels import (
    Legs,
    Sigmoids,
    add_legs,
    fill_pairs,
    fill_sigmoids,
)
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.tiles import empty_tiles
from dualvol_engine.processes.controls import Choices
from dualvol_engine.processes.dispersion import DispersionProcess, Law

ORDER = 4  # of the series: at 2 the martingale leaves twice the noise, and 6 gains little
# The orders of derivative that an expectation needs, by its use.
FOR_GAMMAS = 3
FOR_VALUE = ORDER + 1
FOR_GRADIENT = ORDER + 2
_NUMBERS = 2**14  # states times coordinates in one batch, whose tables then stay in the cache


def batches(process: DispersionProcess, count: int) -> list[slice]:
    size = 16 * max(_NUMBERS // process.coordinate_count // 16, 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def sigmoids_at(
    sigmoids: Sigmoids, first: int, means: Floats, variances: Floats, orders: int
) -> Floats:
    """(order, sigmoid, n), for the coordinates from `first` on that the means are of."""
    size = sigmoids.starts[first + len(means)] - sigmoids.starts[first]
    out = np.empty((orders, size, means.shape[1]))
    means, variances = map(np.ascontiguousarray, (means, variances))
    fill_sigmoids(sigmoids, first, means, variances, empty_tiles(orders), out)
    return out


@dataclass(frozen=True)
class DispersionValue:
    """The coefficients are (sigmoid, column). The columns are the baskets' own sigmoids. Each
    coordinate's first sigmoid is so far down that it is the constant 1."""

    process: DispersionProcess
    legs: Legs
    later_legs: Legs  # without those that pay on the date
    sigmoids: Sigmoids
    coefficients: Floats

    def __call__(self, states: Floats) -> Floats:
        parts = [self.table_at(states[rows], 1) for rows in batches(self.process, len(states))]
        return np.hstack([each[:, 0, 0].sum(axis=(0, 1)) for each in parts])

    def without_cash(self) -> "DispersionValue":
        return replace(self, legs=self.later_legs)

    def without_legs(self) -> "DispersionValue":
        return replace(self, legs=Legs._make(each[:0] for each in self.legs))

    def with_gradient(self, states: Floats) -> tuple[Floats, Floats]:
        """The values, and their slopes (asset, n) in the log prices."""
        table = self.table_at(states, 2)
        slopes = table[:, 0, 1].sum(axis=0)
        assets = self.process.assets
        by_basket = slopes[assets:] + table[:, 1, 0].sum(axis=1)
        gradients = slopes[:assets] + np.einsum(
            "bjn,bn->jn", self.process.shares(states), by_basket
        )
        return table[:, 0, 0].sum(axis=(0, 1)), gradients

    def table_at(self, states: Floats, rows: int) -> Floats:
        coordinates = self.process.coordinates(states)
        still = np.zeros_like(coordinates)
        return self.table(coordinates, still, self.partners(coordinates, still, rows), orders=rows)

    def partners(self, means: Floats, variances: Floats, orders: int) -> Floats:
        """(order, column, n), given every coordinate's mean and variance."""
        assets = self.process.assets
        return sigmoids_at(self.sigmoids, assets, means[assets:], variances[assets:], orders)

    def table(self, means: Floats, variances: Floats, partners: Floats, orders: int) -> Floats:
        """(basket, row of partners, order, coordinate, n). The legs are in the very first row."""
        means, variances, partners = map(np.ascontiguousarray, (means, variances, partners))
        most = self._most_sigmoids
        out = np.empty((len(self._columns) - 1, len(partners), orders, *means.shape))
        scratch = empty_tiles(most, orders), empty_tiles(*partners.shape[:2]), empty_tiles(most)
        fill_pairs(
            self.sigmoids,
            self.coefficients,
            self._columns,
            means,
            variances,
            partners,
            scratch,
            out,
        )
        add_legs(self.legs, means, variances, out[0, 0])
        return out

    def expected(self, date: int, states: Floats, choices: Choices, orders: int) -> "Expected":
        """After the step from that date. `orders` says what it is for."""
        law = self.process.law(date, states, choices)
        partners = self.partners(law.means, law.variances, orders)
        return Expected(self, choices, law, self.table(law.means, law.variances, partners, orders))

    @functools.cached_property
    def _columns(self) -> Ints:
        starts = self.sigmoids.starts[self.process.assets :]
        return starts - starts[0]

    @functools.cached_property
    def _most_sigmoids(self) -> int:
        return int(np.diff(self.sigmoids.starts).max())


class Hamiltonian(NamedTuple):
    """To second order in the step's deviations s, the value is ½Σ own·s² + Σ (left·s)ᵀρ(right·s),
    with a term for each basket."""

    own: Floats  # (asset, n)
    left: Floats  # (basket, asset, n)
    right: Floats


@dataclass(frozen=True)
class Expected:
    """A value after one step, under given choices."""

    function: DispersionValue
    choices: Choices
    law: Law
    table: Floats  # [basket, j, i, coordinate]: i derivatives in the coordinate, j in the basket

    def _series(self, j: int, i: int) -> Floats:
        """(basket, coordinate, n): with the covariance's terms."""
        total = self.table[:, j + ORDER, i + ORDER]
        for power in range(ORDER, 0, -1):
            total = (
                self.table[:, j + power - 1, i + power - 1] + self.law.covariances / power * total
            )
        return total

    def value(self) -> Floats:
        return np.asarray(self._series(0, 0).sum(axis=(0, 1)))

    def derivatives(self, order: int) -> Floats:
        """(coordinate, n): in each alone, without the covariance's terms."""
        found = self.table[:, 0, order].sum(axis=0)
        found[self.function.process.assets :] += self.table[:, order, 0].sum(axis=1)
        return np.asarray(found)

    def hamiltonian(self) -> Hamiltonian:
        assets = self.function.process.assets
        gammas = self.derivatives(2) - self.derivatives(1)
        cross = self.table[:, 1, 1]
        shares = self.law.shares
        left = cross[:, :assets] + gammas[assets:, None] / 2 * shares
        if len(shares) > 1:
            left += np.einsum("bcn,cjn->bjn", _symmetric(cross[:, assets:]), shares)
        return Hamiltonian(gammas[:assets], left, shares)

    def vegas(self) -> Floats:
        """(asset, n): the value's slopes in the step's deviations."""
        own, left, right = self.hamiltonian()
        deviations = self.law.deviations
        mixed = self.function.process.correlated(
            np.vstack([right, left]) * deviations, self.choices
        )
        return np.asarray(own * deviations + np.sum(np.vstack([left, right]) * mixed, axis=0))

    def gradient(self) -> Floats:
        """(asset, n): in the log prices.

        A price moves the means, and also the baskets' shares, and so their variances.
        """
        process = self.function.process
        assets = process.assets
        law = self.law
        slopes = self._series(0, 1).sum(axis=0)
        through_baskets = slopes[assets:] + self._series(1, 0).sum(axis=1)
        _, left, shares = self.hamiltonian()
        cross = self.table[:, 1, 1, :assets]
        exposures = process.correlated((2 * left - cross) * law.deviations, self.choices)
        through_shares = shares * law.deviations * exposures
        through_baskets -= through_shares.sum(axis=1)
        moved = through_shares + shares * through_baskets[:, None]
        return np.asarray(slopes[:assets] + moved.sum(axis=0))


def _symmetric(matrices: Floats) -> Floats:
    return np.asarray((matrices + matrices.swapaxes(0, 1)) / 2)
