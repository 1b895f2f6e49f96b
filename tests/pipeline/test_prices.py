"""Prices against closed forms and converged finite differences."""

import math

import numpy as np
import pytest
from scipy.stats import norm

from dualvol import Payoff, Problem
from helpers import CALL_SPREAD_PRICE, assert_holds, black, leg, problem

BUTTERFLY = [leg("call", 90), leg("call", 100, -2), leg("call", 110)]


def call(strike):
    return {"legs": [leg("call", strike)]}


@pytest.mark.parametrize(
    ("market", "contract", "reference"),
    [
        ({}, {}, CALL_SPREAD_PRICE),
        ({}, {"side": "bid"}, 7.8158),
        ({}, {"legs": [leg("digital_call", 100, 100)]}, 64.01),
        (
            {"vol_min": 0.15, "vol_max": 0.25, "rate": 0.1},
            {"maturity": 0.25, "side": "bid", "legs": BUTTERFLY},
            2.2977,  # Pooley, Forsyth and Vetzal (2003)
        ),
        (
            {"assets": 2, "correlation": -0.5},
            {"underlying": "outperformer", "legs": [leg("call", 0.9), leg("call", 1.1, -1)]},
            11.4103,
        ),
        ({"assets": 100, "correlation": 0.5}, {"underlying": "geometric"}, 10.5115),
    ],
)
def test_interval_holds_the_finite_difference_price(price, market, contract, reference):
    result = price(problem(market, contract, steps=32, training_paths=2048))
    assert result.search == "global"
    assert result.lower <= result.upper
    assert_holds(result, reference, width=0.05 * reference)


def test_grid_bounds_hold_the_grids_own_value_and_miss_the_price_without_the_allowance(price):
    digital = problem(contract={"legs": [leg("digital_call", 100, 100)]}, steps=32)
    result = price(digital.with_solver(training_paths=2048, substeps=1))
    assert result.lower - 0.01 < 62.38 < result.upper < 64.01  # 62.38 by dynamic programming
    finer = price(digital.with_solver(training_paths=2048, substeps=16))
    assert finer.grid_value[0] == result.lower
    assert 62.38 + 0.7 * (64.01 - 62.38) < finer.lower < finer.upper
    assert_holds(finer, 64.01, width=0.7 * np.ptp(result.interval.values))


@pytest.mark.parametrize(("side", "vol"), [("ask", 0.2), ("bid", 0.1)])
@pytest.mark.parametrize("spot", [0.01, 100.0, 50_000.0])
def test_convex_payoff_is_black_scholes_at_an_extreme(price, side, vol, spot):
    market = {"spot": spot, "rate": -0.02, "dividend": 0.01}
    result = price(problem(market, call(spot) | {"side": side}, steps=8))
    forward = spot * math.exp(-0.03)
    expected = math.exp(0.02) * black("call", forward, spot, vol)
    assert_holds(result, expected, width=1e-3 * expected)
    delta = math.exp(-0.01) * norm.cdf(-0.03 / vol + vol / 2)
    assert result.delta.item() == pytest.approx(delta, abs=1e-4)


def test_outperformer_is_margrabes_formula(price):
    market = {"spot": [100, 105], "dividend": [0.03, 0.01], "rate": 0.04, "correlation": -0.5}
    result = price(problem(market, call(1.0) | {"underlying": "outperformer"}, steps=8))

    def margrabe(first, second):
        return black("call", second * math.exp(-0.01), first * math.exp(-0.03), math.sqrt(0.12))

    assert_holds(result, margrabe(100, 105), width=0.01)
    deltas = margrabe(100.5, 105) - margrabe(99.5, 105), margrabe(100, 105.5) - margrabe(100, 104.5)
    assert result.delta.values == pytest.approx(deltas, abs=1e-4)


def test_digital_outperformer_pays_cash(price):
    market = {"vol_min": [0.1, 0.3], "vol_max": [0.1, 0.3], "correlation": 0.0, "rate": 0.05}
    result = price(
        problem(market, {"underlying": "outperformer", "legs": [leg("digital_call", 1)]})
    )
    assert_holds(result, math.exp(-0.05) * norm.cdf(-0.04 / math.sqrt(0.1)), width=1e-4)


def test_normal_dynamics_are_bacheliers(price):
    market = {"dynamics": "normal", "spot": [-1, 1], "vol_min": 1, "vol_max": 2, "correlation": 0}
    result = price(problem(market | {"rate": 0.1}, call(0) | {"weights": [1, 1]}, steps=8))
    deviation = math.sqrt(8 * math.expm1(0.2) / 0.2)
    assert_holds(result, math.exp(-0.1) * deviation * norm.pdf(0), width=1e-3)


def test_long_short_basket_is_margrabes_formula(price):
    market = {"spot": [105, 100], "dividend": [0.01, 0.03], "rate": 0.04, "correlation": 0.2}
    result = price(problem(market, call(0) | {"weights": [1, -1]}, training_paths=4096))
    expected = black("call", 105 * math.exp(-0.01), 100 * math.exp(-0.03), math.sqrt(0.064))
    assert result.search == "local"
    assert result.search_gain >= 0
    assert_holds(result, expected, width=0.01 * expected)
    assert result.delta.values @ [105, 100] == pytest.approx(expected, rel=0.02)


def test_basket_matches_plain_monte_carlo(price):
    vols, weights = np.array([0.1, 0.25, 0.4]), np.array([0.5, 0.2, 0.3])
    matrix = np.array([[1, -0.3, 0.5], [-0.3, 1, 0.1], [0.5, 0.1, 1]])
    market = {"vol_min": vols, "vol_max": vols, "correlation": matrix}
    result = price(problem(market, {"weights": weights}, policy_paths=2048, dual_paths=2048))
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(3), matrix, 2_000_000)
    payoffs = np.clip(100 * np.exp(vols * noise - vols**2 / 2) @ weights - 90, 0, 20)
    assert result.time_step_allowance == 0
    assert_holds(result, payoffs.mean(), width=0.02, slack=3 * payoffs.std() / 2e6**0.5)


def test_duplicated_asset_gives_the_one_asset_price(price):
    market = {"assets": 3, "correlation": 1.0, "vol_min": 0.2}
    expected = black("call", 100, 90, 0.2) - black("call", 100, 110, 0.2)
    assert_holds(price(problem(market)), expected, width=1e-3)


def test_short_asset_is_a_put(price):
    result = price(problem(contract=call(-100) | {"weights": -1}, steps=32, training_paths=4096))
    assert_holds(result, black("put", 100, 100, 0.2), width=0.1)


@pytest.mark.parametrize("assets", [1, 3])
class TestOrdinaryExtremes:
    def test_zero_volatility(self, price, assets):
        market = {"assets": assets, "correlation": 0.5, "vol_min": 0, "vol_max": 0, "rate": 0.05}
        assert_holds(price(problem(market)), 100 - 90 * math.exp(-0.05), width=1e-6)

    def test_zero_maturity(self, price, assets):
        result = price(problem({"assets": assets, "correlation": 0.5}, {"maturity": 0}))
        assert_holds(result, 10, width=1e-6)

    def test_zero_lower_volatility_lets_the_bid_of_a_call_be_intrinsic(self, price, assets):
        market = {"assets": assets, "correlation": 0.5, "vol_min": 0}
        assert_holds(price(problem(market, call(95) | {"side": "bid"})), 5, width=0.05)

    def test_far_out_of_the_money(self, price, assets):
        result = price(problem({"assets": assets, "correlation": 0.5}, call(5000)))
        assert_holds(result, 0, width=1e-2, slack=1e-9)

    def test_strike_of_zero(self, price, assets):
        result = price(problem({"assets": assets, "correlation": 0.5}, call(0)))
        assert_holds(result, 100, width=1e-3, slack=1e-6)


def test_poor_regression_widens_the_interval_and_still_holds_the_price(price):
    good, poor = (price(problem(steps=32, knots=knots)) for knots in (None, 4))
    assert poor.upper - poor.lower > 20 * (good.upper - good.lower)
    assert_holds(poor, CALL_SPREAD_PRICE)


def test_poor_basket_regression_widens_the_interval_and_still_holds_the_price(price):
    market, contract = {"assets": 2, "correlation": 0.2}, call(0) | {"weights": [1, -1]}
    good, poor = (price(problem(market, contract, knots=knots)) for knots in (None, 2))
    assert poor.upper - poor.lower > 5 * abs(good.upper - good.lower)
    assert_holds(poor, black("call", 100, 100, math.sqrt(0.064)))


def test_loadings_price_as_their_matrix_does(price):
    loadings = np.array([[0.8, 0.1], [0.5, -0.5], [0.2, 0.7], [0.6, 0.0]])
    matrix = np.where(np.eye(4), 1, loadings @ loadings.T)
    first, second = (price(problem(m)) for m in ({"loadings": loadings}, {"correlation": matrix}))
    assert abs(first.lower - second.lower) < 4 * np.hypot(first.lower_stderr, second.lower_stderr)


@pytest.mark.slow
@pytest.mark.parametrize("assets", [2, 3, 6])
def test_loadings_leave_each_asset_of_a_worst_of_its_own_variance(price, assets):
    """The others are far above the first, so this is a put on the first."""
    market = {"spot": [100] + [1000] * (assets - 1), "vol_min": 0.2, "vol_max": 0.2}
    market["loadings"] = [[0.95]] + [[0.5]] * (assets - 1)
    contract = {"underlying": "min", "legs": [leg("put", 100)]}
    result = price(problem(market, contract, steps=4, policy_paths=4096, dual_paths=256))
    assert_holds(result, black("put", 100, 100, 0.2), width=0.3)


@pytest.mark.slow
def test_loadings_give_a_payoff_the_exchange_options_price(price):
    market = {"spot": [100, 100], "vol_min": [0.3, 0.1], "vol_max": [0.3, 0.1]}
    market["loadings"] = [[0.95], [0.5]]
    payoff = Payoff(lambda prices: np.maximum(prices[:, 0] - prices[:, 1], 0))
    result = price(
        problem(
            market, {"legs": None, "payoff": payoff}, steps=4, policy_paths=4096, dual_paths=256
        )
    )
    deviation = math.sqrt(0.3**2 + 0.1**2 - 2 * 0.95 * 0.5 * 0.3 * 0.1)
    assert_holds(result, black("call", 100, 100, deviation), width=0.4)


def test_zero_lower_volatility_lets_a_butterfly_stay_on_its_peak(price):
    result = price(problem({"vol_min": 0}, {"legs": BUTTERFLY}, training_paths=2048))
    assert result.search == "global"
    assert_holds(result, 10, width=0.2, slack=1e-9)


@pytest.mark.slow
def test_a_spread_at_a_large_variance_keeps_its_narrow_default(price):
    legs = [leg("put", 100), leg("call", 170, -1)]
    tables = problem({"vol_min": 0.8, "vol_max": 1.0}, {"maturity": 5, "legs": legs}).to_dict()
    wide = Problem(tables["market"], tables["contract"])
    reference = price(wide.with_solver(method="pde"))
    value, error = float(reference.regression), float(reference.error_estimate)
    assert_holds(price(wide), value, 0.01 * abs(value), error)
