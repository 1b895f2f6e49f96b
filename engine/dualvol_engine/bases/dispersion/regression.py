"""Least squares on a value and its gradient, at a cost that is linear in the stocks.

Values alone would take as many states as there are coefficients, and so cost at least the square
of the stocks. But each state also has a slope in every stock, so the states need not grow with
them. The normal equations are never formed. Conjugate gradients solve them, with each coordinate's
own block for a preconditioner, from the next date's fit.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from dualvol_engine.numerics.arrays import Floats, Ints

# Of the mean diagonal. A sigmoid's coefficient is a rise, so this holds the fit level where there
# are no states. From 1e-6 to 1e-4 the gap is the same.
_RIDGE = 1e-5
_ITERATIONS = 20  # on 100 stocks, six leave a gap twice as wide; on ten they are enough


@dataclass(frozen=True)
class Regression:
    """Coefficients are (sigmoid, column), as a `DispersionValue` has them."""

    starts: Ints  # (coordinate + 1,): where each one's sigmoids begin
    baskets: Ints  # (column,): whose each is
    paired: Floats  # (coordinate, column): 1 if they have coefficients, and else 0
    sigmoids: Floats  # (value or slope, sigmoid, n)
    partners: Floats  # (value or slope, column, n)
    shares: Floats  # (basket, asset, n)
    value_weights: Floats  # (n,)
    slope_weights: Floats  # (asset, n)

    def solve(self, values: Floats, gradients: Floats, start: Floats) -> Floats:
        """`gradients` are (asset, n), in the log prices."""
        inverses, ridges = zip(*map(self._block, range(len(self.paired))), strict=True)
        ridge = np.repeat(ridges, np.diff(self.starts))[:, None]

        def normal(coefficients: Floats) -> Floats:
            table = coefficients.reshape(start.shape)
            return np.ravel(self._moments(*self.fitted(table)) + ridge * table)

        def precondition(moments: Floats) -> Floats:
            table = moments.reshape(start.shape)
            out = np.zeros_like(table)
            for rows, columns, factor in zip(self._rows, self.paired > 0, inverses, strict=True):
                own = table[rows, columns]
                found = scipy.linalg.cho_solve(factor, own.ravel(), check_finite=False)
                out[rows, columns] = found.reshape(own.shape)
            return out.ravel()

        operator, preconditioner = (
            scipy.sparse.linalg.LinearOperator((start.size, start.size), each, dtype=float)
            for each in (normal, precondition)
        )
        wanted = self._moments(values, gradients).ravel()
        found, _ = scipy.sparse.linalg.cg(
            operator, wanted, start.ravel(), rtol=1e-10, maxiter=_ITERATIONS, M=preconditioner
        )
        return np.asarray(found.reshape(start.shape))

    def fitted(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The values (n,), and their gradients (asset, n)."""
        assets = self.shares.shape[1]
        by_column = coefficients.T @ self.sigmoids[0]
        slopes = np.array(
            [
                np.einsum("an,an->n", coefficients[rows] @ self.partners[0], self.sigmoids[1, rows])
                for rows in self._rows
            ]
        )
        by_basket = slopes[assets:] + self._owners @ (by_column * self.partners[1])
        gradients = slopes[:assets] + np.einsum("bjn,bn->jn", self.shares, by_basket)
        return np.einsum("cn,cn->n", by_column, self.partners[0]), gradients

    def _moments(self, values: Floats, gradients: Floats) -> Floats:
        """The transpose of `fitted`, with the weights."""
        gradients = gradients * self.slope_weights
        by_basket = np.einsum("bjn,jn->bn", self.shares, gradients)
        by_column = self.partners[0] * (values * self.value_weights)
        by_column += self.partners[1] * by_basket[self.baskets]
        moments = self.sigmoids[0] @ by_column.T
        slopes = itertools.chain(gradients, by_basket)
        for rows, own, paired in zip(self._rows, slopes, self.paired, strict=True):
            moments[rows] += (self.sigmoids[1, rows] * own) @ self.partners[0].T
            moments[rows] *= paired
        return moments

    def _block(self, coordinate: int) -> tuple[tuple[Floats, bool], float]:
        """The Cholesky factor of nearly its own equations, and their ridge.

        Those are sums of Kronecker products, of which only the distinct entries are computed.
        """
        values, slopes = self.sigmoids[:, self._rows[coordinate]]
        columns = tuple(np.flatnonzero(self.paired[coordinate]).tolist())
        plain, weighted = self._partner_products(columns)
        assets = len(self.slope_weights)
        is_stock = coordinate < assets
        weights = self.slope_weights[coordinate] if is_stock else self._along[coordinate - assets]
        table = _products(values) @ weighted.T + _products(slopes * np.sqrt(weights)) @ plain.T
        gram = table[_pair_index(len(values))[:, None, :, None], _pair_index(len(columns))[:, None]]
        gram = gram.reshape(len(values) * len(columns), -1)
        ridge = _RIDGE * float(gram.diagonal().mean())
        gram[np.diag_indices_from(gram)] += ridge
        return scipy.linalg.cho_factor(gram, overwrite_a=True, check_finite=False), ridge

    def _partner_products(self, columns: tuple[int, ...]) -> tuple[Floats, Floats]:
        """What multiplies a coordinate's slopes, and what its values. Most stocks share them."""
        if columns not in self._kept:
            values, slopes = self.partners[:, columns]
            baskets = self.baskets[list(columns)]
            first, second = np.triu_indices(len(columns))
            overlaps = np.einsum("bjn,cjn->bcn", self.shares * self.slope_weights, self.shares)
            plain = _products(values)
            weighted = plain * self.value_weights
            weighted += _products(slopes) * overlaps[baskets[first], baskets[second]]
            self._kept[columns] = plain, weighted
        return self._kept[columns]

    @functools.cached_property
    def _kept(self) -> dict[tuple[int, ...], tuple[Floats, Floats]]:
        return {}

    @functools.cached_property
    def _along(self) -> Floats:
        """(basket, n): the weight that the gradients give to a slope in each."""
        return np.asarray(np.einsum("bjn,jn->bn", self.shares**2, self.slope_weights))

    @functools.cached_property
    def _rows(self) -> list[slice]:
        return list(itertools.starmap(slice, itertools.pairwise(self.starts.tolist())))

    @functools.cached_property
    def _owners(self) -> Floats:
        """(basket, column)."""
        return 1.0 * (np.arange(len(self.shares))[:, None] == self.baskets)


def _products(rows: Floats) -> Floats:
    """Of each row with itself and the later ones."""
    out = np.empty((len(rows) * (len(rows) + 1) // 2, rows.shape[1]))
    at = 0
    for first, row in enumerate(rows):
        np.multiply(row, rows[first:], out=out[at : at + len(rows) - first])
        at += len(rows) - first
    return out


@functools.cache
def _pair_index(size: int) -> Ints:
    """(size, size): where `_products` puts each pair."""
    index = np.zeros((size, size), np.int64)
    first, second = np.triu_indices(size)
    index[first, second] = index[second, first] = np.arange(len(first))
    return index
