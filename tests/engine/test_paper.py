import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import norm

from dualvol_engine.reference.paper.credit_ode import solve_pathwise
from dualvol_engine.reference.paper.dual import objective
from dualvol_engine.reference.paper.policy import hamiltonian
from helpers import black, dual_values, fitted, leg, planned, problem, standard_errors

PAIR = {
    "vol_min": [0.1, 0.05],
    "vol_max": [0.2, 0.4],
    "correlation_min": -0.8,
    "correlation_max": 0.9,
}


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_two_asset_hamiltonian_is_exact(entries):
    scheme, (a, b, c) = planned(problem(PAIR, method="paper")).scheme, entries
    found, _ = hamiltonian(scheme.model, np.array([a, b, b, c]), scheme.scratch())
    s, t, rho = np.meshgrid(np.linspace(0.1, 0.2, 101), np.linspace(0.05, 0.4, 351), [-0.8, 0, 0.9])
    assert found == pytest.approx((a * s * s / 2 + b * rho * s * t + c * t * t / 2).max(), abs=2e-7)


def test_malliavin_weights_recover_value_delta_and_gamma():
    call = {"legs": [leg("call", 100)]}
    priced = problem({"vol_min": 0.2}, call, method="paper", steps=2, training_paths=400_000)
    scheme, coefficients = fitted(priced)
    value, cash_delta, cash_gamma = coefficients[0].reshape(scheme.shape)[:, 0]
    assert value == pytest.approx(black("call", 100, 100, 0.2), abs=0.08)  # four standard errors
    assert cash_delta == pytest.approx(100 * norm.cdf(0.1), abs=1.2)
    assert cash_gamma == pytest.approx(100 * norm.pdf(0.1) / 0.2, abs=16)


def test_hedge_has_mean_zero_under_adapted_controls_only():
    scheme, coefficients = fitted(problem(method="paper", steps=4, training_paths=2**14))
    tables, scratch = coefficients.reshape(-1, *scheme.shape), scheme.scratch()

    def hedge(normals, high):
        with_and_without = [
            objective(scheme.model, t, normals, high * 1.0, scratch) for t in (tables, 0 * tables)
        ]
        return np.subtract(*with_and_without)

    noise = np.random.default_rng(0).standard_normal((4000, 4, 1))
    assert standard_errors([hedge(z, np.cumsum(z) - z[:, 0] > 0) for z in noise]) < 3.5
    assert standard_errors([hedge(z, z[:, 0] > 0) for z in noise]) > 10


def test_thorough_search_matches_brute_force_and_the_polytope_stops_short():
    settings = {"method": "paper", "steps": 4, "training_paths": 2**14}
    polytope, coefficients = fitted(problem(**settings))
    thorough, _ = fitted(problem(**settings, search="thorough"))
    inputs, scratch = (
        (polytope.model, coefficients.reshape(-1, *polytope.shape)),
        polytope.scratch(),
    )
    points = np.array(list(itertools.product([0, 0.5, 1], repeat=4)), dtype=float)
    brute = [
        max(objective(*inputs, normals, point, scratch) for point in points)
        for normals in np.random.default_rng(1).standard_normal((60, 4, 1))
    ]
    weak, strong = (dual_values(each, coefficients, 1, 60) for each in (polytope, thorough))
    assert np.all(strong >= np.maximum(weak, brute) - 0.02)
    assert np.all(strong >= weak)
    assert 0 < np.mean(strong - weak) < 0.3


@pytest.mark.parametrize("decay", [0.0, 0.7])
@given(st.integers(0, 10**6))
def test_pathwise_ode_matches_a_numerical_solver(decay, seed):
    rng, times = np.random.default_rng(seed), np.array([0, 0.3, 0.5, 1.2])
    gains, found = rng.normal(size=(3, 1)), np.empty(1)
    u = rng.normal(size=1)
    solve_pathwise(times, 0.7, decay, gains, u, found)
    for date in (2, 1, 0):

        def slope(left, u, force=gains[date, 0] / (times[date + 1] - times[date])):
            return 0.7 * np.maximum(-u, 0) + force * np.exp(-decay * left)

        u = solve_ivp(slope, 1.2 - times[[date + 1, date]], u, rtol=1e-10, atol=1e-11).y[:, -1]
    assert found == pytest.approx(u, abs=1e-6)
