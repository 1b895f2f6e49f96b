"""The regression's errors do not grow from date to date, and idle legs do not shape it."""

import numpy as np
import pytest

from dualvol import Problem
from dualvol_engine.bases.running.tensor import Axis
from dualvol_engine.numerics.splines.basis import curve, fit, normal_equations
from dualvol_engine.numerics.splines.penalty import StateAxis
from helpers import assert_holds, black, leg, planned, problem
from random_trades import cash, random_trade, with_legs

ASIAN = {"maturity": 1, "observe": "average", "fixings": 4, "legs": [leg("call", 100)]}
BAND = {"spot": 100, "vol_min": 0.12, "vol_max": 0.2}
ASIAN_PRICE = 5.457  # within 5e-4, by Sobol's points at vol_max, since it is convex
IDLE = {  # legs, and their worth
    "worthless": ([leg("put", 1)], 0),
    "constant": (cash(95, apart=95), 95),
    "linear": ([leg("forward", 3, 2)], 194),
}
SMALL = {"steps": 16, "policy_paths": 256, "dual_paths": 16}


def test_a_plane_is_fitted_exactly_even_where_there_are_no_samples():
    rng = np.random.default_rng(0)
    knots, state_knots = (np.pad(np.geomspace(10, 300, n), 3, mode="edge") for n in (20, 9))
    u = rng.uniform(40, 200, 2000)
    z, axis = u * rng.uniform(0.7, 0.8, len(u)), Axis(state_knots)
    equations = normal_equations(knots, u, axis.design(z), 95 + 3 * u - z)
    found = fit(equations, knots, axes=[StateAxis(axis.size, state_knots)])
    far, pieces = np.array([15.0, 280.0]), curve(knots, found.coefficients)
    values = pieces.powers[1:, :, 0] @ axis.design(far).T
    assert values == pytest.approx(95 + 3 * pieces.breaks[:, None] - far, abs=0.5)


@pytest.mark.parametrize("idle", IDLE)
def test_an_idle_leg_changes_no_knot(idle):
    legs, _ = IDLE[idle]
    plain, padded = (
        planned(Problem(BAND, each, SMALL)).scheme for each in (ASIAN, with_legs(ASIAN, *legs))
    )
    for name in ("chart_knots", "state_knots"):
        np.testing.assert_array_equal(plain.design.arrays[name], padded.design.arrays[name])


def test_a_far_leg_changes_no_knot_of_a_bermudan_on_a_basket():
    market = BAND | {"assets": 3, "correlation": 0.3}
    put = {"maturity": 1, "legs": [leg("put", 100)], "exercise": [0.5, 1]}
    plain, padded = (
        planned(Problem(market, each, SMALL)).scheme.design.arrays["knots"]
        for each in (put, with_legs(put, leg("put", 1e-3)))
    )
    np.testing.assert_array_equal(plain, padded)


@pytest.mark.slow
def test_an_idle_leg_adds_its_worth_and_no_width(price):
    width = np.ptp(price(Problem(BAND, ASIAN, SMALL)).interval.values)
    assert width < 0.002
    for legs, worth in IDLE.values():
        result = price(Problem(BAND, with_legs(ASIAN, *legs), SMALL))
        assert_holds(result, ASIAN_PRICE + worth, width=1.02 * width, slack=5e-4)


def test_an_average_of_one_fixing_that_is_paid_later_is_black_scholes(price):
    market = {"spot": 80, "vol_min": 0.22, "vol_max": 0.22, "rate": 0.03, "dividend": 0.05}
    contract = {"maturity": 1.01, "observe": "average", "fixings": [1], "legs": [leg("call", 85)]}
    value = np.exp(-0.03 * 1.01) * black("call", 80 * np.exp(-0.02), 85, 0.22)
    assert_holds(price(Problem(market, contract)), value, width=1e-8, slack=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["basket average", "geometric average", "best-of four"])
def test_the_residual_does_not_grow_from_date_to_date(price, kind):
    """One of the assets has a band of about 15% to 80%."""
    market, contract, _ = random_trade(kind, seed=0)
    solver = {"steps": 40, "policy_paths": 64, "dual_paths": 16}
    residuals = price(Problem(market, contract, solver)).regression_residual.values
    assert residuals[:10].max() < 3 * residuals[-20:].max()


def test_a_far_kink_is_still_paid():
    scheme = planned(problem(contract={"legs": [leg("call", 100), leg("put", 1, 5)]})).scheme
    assert scheme.basis.knots[0][0] > 10
    states = np.array([[0.5], [50.0], [120.0]])
    assert scheme.stepper.payoff(states) == pytest.approx([2.5, 0, 20])
    assert scheme.values(scheme.steps, None, states) == pytest.approx([2.5, 0, 20])
