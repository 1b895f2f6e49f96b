import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualvol_engine.numerics import stack
from dualvol_engine.numerics.elementary import exp, log
from dualvol_engine.numerics.factored import Factored
from dualvol_engine.numerics.lanes import WIDTH, anyone, lane, load, store, tile, total, where
from dualvol_engine.numerics.tiles import places_of, to_rows, to_tiles


@numba.njit
def compute(given, out, short):
    a, b, found = tile(given)[0], tile(given)[1], tile(out)
    found[0] = (a + 2) * b - a / b + 3 / -b
    found[1] = where((a > 0) & (b < 1), min(a, b), max(abs(a), 0.5))
    found[2], found[3], found[4] = exp(100 * a), log(b), math.sqrt(b)
    found[5] = load(given, (1, 3), 5)
    store(short, (1,), 3, a)
    return total(a), lane(b, 7), anyone(a > 10), anyone(b == lane(b, WIDTH - 1))


def test_lanes_compute_what_numpy_does():
    rng = np.random.default_rng(0)
    a, b = given = np.array([rng.normal(size=WIDTH), rng.lognormal(0, 3, WIDTH)])
    out, short = np.empty((6, WIDTH)), np.zeros(6)
    assert compute(given, out, short) == (pytest.approx(a.sum()), b[7], False, True)
    picked = np.where((a > 0) & (b < 1), np.minimum(a, b), np.maximum(abs(a), 0.5))
    expected = [(a + 2) * b - a / b - 3 / b, picked, np.exp(100 * a), np.log(b), np.sqrt(b)]
    np.testing.assert_allclose(out, [*expected, np.pad(b[3:8], (0, WIDTH - 5))], rtol=1e-13)
    np.testing.assert_array_equal(short, [0, *a[:3], 0, 0])


@given(st.integers(1, 40), st.integers(1, 3), st.integers(1, 40), st.sampled_from([1, 2]))
def test_rows_go_to_their_lanes_and_back(count, options, size, stride):
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(count, options, stride * size + 2))[..., 1:-1:stride]
    places = places_of(rng.permutation(count))
    tiles = to_tiles(rows, places)
    np.testing.assert_array_equal(tiles, np.moveaxis(rows[places], 1, -1))
    np.testing.assert_array_equal(to_rows(tiles, places, np.empty(rows.shape)), rows)


@numba.njit
def products(matrices, vectors, totals, out):
    vector, own = tile(vectors), tile(totals)
    stack.project(matrices, 1, vector, own)
    stack.product(matrices, 1, vector, own, tile(out[0]))
    tile(out[2])[0] = stack.inner(matrices, 1, vector, own, vector, own)
    for row in range(vector.size):  # the rows in turn, each entry being zeroed after its own
        tile(out[1])[row] = stack.product_entry(matrices, 1, row, vector[row], own)
        stack.shift_entry(matrices, 1, row, -vector[row], own)


@given(st.integers(1, 14), st.integers(0, 14), st.booleans())
def test_products_match_the_dense_matrix(size, factors, singular):
    rng, factors = np.random.default_rng(size), min(factors, size)
    diagonal = rng.random(size) * (not singular)
    matrix = Factored(diagonal, rng.normal(size=(factors, size)), rng.random(factors))
    other = Factored(np.ones(size), rng.normal(size=(1, size)), np.ones(1))
    vectors = rng.normal(size=(size, WIDTH))
    for used, dense in (
        (matrix.compact(), matrix.dense()),
        (matrix.hadamard(other), matrix.dense() * other.dense()),
    ):
        out = np.zeros((3, size, WIDTH))
        products(stack.stacked([other, used]), vectors, np.zeros((size, WIDTH)), out)
        np.testing.assert_allclose(out[0], dense @ vectors, atol=1e-10)
        np.testing.assert_allclose(out[1], np.triu(dense) @ vectors, atol=1e-10)
        np.testing.assert_allclose(out[2, 0], np.sum(vectors * (dense @ vectors), 0), atol=1e-10)
