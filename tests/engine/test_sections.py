"""A running state's sections, values and equations agree with the dense tensor product."""

import numpy as np
import pytest

from dualvol_engine.bases.splines.basis import by_section
from dualvol_engine.numerics.splines.basis import normal_equations
from dualvol_engine.numerics.splines.pieces import evaluate_all, stack
from dualvol_engine.numerics.splines.windows import windowed_equations
from dualvol_engine.policies.one_factor_kernel import choose_all
from helpers import fitted, planned, problem

BASKET = {"assets": 3, "vol_min": [0.1, 0.15, 0.2], "vol_max": 0.3, "correlation": 0.4}
NOTE = {"dates": 6, "coupon": 0.03, "coupon_barrier": 0.8, "memory": True, "knock_in": 0.7}
CASES = {
    "average": ({}, {"observe": "average", "fixings": 6}),
    "maximum": ({}, {"observe": "maximum", "fixings": 6}),
    "note on a basket": (BASKET, {"legs": None, "autocall": NOTE | {"knock_in_dates": 6}}),
}


def dense_values(basis, date, coefficients, states):
    levels, powers, _ = basis.coordinates.of(date, states)
    shift, scale, z = basis.charted(date, states[:, basis.factors :])
    channels = basis.axes[date].design(z)[:, :, None] * powers[:, None, :]
    pieces = stack([basis.curve_on(date, basis.knots[date], coefficients[: basis.sizes[date]])])
    values = np.empty(len(states))
    evaluate_all(pieces, shift + scale * levels, channels.reshape(len(states), -1), values)
    return values


def from_the_jumps(pieces, levels, channels):
    """The first piece, and a truncated power for each break: what an expectation integrates."""
    gaps = (levels[:, None] - pieces.breaks)[:, None] ** np.arange(4)[:, None]
    passed = gaps * (levels[:, None] >= pieces.breaks)[:, None]
    first = np.sum(pieces.powers[:, 0] * gaps[:, :, :1], axis=1)
    return np.sum(channels * (first + np.sum(pieces.jumps * passed[..., None], axis=(1, 2))), 1)


@pytest.mark.parametrize("paths", [8, 2048])
@pytest.mark.parametrize(
    "case", ["average", *(pytest.param(each, marks=pytest.mark.slow) for each in list(CASES)[1:])]
)
def test_sections_are_the_value_function_whether_shared_or_not(case, paths):
    scheme = planned(problem(*CASES[case], steps=4, knots=12)).grids[-1].scheme
    basis = scheme.basis
    date = scheme.steps - 1
    rng = np.random.default_rng(0)
    states = scheme.simulate(rng, paths)[date]
    if basis.few_states:  # between the nodes
        states[:, basis.factors] = rng.choice([0, 0.03, 0.06], paths)
    coefficients = rng.normal(size=scheme.coefficient_count)
    value = basis.value_function(date, coefficients)
    levels, channels, _ = basis.coordinates.of(date, states)
    (found,) = by_section(
        value, states, lambda rows, pieces: (from_the_jumps(pieces, levels[rows], channels[rows]),)
    )
    expected = dense_values(basis, date, coefficients, states)
    assert value(states) == pytest.approx(expected, rel=1e-10, abs=1e-10)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert basis.value_function(date, coefficients.copy()) is value
    assert basis.value_function(date, -coefficients)(states) == pytest.approx(-expected)


def test_equations_from_windows_are_those_from_whole_rows():
    rng = np.random.default_rng(0)
    knots = np.pad(np.linspace(0, 1, 6), 3, mode="edge")
    at, targets = rng.random((2, 200))
    firsts = rng.integers(5, size=200)
    window = rng.normal(size=(200, 3))
    rows = np.zeros((200, 7))
    np.put_along_axis(rows, firsts[:, None] + np.arange(3), window, axis=1)
    found = windowed_equations(knots, at, firsts, window, 7, targets)
    expected = normal_equations(knots, at, rows, targets)
    assert found.gram == pytest.approx(expected.gram)
    assert found.moment == pytest.approx(expected.moment)


def test_levels_that_share_a_search_lose_next_to_nothing():
    scheme, coefficients = fitted(problem(steps=8))
    levels = np.linspace(60, 150, 2000)
    for date, value in enumerate(scheme.value_functions(coefficients)[1:]):
        controls, values = scheme.stepper.policy.choose(date, value, levels[:, None], None)
        decided = scheme.stepper.policy.decide(date, value, levels[:, None], None)
        assert np.array_equal(decided.choices, controls.choices)
        points, alone = np.empty((2, len(levels)))
        scratch = np.zeros((3, 512)), np.zeros(0, np.int64)
        choose_all(scheme.process.moves, date, levels, value.pieces, *scratch, points, alone)
        assert values == pytest.approx(alone, abs=1e-6)
