import functools
import operator

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.interpolate import BSpline
from scipy.stats import norm

from dualvol_engine.numerics.lanes import WIDTH, tile
from dualvol_engine.numerics.splines import gaussian
from dualvol_engine.numerics.splines.basis import curve, fit, normal_equations
from dualvol_engine.numerics.splines.pieces import stack
from helpers import evaluate, exposed, leg, planned, problem

expect_one = exposed(gaussian.expect)


def expect(*arguments):
    arguments[-1][0] = expect_one(*arguments[:-1])


def rough_spline(seed, width=20.0):
    """Random coefficients on uneven knots near 100, some of them repeated."""
    rng = np.random.default_rng(seed)
    breaks = 100 + width * (np.linspace(-1, 1, 21) + rng.uniform(-0.03, 0.03, 21))
    repeats = np.array([4, *rng.choice([1, 1, 1, 2, 3, 4], 19), 4])
    knots = np.repeat(breaks, repeats)
    return knots, rng.normal(size=len(knots) - 4)


@given(st.integers(0, 10**6))
def test_pieces_equal_scipys_spline(seed):
    knots, coefficients = rough_spline(seed)
    pieces, reference = stack([curve(knots, coefficients)]), BSpline(knots, coefficients, 3)
    for x in np.linspace(knots[0], knots[-1], 37)[:-1]:
        assert evaluate(pieces, 0, x) == pytest.approx(
            [float(reference(x, n)) for n in (0, 1)], abs=1e-10
        )


def by_quadrature(pieces, mean, deviation, lognormal):
    """The expectation, and its derivatives by likelihood ratios, by Gauss-Legendre per piece."""
    breaks = pieces.breaks[0]
    cuts = (
        np.log(breaks / mean) / deviation + deviation / 2
        if lognormal
        else (breaks - mean) / deviation
    )
    cuts = np.union1d(cuts[np.abs(cuts) < 12], np.linspace(-12, 12, 25))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(cuts)[:, None] / 2
    z = (cuts[:-1, None] + half * (1 + nodes)).ravel()
    levels = mean * np.exp(deviation * z - deviation**2 / 2) if lognormal else mean + deviation * z
    mass = (half * weights).ravel() * norm.pdf(z) * [evaluate(pieces, 0, x)[0] for x in levels]
    return mass.sum(), mass @ z, mass @ (z * z - 1 - lognormal * deviation * z)


@pytest.mark.parametrize("lognormal", [True, False])
@pytest.mark.parametrize("relative", [1e-4, 0.01, 0.14, 0.16, 0.8])
@given(seed=st.integers(0, 10**6), offset=st.floats(-1.2, 1.2))
@example(seed=132, offset=0.15625)  # short spans, whose cubes nearly cancel
def test_gaussian_expectation_matches_quadrature(lognormal, relative, seed, offset):
    width = min(500 * relative, 70)
    knots, coefficients = rough_spline(seed, width)
    pieces, mean = stack([curve(knots, coefficients)]), 100 + offset * width
    deviation = relative if lognormal else 100 * relative
    out = np.zeros((1, 3))
    expect(pieces, 0, mean, deviation, lognormal, gaussian.window_scratch(pieces), out)
    scaled = out[0] * (deviation * (mean if lognormal else 1)) ** np.arange(3)
    assert scaled == pytest.approx(by_quadrature(pieces, mean, deviation, lognormal), abs=1e-8)


@numba.njit
def expect_channels(pieces, floor, mean, deviation, lognormal, scratch, out):
    gaussian.expect_channels(pieces, 0, floor, mean, deviation, lognormal, scratch, tile(out), 5)


@pytest.mark.parametrize("relative", [0.0, 1e-4, 0.02, 0.14, 0.6])
@given(seed=st.integers(0, 10**6), floor=st.floats(1, 95))
def test_a_floor_only_moves_the_spline(relative, seed, floor):
    """It may be above some of the knots."""
    knots, coefficients = rough_spline(seed)
    pieces, moved = (stack([curve(knots - each, coefficients)]) for each in (0, floor))
    scratch, out = gaussian.window_scratch(pieces), np.zeros((3, WIDTH, WIDTH))
    expect_channels(pieces, floor, 103 - floor, relative, True, scratch, out)
    expected = expect_one(moved, 0, 103 - floor, relative, True, scratch)
    np.testing.assert_allclose(out[:, 5, 0], expected, atol=1e-8, rtol=1e-8)


@pytest.mark.parametrize("lognormal", [True, False])
@given(st.integers(0, 10**6), st.integers(1, 32), st.sampled_from([0, 0.01, 0.1, 0.5]))
def test_many_channels_are_integrated_as_each_is_alone(lognormal, seed, channels, relative):
    knots, _ = rough_spline(seed)
    table = np.random.default_rng(seed).normal(size=(len(knots) - 4, channels))
    law, pieces = (
        (103.0, relative * (1.0 if lognormal else 100.0), lognormal),
        stack([curve(knots, table)]),
    )
    scratch, out = gaussian.window_scratch(pieces), np.zeros((3, 32, WIDTH))
    expect_channels(pieces, 0.0, *law, scratch, out)
    alone = [expect_one(stack([curve(knots, each)]), 0, *law, scratch) for each in table.T]
    np.testing.assert_allclose(out[:, 5::WIDTH].reshape(3, -1).T[:channels], alone, atol=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 3))
def test_chunked_regression_equals_one_least_squares_solve(seed, chunks, channels):
    rng = np.random.default_rng(seed)
    knots, _ = rough_spline(seed)
    x = rng.uniform(knots[0], knots[-1], 3000)
    powers = np.vander(rng.uniform(-1, 1, len(x)), channels, increasing=True)
    targets = np.sin(x / 3) + powers[:, -1] + rng.normal(0, 0.1, len(x))
    parts = zip(*(np.array_split(each, chunks) for each in (x, powers, targets)), strict=True)
    total = functools.reduce(operator.add, (normal_equations(knots, *part) for part in parts))
    found = fit(total, knots, channels)

    splines = BSpline.design_matrix(x, knots, 3).toarray()
    design = (splines[:, :, None] * powers[:, None, :]).reshape(len(x), -1)
    fitted = design @ np.linalg.lstsq(design, targets)[0]
    assert np.sqrt(np.mean((design @ found.coefficients - fitted) ** 2)) < 1e-4
    assert found.residual == pytest.approx(np.sqrt(np.mean((fitted - targets) ** 2)), rel=1e-5)


def test_spans_without_samples_do_not_break_the_solve():
    knots, _ = rough_spline(0)
    x = np.linspace(99, 101, 50)
    found = fit(normal_equations(knots, x, np.ones((50, 1)), np.full(50, 7.0)), knots)
    np.testing.assert_allclose(found.coefficients, 7, atol=1e-3)


def test_knots_follow_the_strike_on_the_shortest_step_of_a_fine_grid():
    digital = problem(contract={"legs": [leg("digital_call", 120)]}, steps=1200)
    scheme = planned(digital).scheme
    deviation = 120 * 0.2 * np.sqrt(scheme.times[-1] - scheme.times[-2])
    assert np.count_nonzero(abs(scheme.basis.knots[-1] - 120) < 3 * deviation) >= 8
