"""Games, in which exercise or default pulls against the model."""

import numpy as np
import pytest

from dualvol import Problem
from dualvol.problem.spec import spec_of
from game_lattice import game_price
from helpers import assert_holds, dual_values, fitted, leg, problem, standard_errors
from random_games import KINDS, random_game

MARKET = {"spot": 100, "vol_min": 0.15, "vol_max": 0.35, "rate": 0.04}
SPREAD = {"maturity": 1, "legs": [leg("put", 102), leg("put", 85, -0.5)]}
AMERICAN_BID = SPREAD | {"side": "bid", "exercise": "american"}
CREDIT = {"intensity": 0.2, "recovery": 0.25}
CALLABLE = {"dates": 4, "trigger": 1000, "coupon": 0.02, "coupon_barrier": 0, "knock_in": 0.65}
CALLABLE["issuer_call"] = [0.25, 0.5, 0.75]
SMALL = {"steps": 32, "substeps": 4, "policy_paths": 256, "dual_paths": 32}


@pytest.mark.parametrize(
    ("contract", "credit", "sign", "is_game"),
    [
        ({"exercise": "american"}, None, 1, False),
        ({"exercise": "american", "side": "bid"}, None, -1, True),
        ({"exercise": [0.5]}, CREDIT, 1, True),
        ({}, CREDIT, 1, True),
        ({"side": "bid"}, CREDIT, -1, False),
        ({"legs": None, "autocall": CALLABLE}, None, 1, True),
        ({"legs": None, "autocall": CALLABLE, "side": "bid"}, CREDIT, -1, False),
    ],
)
def test_the_model_leads_and_whoever_pulls_the_other_way_opposes(contract, credit, sign, is_game):
    spec = spec_of(problem({}, contract, credit))
    assert (spec.sign, spec.is_game) == (sign, is_game)


def test_the_bid_of_an_american_spread(price):
    result = price(Problem(MARKET, AMERICAN_BID, SMALL))
    assert_holds(result, 5.5, width=0.06)  # by finite differences, to 0.0003
    assert result.attrs["search"] == "global"
    assert result.policy_allowance > 0


@pytest.mark.parametrize("rule", ["never", "at once"])
def test_a_poor_rule_of_exercise_only_widens_a_games_bounds(rule):
    """Following the fitted exercise as well would bound nothing: it errs the wrong way."""
    dates = {"exercise": [0.25, 0.5, 0.75]}
    value, error = game_price(MARKET, AMERICAN_BID | dates)
    scheme, coefficients = fitted(Problem(MARKET, AMERICAN_BID | dates, SMALL))
    good = scheme.opposed_policy(coefficients, np.random.default_rng(0), 512)
    scheme.stepper.stop_where_better = lambda controls, **_: controls.survival.fill(rule == "never")
    opposed = scheme.opposed_policy(coefficients, np.random.default_rng(0), 512)
    followed = scheme.policy(coefficients, np.random.default_rng(0), 512)
    np.testing.assert_allclose(opposed, good, atol=1e-9)
    assert -opposed.mean() > value - error
    assert -followed.mean() < value - error and standard_errors(-followed, value) > 5


@pytest.mark.slow
def test_the_opponents_rule_never_sees_the_noise():
    market = MARKET | {"spot": [100, 100, 100], "correlation": 0.4}
    scheme, coefficients = fitted(Problem(market, AMERICAN_BID, SMALL | {"steps": 8}))
    rng = np.random.default_rng(0)
    states = rng.uniform(70, 110, (256, 3))
    value = scheme.value_functions(coefficients)[5]
    usual = scheme.stepper.decide(4, value, states)
    steered = scheme.stepper.decide(4, value, states, 50 * rng.standard_normal((256, 3)))
    assert 0 < usual.survival.mean() < 1
    assert (usual.choices != steered.choices).any()
    np.testing.assert_array_equal(steered.survival, usual.survival)
    held = scheme.opposed_policy(coefficients, rng, 4096)
    assert standard_errors(dual_values(scheme, coefficients, 1, 32), held.mean()) < 4


@pytest.mark.slow
@pytest.mark.parametrize("number", range(2 * len(KINDS)), ids=lambda n: f"{KINDS[n % len(KINDS)]}")
def test_random_games_and_continuous_barriers_hold_an_independent_price(price, number):
    market, contract, credit = random_game(
        np.random.default_rng([7, number]), KINDS[number % len(KINDS)]
    )
    value, error = game_price(market, contract, credit)
    result = price(Problem(market, contract, SMALL | {"steps": 48}, credit))
    assert_holds(result, value, width=0.2 * abs(value) + 0.1, slack=error)


@pytest.mark.slow
def test_an_issuer_callable_note_at_default_settings(price):
    market = {"spot": 100, "vol_min": 0.2, "vol_max": 0.3, "rate": 0.03, "dividend": 0.02}
    note = CALLABLE | {"dates": 8, "issuer_call": [k / 4 for k in range(1, 8)]}
    result = price(Problem(market, {"maturity": 2, "autocall": note}))
    assert_holds(result, 101.1355, width=0.03, slack=0.0015)
    assert result.ending_probability[:-1].sum() > 0.3  # it has no trigger in reach


@pytest.mark.slow
@pytest.mark.parametrize("underlying", ["basket", "min"])
def test_a_duplicated_asset_gives_the_one_asset_game(price, underlying):
    market = MARKET | {"vol_min": 0.3, "vol_max": 0.3}
    contract = {"maturity": 1, "autocall": CALLABLE | {"knock_in_dates": "continuous"}}
    value, error = game_price(market, contract)
    twins = market | {"spot": [100, 100], "correlation": 1.0}
    solver = {"steps": 16, "policy_paths": 1024, "dual_paths": 1024}
    result = price(Problem(twins, contract | {"underlying": underlying}, solver))
    assert_holds(result, value, width=0.5, slack=error)


@pytest.mark.slow
def test_finite_differences_solve_the_ask_with_credit(price):
    contract = {"maturity": 1, "legs": [leg("call", 100), leg("put", 95, -1)]}
    value, error = game_price(MARKET, contract, CREDIT)
    assert_holds(price(Problem(MARKET, contract, {"method": "pde"}, CREDIT)), value, 0.01, error)
