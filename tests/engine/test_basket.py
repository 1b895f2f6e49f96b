from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm, qmc

from dualvol_engine.bases.basket import selection
from dualvol_engine.duals.basket.costates import pull_back
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.martingales.basket.continuation import EXACT
from dualvol_engine.numerics.tiles import empty_tiles, places_of, to_tiles
from dualvol_engine.policies.basket.sweep import best_controls
from dualvol_engine.processes.controls import Controls
from dualvol_engine.steps.walk import Visit
from dualvol_engine.steps.walk import walk as steps_of
from helpers import (
    dual_values,
    fitted,
    hindsight_of,
    leg,
    policy_visits,
    problem,
    standard_errors,
    walk,
)

PAIR = {
    "spot": [90.0, 110.0],
    "vol_min": [0.1, 0.25],
    "vol_max": [0.3, 0.4],
    "dividend": [0.0, 0.04],
    "rate": 0.02,
    "correlation": 0.4,
}
FOUR = {"vol_min": [0.1, 0.25, 0.05, 0.3], "vol_max": [0.3, 0.4, 0.35, 0.6], "correlation": 0.3}
WILD = {  # one asset makes most of the variance, and there are enough to have sub-baskets
    "vol_min": [0.4, 0.1, 0.15, 0.05, 0.2, 0.1, 0.12, 0.25],
    "vol_max": [0.9, 0.2, 0.3, 0.25, 0.3, 0.15, 0.4, 0.35],
    "correlation": 0.2,
}
SPREAD = [leg("call", -8), leg("call", 8, -1)]
DIGITAL = {"legs": [leg("digital_call", 100, 20)]}
CASES = {
    "pair": (PAIR, {}),
    "long-short pair": (PAIR, {"weights": [1.2, -1], "legs": SPREAD}),
    "digital pair": (PAIR, DIGITAL),
    "four": (FOUR, {}),
    "long-short four": (FOUR, {"weights": [0.5, -0.5, 0.5, -0.5], "legs": SPREAD}),
    "digital four": (FOUR, DIGITAL),
    "wild eight": (WILD, {}),
}


def choices_for(scheme, high):
    sigma = np.where(high, scheme.trade.overall.vol_max, scheme.trade.overall.vol_min)
    return np.pad(sigma, [(0, 0)] * (sigma.ndim - 1) + [(0, 1)])


@pytest.mark.parametrize("case", CASES)
def test_martingale_has_mean_zero_only_under_adapted_controls(case):
    scheme, coefficients = fitted(problem(*CASES[case], steps=4))
    rng = np.random.default_rng(3)
    coefficients += rng.normal(0, 0.5, coefficients.shape)
    noise = np.concatenate(list(scheme.noise(rng, 20_000)))
    adapted, peeking = (np.cumsum(noise, axis=1) - noise)[..., ::-1] > 0, noise > 0
    assert standard_errors(walk(scheme, coefficients, noise, choices_for(scheme, adapted))[1]) < 3.5
    assert standard_errors(walk(scheme, coefficients, noise, choices_for(scheme, peeking))[1]) > 8


@pytest.mark.parametrize(
    ("case", "date"), [(case, date) for case in CASES if "pair" in case for date in (0, 3)]
)
@pytest.mark.slow
def test_one_increment_integrates_to_zero(case, date):
    """Far sharper than sampling: one step's noise runs over Sobol's points."""
    scheme, coefficients = fitted(problem(*CASES[case], steps=4))
    coefficients += np.random.default_rng(0).normal(0, 0.2, coefficients.shape)
    points = norm.ppf(qmc.Sobol(2, seed=0).random(2**20))
    controls = Controls.of(np.broadcast_to([0.3, 0.25, 0], (len(points), 1, 3)))
    next_value, noise = (
        scheme.value_functions(coefficients)[date + 1],
        scheme.trade.overall.correlation.mix(points),
    )
    step = scheme.stepper.advance(
        date, next_value, scheme.stepper.starts(len(points)), controls, noise
    )
    assert abs(step.gains.mean()) < 5e-4


@pytest.mark.parametrize("case", ["pair", "four", "long-short four", "wild eight"])
def test_the_adjoint_matches_differences_of_what_hindsight_gains(case):
    """It differentiates the ideal martingale, so it is right only as the steps get short."""
    scheme, coefficients = fitted(problem(*CASES[case], steps=64, training_paths=4096))
    values, rng, date = scheme.value_functions(coefficients), np.random.default_rng(4), 20
    states = scheme.stepper.starts(16) * np.exp(
        0.1 * rng.standard_normal((16, len(scheme.process.spot)))
    )
    controls = Controls.of(choices_for(scheme, rng.random(states.shape) < 0.5))
    next_value = values[date + 1]
    noise = next(scheme.noise(rng, 16))[:, date]

    def step(states):
        return scheme.stepper.advance(date, next_value, states, controls[:, None], noise)

    def value(states):
        taken = step(states)
        return taken.gains[:, 0] + next_value(taken.states[:, 0])

    def gradient(function, states):
        bumps = np.exp(1e-5 * np.eye(states.shape[1]))
        return np.array([function(states * b) - function(states / b) for b in bumps]).T / 2e-5

    after, gains, discounts = (each[:, 0] for each in step(states))
    visit = Visit(date, np.arange(16), states, np.ones(16), controls, after, gains, discounts)
    costates = gradient(next_value, after)
    before, residuals = pull_back(scheme.stepper.martingale, next_value, visit, noise, costates)
    assert np.abs(residuals).max() < 1e-5
    expected = gradient(value, states)
    assert np.abs(before - expected).max() < 0.1 * np.abs(costates - expected).max()


def test_the_sub_baskets_alone_give_a_martingale():
    scheme, coefficients = fitted(problem(WILD, steps=16, degree=3, knots=8))
    chart = scheme.basis.coordinates.chart
    rng = np.random.default_rng(0)
    table = rng.normal(size=coefficients.shape).reshape(16, -1, chart.channels)
    table[..., : len(chart.degrees)] = 0
    assert table.any()
    next_value, paths = scheme.value_functions(table.reshape(16, -1))[4], 200_000
    states = scheme.stepper.starts(paths)
    choices = np.tile(choices_for(scheme, np.ones(8, bool)), (paths, 1, 1))
    noise = scheme.stepper.draws(rng, paths)
    after, gains = scheme.stepper.martingale.step(3, next_value, states, choices, noise)
    assert standard_errors(gains) < 3.5
    left = next_value(after[:, 0]) + gains[:, 0]  # the continuation value, if the model is right
    assert left.std() < 0.2 * gains.std()
    assert standard_errors(next_value(after[:, 0]), next_value(states[:1]).item()) > 8


@pytest.mark.slow
def test_sub_baskets_narrow_the_gap(monkeypatch):
    def gap():
        scheme, coefficients = fitted(problem(WILD, steps=32, degree=2, training_paths=2048))
        followed = scheme.policy(coefficients, np.random.default_rng(0), 32)
        return np.mean(dual_values(scheme, coefficients, 0, 32) - followed)

    with_them = gap()
    monkeypatch.setattr(selection, "_MOST_SUB_BASKETS", 0)
    assert 0 < with_them < gap()


def continuation_values(martingale, date, next_value, states, choices):
    """A control that is offered twice, as if already swept, is only valued."""
    places = places_of(np.arange(len(states)))
    offered = to_tiles(choices.reshape(len(states), 1, -1).repeat(2, axis=1), places)
    inputs = martingale.tiled(date, next_value.pieces, states, places)
    choice = best_controls(*inputs, offered, empty_tiles(0, 1), 0.0, EXACT, True)
    return choice.values[:, 0].ravel()[: len(states)]


@pytest.mark.parametrize("case", ["pair", "four", "long-short four"])
def test_the_policy_beats_random_controls(case):
    scheme, coefficients = fitted(problem(*CASES[case], training_paths=4096))
    next_value, rng = scheme.value_functions(coefficients)[9], np.random.default_rng(0)
    states = scheme.stepper.starts(64) * np.exp(
        0.15 * rng.standard_normal((64, len(scheme.process.spot)))
    )
    chosen, values = scheme.stepper.choose(8, next_value, states)
    others = scheme.process.perturbed(8, rng, np.repeat(chosen.choices[:, None], 200, axis=1))
    tried = continuation_values(
        scheme.stepper.martingale, 8, next_value, states.repeat(200, axis=0), others
    ).reshape(64, 200)
    assert np.mean(np.maximum(tried.max(axis=1) - values, 0)) < 0.01 * np.mean(
        np.ptp(tried, axis=1)
    )


def test_a_missing_matrix_is_slack_for_the_dual():
    """On a wide range, the matrices on hand are not the best in every state."""
    market = FOUR | {"correlation": None, "correlation_min": -0.6, "correlation_max": 0.9}
    scheme, coefficients = fitted(problem(market, steps=4))
    values = scheme.value_functions(coefficients)
    noise = next(scheme.noise(np.random.default_rng(0), 32))
    policy = Sequences.of(scheme.stepper, policy_visits(scheme, values, noise))
    assert np.all(policy.controls.correlation_slack >= 0)
    earned = scheme.policy(coefficients, np.random.default_rng(0), 32)
    assert np.all(policy.values >= earned - 1e-12)
    assert np.any(policy.values > earned + 1e-4)
    again = Sequences.of(
        scheme.stepper,
        list(steps_of(scheme.stepper, values, noise, lambda date, _: policy.controls[:, date])),
    )
    np.testing.assert_allclose(again.values, policy.values)


def dense(assets=60, weights=None, **solver):
    """A sample correlation from few days, so that it is far from having a few factors."""
    rng = np.random.default_rng(1)
    returns, low = (
        rng.normal(size=(assets, 80)) + rng.normal(size=80),
        rng.uniform(0.1, 0.3, assets),
    )
    market = {"vol_min": low, "vol_max": low + rng.uniform(0.05, 0.4, assets)}
    market["correlation"] = np.corrcoef(returns)
    if weights is None:
        contract = {"weights": rng.dirichlet(np.full(assets, 0.3))}
    else:
        contract = {"weights": weights, "legs": SPREAD}
    return fitted(problem(market, contract, **{"steps": 8, "training_paths": 2048} | solver))


def test_a_few_factors_propose_controls_but_the_martingale_has_the_true_mean():
    scheme, coefficients = dense()
    assert scheme.stepper.sketch() is not scheme.stepper
    correlation, rng = scheme.trade.overall.correlation, np.random.default_rng(2)
    coefficients += rng.normal(0, 1, coefficients.shape)
    next_value, paths = scheme.value_functions(coefficients)[4], 100_000
    state = scheme.stepper.starts(1) * np.exp(rng.normal(0, 0.5, len(scheme.process.spot)))
    states, control = (
        state.repeat(paths, axis=0) * 100 / scheme.process.level(3, state),
        scheme.stepper.decide(3, next_value, state),
    )

    def errors(matrix):
        noise = rng.multivariate_normal(0 * scheme.process.spot, matrix, paths)
        controls = control[np.zeros((paths, 1), int)]
        steps = (
            scheme.stepper.advance(3, next_value, states, controls, sign * noise)
            for sign in (1, -1)
        )
        return standard_errors(sum(each.gains for each in steps))

    assert errors(correlation.matrix()) < 3.5
    assert errors(0.8 * correlation.matrix() + 0.2) > 8


def test_the_continuation_value_is_that_of_the_true_matrix():
    """Against the basket's variance from plain products, where the next value is a parabola."""
    scheme, _ = dense()
    process, rng = scheme.process, np.random.default_rng(3)
    knots = scheme.basis.knots[4]
    table = np.zeros((len(knots) - 4, scheme.basis.channels))
    a, b, c = knots[1:-3], knots[2:-2], knots[3:-1]
    table[:, 0] = (a * b + b * c + a * c) / 3  # the spline that is the level squared
    states = scheme.stepper.starts(20) * np.exp(rng.normal(0, 0.5, (20, len(scheme.process.spot))))
    states *= 100 / scheme.process.level(3, states)[:, None]
    controls, values = scheme.stepper.choose(
        3, scheme.basis.value_function(4, table.ravel()), states
    )
    risks = states * process.weights[4] * process.reported(3, controls.choices) / 100

    correlation = scheme.trade.overall.correlation
    # The part of the proxy that moves, which the few factors decide.
    shares = risks @ correlation.factored(4).dense() * risks
    moving = shares.sum(axis=1) ** 2 / np.sum(shares**2 / (states * process.weights[4] / 100), 1)
    moving = np.clip(moving, np.sqrt(process.lengths[3] * shares.sum(axis=1)) / 0.135, 1)

    def expected(matrix):
        variance = process.lengths[3] * np.sum(risks @ matrix * risks, axis=1)
        return 100**2 * (1 + moving**2 * np.expm1(variance / moving**2))

    np.testing.assert_allclose(values, expected(correlation.matrix()), rtol=1e-9)
    assert np.abs(values / expected(correlation.factored(4).dense()) - 1).max() > 1e-5


def test_what_is_found_on_a_sketch_is_valued_exactly():
    scheme, coefficients = dense()
    values, noise = (
        scheme.value_functions(coefficients),
        next(scheme.noise(np.random.default_rng(4), 6)),
    )
    search = hindsight_of(scheme, values, noise)
    found = search.search(policy_visits(scheme, values, noise))
    for each in (found, search.audit(found)):
        exact, sketched = (
            Sequences.of(on, replace(search, stepper=on).replay(each.controls)).values
            for on in (scheme.stepper, scheme.stepper.sketch())
        )
        np.testing.assert_allclose(each.values, exact, atol=1e-10)
        assert np.abs(sketched - exact).max() > 1e-6


def test_a_hedged_basket_is_not_left_to_a_few_factors():
    scheme, _ = dense(weights=np.resize([1 / 30, -1 / 30], 60), steps=4)
    assert scheme.stepper.sketch() is scheme.stepper


@pytest.mark.parametrize(
    "range_", [{}, {"correlation": None, "correlation_min": 0.1, "correlation_max": 0.6}]
)
def test_a_state_does_not_depend_on_its_neighbours_in_a_batch(range_):
    scheme, coefficients = fitted(problem(FOUR | range_, steps=8))
    next_value, rng = scheme.value_functions(coefficients)[5], np.random.default_rng(5)
    states = scheme.stepper.starts(37) * np.exp(0.2 * rng.standard_normal((37, 4)))
    noise = next(scheme.noise(rng, 37))[:, 4]

    def step(rows):
        controls, values = scheme.stepper.choose(4, next_value, states[rows])
        taken = scheme.stepper.advance(4, next_value, states[rows], controls[:, None], noise[rows])
        return np.column_stack(
            [controls.choices, controls.correlation_slack, values, taken.gains, taken.states[:, 0]]
        )

    np.testing.assert_allclose(
        np.vstack([step([at]) for at in range(37)]), step(slice(None)), atol=1e-12
    )
