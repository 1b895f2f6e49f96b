import numpy as np
import pytest
from scipy.stats import norm, qmc

from dualvol_engine.schemes.basket.continuation import outlook_of, position_of
from dualvol_engine.schemes.search.route import replay, routes_of
from dualvol_engine.schemes.stepper import Taken
from helpers import fitted, going_on, leg, problem, standard_errors, walk

PAIR = {
    "spot": [90.0, 110.0],
    "vol_min": [0.1, 0.25],
    "vol_max": [0.3, 0.4],
    "dividend": [0.0, 0.04],
    "rate": 0.02,
    "correlation": 0.4,
}
FOUR = {"vol_min": [0.1, 0.25, 0.05, 0.3], "vol_max": [0.3, 0.4, 0.35, 0.6], "correlation": 0.3}
SPREAD = [leg("call", -8), leg("call", 8, -1)]
DIGITAL = {"legs": [leg("digital_call", 100, 20)]}
CASES = {
    "pair": (PAIR, {}),
    "long-short pair": (PAIR, {"weights": [1.2, -1], "legs": SPREAD}),
    "digital pair": (PAIR, DIGITAL),
    "four": (FOUR, {}),
    "long-short four": (FOUR, {"weights": [0.5, -0.5, 0.5, -0.5], "legs": SPREAD}),
    "digital four": (FOUR, DIGITAL),
}


def controls_for(scheme, high):
    sigma = np.where(high, scheme.trade.overall.vol_max, scheme.trade.overall.vol_min)
    return np.pad(sigma, [(0, 0)] * (sigma.ndim - 1) + [(0, 2)])


@pytest.mark.parametrize("case", CASES)
def test_martingale_has_mean_zero_only_under_adapted_controls(case):
    scheme, coefficients = fitted(problem(*CASES[case], steps=4))
    rng = np.random.default_rng(3)
    coefficients += rng.normal(0, 0.5, coefficients.shape)
    noise = np.concatenate(list(scheme.noise(rng, 20_000)))
    adapted, peeking = (np.cumsum(noise, axis=1) - noise)[..., ::-1] > 0, noise > 0
    assert (
        standard_errors(walk(scheme, coefficients, noise, controls_for(scheme, adapted))[1]) < 3.5
    )
    assert standard_errors(walk(scheme, coefficients, noise, controls_for(scheme, peeking))[1]) > 8


@pytest.mark.parametrize(
    ("case", "date"), [(case, date) for case in CASES if "pair" in case for date in (0, 3)]
)
@pytest.mark.slow
def test_one_increment_integrates_to_zero(case, date):
    """Far sharper than sampling: one step's noise runs over Sobol's points."""
    scheme, coefficients = fitted(problem(*CASES[case], steps=4))
    coefficients += np.random.default_rng(0).normal(0, 0.2, coefficients.shape)
    points = norm.ppf(qmc.Sobol(2, seed=0).random(2**20))
    controls = np.broadcast_to([0.3, 0.25, 0, 0, 1], (len(points), 1, 5))
    later, noise = (
        scheme.all_fitted(coefficients)[date + 1],
        scheme.trade.overall.correlation.mix(points),
    )
    step = scheme.advance(date, later, scheme.starts(len(points)), controls, noise)
    assert abs(step.gains.mean()) < 5e-4


@pytest.mark.parametrize("case", ["pair", "four", "long-short four"])
def test_the_adjoint_matches_differences_of_what_hindsight_gains(case):
    """It differentiates the ideal martingale, so it is right only as the steps get short."""
    scheme, coefficients = fitted(problem(*CASES[case], steps=64, training_paths=4096))
    values, rng, date = scheme.all_fitted(coefficients), np.random.default_rng(4), 20
    states = scheme.starts(16) * np.exp(0.1 * rng.standard_normal((16, len(scheme.spot))))
    controls = going_on(controls_for(scheme, rng.random(states.shape) < 0.5))
    later = values[date + 1]
    noise = next(scheme.noise(rng, 16))[:, date]

    def worth(states):
        step = scheme.advance(date, later, states, controls[:, None], noise)
        return step.gains[:, 0] + scheme.value(date + 1, later, step.states[:, 0]), step.states[
            :, 0
        ]

    def gradient(function, states):
        bumps = np.exp(1e-5 * np.eye(states.shape[1]))
        return np.array([function(states * b) - function(states / b) for b in bumps]).T / 2e-5

    after = worth(states)[1]
    costates = gradient(lambda at: scheme.value(date + 1, later, at), after)
    before, leans = scheme.pull_back(date, later, Taken(states, controls, noise, after), costates)
    assert np.abs(leans).max() < 1e-5
    expected = gradient(lambda at: worth(at)[0], states)
    assert np.abs(before - expected).max() < 0.1 * np.abs(costates - expected).max()


@pytest.mark.parametrize("case", ["pair", "four", "long-short four"])
def test_the_policy_beats_random_controls(case):
    scheme, coefficients = fitted(problem(*CASES[case], training_paths=4096))
    later, rng = scheme.all_fitted(coefficients)[9], np.random.default_rng(0)
    states = scheme.starts(64) * np.exp(0.15 * rng.standard_normal((64, len(scheme.spot))))
    chosen, values = scheme.choose(8, later, states)
    others = scheme.scattered(8, rng, np.repeat(chosen[:, None], 200, axis=1))
    held = np.repeat(states, 200, axis=0) * scheme.dynamics.weights[9] * scheme.dynamics.growth[8]
    first = np.zeros(len(held), np.int64)
    position = position_of(
        scheme.dynamics.baskets[8], scheme.dynamics.lengths[8], later, first, held.T
    )
    sigma = scheme.reported(8, others).reshape(held.shape).T.copy()
    worths = outlook_of(scheme.dynamics.baskets[8], position, sigma, first).value.reshape(64, 200)
    assert np.mean(np.maximum(worths.max(axis=1) - values, 0)) < 0.01 * np.mean(
        np.ptp(worths, axis=1)
    )


def test_a_missing_matrix_is_credited_to_the_dual():
    """On a wide range, the matrices on hand are not the best in every state."""
    market = FOUR | {"correlation": None, "correlation_min": -0.6, "correlation_max": 0.9}
    scheme, coefficients = fitted(problem(market, steps=4))
    values = scheme.all_fitted(coefficients)
    noise = next(scheme.noise(np.random.default_rng(0), 32))
    policy = routes_of(scheme, list(scheme.visits(values, noise)))
    assert np.all(scheme.credits(policy.controls) >= 0)
    earned = scheme.policy(coefficients, np.random.default_rng(0), 32)
    assert np.all(policy.values >= earned - 1e-12)
    assert np.any(policy.values > earned + 1e-4)
    again = routes_of(scheme, replay(scheme, values, noise, policy.controls))
    np.testing.assert_allclose(again.values, policy.values)
