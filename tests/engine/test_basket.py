import itertools

import numpy as np
import pytest

from dualvol_engine.search.pathwise import maximise
from dualvol_engine.stepped import SteppedScheme
from helpers import dual_values, evaluate, fitted, leg, problem, standard_errors

MARKET = {
    "spot": [90.0, 110.0],
    "vol_min": [0.1, 0.25],
    "vol_max": [0.3, 0.4],
    "dividend": [0.0, 0.04],
    "rate": 0.02,
    "correlation": 0.4,
}
CASES = {
    "long": {},
    "long-short": {"weights": [1.2, -1], "legs": [leg("call", -8), leg("call", 8, -1)]},
}


def martingales(scheme, coefficients, choose, paths):
    """The martingale's final value when `choose(normals)` says which volatilities are high."""
    pieces, values = scheme.fitted(scheme.steps, None), []
    for path in scheme.paths(coefficients, np.random.default_rng(3), paths):
        high = np.pad(choose(path.normals[:, 0]), [(0, 0), (0, 1)])
        found = path.evaluate(np.where(high, path.high, path.low))
        final = found.states[-1] @ scheme.basket.weights[-1]
        values.append(evaluate(pieces, 0, final)[0] - found.value)
    return np.array(values)


@pytest.mark.parametrize("case", CASES)
def test_martingale_has_mean_zero_only_under_adapted_controls(case):
    scheme, coefficients = fitted(problem(MARKET, CASES[case], steps=4))
    coefficients += np.random.default_rng(0).normal(0, 0.5, coefficients.shape)

    def adapted(normals):
        return (np.cumsum(normals, axis=0) - normals)[:, ::-1] > 0

    assert standard_errors(martingales(scheme, coefficients, adapted, 20_000)) < 3.5
    assert standard_errors(martingales(scheme, coefficients, lambda z: z > 0, 20_000)) > 8


@pytest.mark.parametrize("case", CASES)
def test_one_increment_integrates_to_zero(case):
    """Far sharper than sampling: the first step's noise runs over a fine grid."""
    scheme, coefficients = fitted(problem(MARKET, CASES[case], steps=4))
    coefficients[1] += np.random.default_rng(0).normal(0, 0.2, coefficients.shape[1])
    pieces = scheme.fitted(scheme.steps, None)
    path = next(scheme.paths(coefficients, np.random.default_rng(0), 1))
    controls = np.zeros(path.shape)
    controls[0, :2] = 0.3, 0.25  # later steps have no volatility, so no increments
    grid = np.linspace(-7, 7, 141)
    total = 0.0
    for point in itertools.product(grid, grid):
        path.normals[0, 0] = scheme.market.correlation.mix(np.array(point))
        found = path.evaluate(controls)
        payoff = evaluate(pieces, 0, found.states[-1] @ scheme.basket.weights[-1])[0]
        total += (payoff - found.value) * np.exp(-np.dot(point, point) / 2) * 0.01 / (2 * np.pi)
    assert abs(total) < 5e-4


@pytest.mark.parametrize("case", CASES)
def test_adjoint_gradient_matches_differences(case):
    scheme, coefficients = fitted(problem(MARKET, CASES[case], steps=5))
    rng = np.random.default_rng(4)
    for path in scheme.paths(coefficients, rng, 3):
        controls = rng.uniform(path.low, path.high, path.shape)
        gradient = path.gradients(path.evaluate(controls))[0]
        for index in np.ndindex(5, 2):
            bump = np.zeros(path.shape)
            bump[index] = 1e-6
            change = path.evaluate(controls + bump).value - path.evaluate(controls - bump).value
            assert gradient[index] == pytest.approx(change / 2e-6, abs=2e-3, rel=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_search_matches_brute_force_on_a_small_grid(case):
    scheme, coefficients = fitted(problem(MARKET, CASES[case], steps=4))
    shares = np.array(list(itertools.product([0, 0.5, 1], repeat=8))).reshape(-1, 4, 2)
    shares = np.pad(shares, [(0, 0), (0, 0), (0, 1)])
    usual, hard = [], []
    for path in scheme.paths(coefficients, np.random.default_rng(5), 12):
        brute = max(path.evaluate(c).value for c in path.low + shares * (path.high - path.low))
        usual.append(brute - maximise(path).value)
        hard.append(brute - maximise(path, effort=8).value)
    assert max(hard) < 1e-3
    # Four steps of a long-short basket are as rough as it gets: the usual effort misses a few.
    assert np.sum(np.array(usual) > 1e-3) <= (2 if case == "long-short" else 0)


def test_dual_is_never_below_the_policy_or_above_a_harder_search_on_the_same_noise():
    scheme, coefficients = fitted(problem(MARKET))
    policy = scheme.policy(coefficients, np.random.default_rng(6), 8)
    usual, harder = (dual_values(scheme, coefficients, 6, 8, effort) for effort in (1, 3))
    assert np.all(policy <= usual)
    assert np.all(usual <= harder)
    assert np.any(policy < usual)


def test_batched_steps_and_whole_paths_are_the_same_policy():
    ranged = MARKET | {"correlation": None, "correlation_min": 0.0, "correlation_max": 0.6}
    scheme, coefficients = fitted(problem(ranged))
    whole = scheme.policy(coefficients, np.random.default_rng(7), 20)
    batched = SteppedScheme.policy(scheme, coefficients, np.random.default_rng(7), 20)
    np.testing.assert_allclose(batched, whole, atol=1e-8)
