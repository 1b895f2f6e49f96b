"""Contracts on an edge: at an exercise boundary, at a level, or at a singular correlation."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from dualvol import Payoff, Problem, open_run
from dualvol.passes.bounds import policy_summary
from dualvol.results.dataset import NO_CONVERGENCE
from helpers import ONE_ASSET, assert_holds, black, fitted, leg, planned, problem, regress

AMERICAN_PUT = {"maturity": 10, "exercise": "american", "legs": [leg("put", 100)]}
NEAR_BOUNDARY = {"spot": 82, "rate": 0.08}
NEAR_BOUNDARY_PRICE = 18.090  # by finite differences, to 0.002
BUTTERFLY = [leg("call", 90), leg("call", 100, -2), leg("call", 110)]


@pytest.mark.slow
@pytest.mark.parametrize("steps", [16, 64])
def test_an_american_that_every_grid_exercises_today_still_gets_an_allowance(price, steps):
    result = price(problem(NEAR_BOUNDARY, AMERICAN_PUT, steps=steps, training_paths=2048))
    assert result.grid_value.values == pytest.approx(18)
    assert_holds(result, NEAR_BOUNDARY_PRICE, width=0.1 * 18 * 16 / steps)


@pytest.mark.slow
def test_a_tolerance_is_not_met_by_grids_that_all_exercise_today(price):
    result = price(Problem(ONE_ASSET | NEAR_BOUNDARY, AMERICAN_PUT, {"tolerance": "0.3%"}))
    assert result.tolerance["met"]
    assert_holds(result, NEAR_BOUNDARY_PRICE, width=0.003 * 18.12, slack=0.002)


def test_an_american_beside_its_peak_can_wait_for_it(price):
    """A tenth from the peak of 10, it gets there before it is 10 away 99 times in 100."""
    contract = {"exercise": "american", "legs": BUTTERFLY}
    result = price(problem({"spot": 99.9, "vol_min": 0.2}, contract))
    assert result.grid_value.values == pytest.approx(9.9)
    assert 9.95 < result.interval.values[1] <= 10 + 1e-9


def test_an_american_that_drifts_over_its_peak_between_shared_dates(price):
    time = 0.52  # the best date is 0.5 on each of the grids
    market = {"spot": 100 * math.exp(-0.1 * time), "vol_min": 0, "vol_max": 0, "rate": 0.1}
    result = price(problem(market, {"exercise": "american", "legs": BUTTERFLY}))
    assert np.ptp(result.grid_value.values) < 1e-9
    assert_holds(result, 10 * math.exp(-0.1 * time), width=0.7)


def test_grids_that_do_not_converge_are_reported_and_meet_no_tolerance(price, monkeypatch):
    monkeypatch.setattr("dualvol_engine.schemes.allowance._GROWING_RATIO", 3.0)
    result = price(problem(tolerance=10, budget=3))
    assert NO_CONVERGENCE in result.notes
    assert result.steps > 16
    assert not result.tolerance["met"]


def test_a_range_in_which_every_matrix_is_singular(price):
    """The first two assets are one, so the underlying is S₁S₃ with a correlation of up to 0.8."""
    low, high = ([[1, 1, end], [1, 1, end], [end, end, 1]] for end in (0, 0.8))
    market = {"vol_min": 0.2, "correlation_min": low, "correlation_max": high}
    contract = {"underlying": "geometric", "weights": [1.5, -0.5, 1], "legs": [leg("call", 1e4)]}
    expected = black("call", 1e4 * math.exp(0.8 * 0.04), 1e4, math.sqrt(0.08 * 1.8))
    assert expected == pytest.approx(1697.27, abs=0.01)
    assert_holds(price(problem(market, contract, steps=8)), expected, width=1e-3 * expected)


def test_a_users_payoff_gets_the_matrix_that_its_cross_gammas_ask_for(price):
    """The variance of log(S₁S₂/S₃) is largest with ρ₁₂ = 0.5 and the others at zero."""

    def logarithm(prices):
        return np.log(prices / 100) @ [1, 1, -1]

    payoff = Payoff(lambda prices: np.maximum(logarithm(prices) + 0.02, 0), features=logarithm)
    market = {"assets": 3, "vol_min": 0.2, "correlation_min": 0, "correlation_max": 0.5}
    result = price(problem(market, {"legs": None, "payoff": payoff}, steps=8))
    assert_holds(result, 0.4 * norm.pdf(0), width=0.006)


@pytest.mark.slow
def test_a_long_short_basket_gets_the_matrix_of_most_variance(price):
    market = {"assets": 3, "vol_min": 0.2, "correlation_min": 0, "correlation_max": 0.5}
    contract = {"weights": [1, 1, -1], "legs": [leg("call", 100)]}
    result = price(problem(market, contract, training_paths=4096, policy_paths=1024, dual_paths=64))
    matrix = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), matrix, 2_000_000)
    paid = np.maximum(100 * np.exp(0.2 * noise - 0.02) @ [1, 1, -1] - 100, 0)
    assert_holds(result, paid.mean(), width=0.2, slack=3 * paid.std() / 2e6**0.5)


@pytest.mark.parametrize("assets", [3, 6, 7])
@pytest.mark.parametrize(("kind", "expected"), [("up_and_in", 100), ("down_and_out", 0)])
def test_a_basket_at_its_barrier_today_has_touched_it(price, assets, kind, expected):
    barriers = [{"kind": kind, "level": 100}]
    contract = {"fixings": [0, 1], "barriers": barriers, "legs": [leg("forward", 0)]}
    result = price(problem({"assets": assets, "correlation": 0.5}, contract, steps=4, knots=16))
    assert_holds(result, expected, width=0.1, slack=1e-9)
    assert result.delta.values == pytest.approx(expected / 100 / assets, abs=2e-3)


@pytest.mark.parametrize("underlying", ["basket", "geometric", "min"])
@pytest.mark.parametrize("assets", [3, 7])
def test_a_digital_at_its_strike_at_expiry_pays(price, underlying, assets):
    legs = [leg("digital_call", 100, 5), leg("digital_put", 100, 2), leg("put", 100, 3)]
    contract = {"maturity": 0, "underlying": underlying, "legs": legs}
    result = price(problem({"assets": assets, "correlation": 0.5}, contract, steps=None))
    assert_holds(result, 5, width=1e-9, slack=1e-11)
    assert np.all(np.abs(result.delta) <= 1e-6)


@pytest.mark.parametrize("still", [{"maturity": 0}, {}])
def test_a_best_of_that_cannot_move_has_the_payoffs_delta(price, still):
    market = {"spot": [105, 100], "correlation": 0.3} | (
        {} if still else {"vol_min": 0, "vol_max": 0}
    )
    result = price(problem(market, {"underlying": "max", "legs": [leg("call", 100)], **still}))
    assert_holds(result, 5, width=1e-9, slack=1e-11)
    assert result.delta.values == pytest.approx([1, 0], abs=1e-6)


def test_a_barrier_knocked_out_today_has_no_delta_in_its_result_or_its_store(price, tmp_path):
    barriers = [{"kind": "up_and_out", "level": 100}]
    contract = {"fixings": [0, 0.5, 1], "barriers": barriers, "legs": [leg("put", 100)]}
    result = price(problem(contract=contract, steps=4, training_paths=4096), tmp_path)
    assert_holds(result, 0, width=1e-3, slack=1e-9)
    assert result.delta.item() == pytest.approx(0, abs=1e-4)
    assert open_run(tmp_path).evaluate().delta.item() == pytest.approx(0, abs=1e-3)


def test_the_share_that_exercises_early_is_sampled_closely():
    market = {"spot": 100, "vol_min": 0.2, "vol_max": 0.2, "rate": 0.08}
    plan = planned(problem(market, {"exercise": "american", "legs": [leg("put", 100)]}))
    coefficients = [regress(grid.scheme) for grid in plan.grids]
    summary, _ = policy_summary(SimpleNamespace(plan=plan), coefficients)
    many = plan.scheme.trace(coefficients[0], np.random.default_rng(1), 8000).underlying
    share = np.isnan(many[:, -1]).mean()
    assert 0.2 < share < 0.8
    assert summary.exercised_early == pytest.approx(share, abs=3.5 * 0.5 / 512**0.5)
    assert summary.exercised_early * 8 % 1  # as no share of the eight displayed paths could be


def test_exercise_just_before_a_dividend_is_not_counted_as_early():
    """It is the only time that a call with no yield is exercised, and every grid has it."""
    market = {"vol_min": 0.2, "rate": 0.03, "cash_dividends": [{"time": 0.9, "amount": 5}]}
    contract = {"exercise": "american", "legs": [leg("call", 100)]}
    scheme, coefficients = fitted(problem(market, contract))
    dates = scheme.endings(coefficients, np.random.default_rng(0), 512).dates
    assert np.mean(dates < scheme.steps) > 0.3
    assert scheme.early_exercise(coefficients, np.random.default_rng(0), 512) < 0.01
