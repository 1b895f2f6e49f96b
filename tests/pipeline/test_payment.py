"""Cash legs, and payment after the amounts are fixed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dualvol import InputError, Payoff, Problem
from dualvol_engine.contracts.legs import LEG_SHAPES, Leg, legs_pay, positive_part
from helpers import assert_holds, black, leg, problem

MARKET = {"spot": 100, "vol_min": 0.2, "vol_max": 0.2, "rate": 0.05}
CURVE = {"times": [1, 2], "zero": [0.05, 0.08]}
CASH = {"kind": "cash", "quantity": 100}
CALL = np.exp(-0.05) * black("call", 100 * np.exp(0.05), 100, 0.2)
PUT = np.exp(-0.05) * black("put", 100 * np.exp(0.05), 100, 0.2)
NOTE = {"initial": 100, "dates": 4, "coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.7}


def priced(price, contract, credit=None, **market):
    solver = {"steps": 8, "policy_paths": 64, "dual_paths": 32}
    return price(Problem(MARKET | market, {"maturity": 1} | contract, solver, credit))


def test_a_reverse_convertible_is_cash_less_a_put_and_is_discounted_from_its_payment(price):
    result = priced(price, {"legs": [CASH, leg("put", 100, -1)], "payment": 2}, rate=CURVE)
    assert_holds(result, (100 * np.exp(-0.05) - PUT) * np.exp(-0.11), width=1e-5, slack=1e-7)


def test_what_expires_today_can_still_be_paid_later(price):
    result = priced(price, {"maturity": 0, "legs": [leg("call", 90)], "payment": 1})
    assert_holds(result, 10 * np.exp(-0.05), width=1e-8)


def test_a_note_that_pays_later(price):
    note = NOTE | {"memory": True, "payment_dates": [0.27, 0.52, 0.77, 1.02]}
    result = priced(price, {"autocall": note}, spot=97, vol_min=0.25, vol_max=0.25, rate=0.03)
    assert_holds(result, 98.9883, width=1e-3, slack=1e-3)  # by finite differences


@pytest.mark.slow
def test_exercise_is_paid_at_the_payment_too(price):
    """There is then no interest to gain by exercising a put early, with no drift."""
    contract = {"legs": [leg("put", 100)], "exercise": [0.25, 0.5], "payment": 2}
    result = priced(price, contract, dividend=0.05)
    assert_holds(result, np.exp(-0.1) * black("put", 100, 100, 0.2), width=1e-3, slack=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("quantity", [1, -1])
def test_default_goes_on_until_the_payment_of_what_the_holder_is_owed(price, quantity):
    contract = {"legs": [leg("call", 100, quantity)], "payment": 1.5}
    result = priced(price, contract, {"intensity": 0.1})
    expected = quantity * CALL * np.exp(-0.025 - 0.15 * (quantity > 0))
    assert_holds(result, expected, width=1e-3, slack=1e-5)


@pytest.mark.slow
def test_a_users_payoff_is_deferred(price):
    payoff = Payoff(lambda prices: np.maximum(prices[:, 0] - 100, 0))
    assert_holds(priced(price, {"payoff": payoff, "payment": 3}), CALL * np.exp(-0.1), width=0.05)


@given(
    st.lists(
        st.builds(
            Leg,
            st.sampled_from(list(LEG_SHAPES)),
            st.integers(80, 120).map(float),
            st.sampled_from([-7.0, -1.0, 0.5, 1.0, 3.0]),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_the_positive_part_of_any_legs_is_legs(legs):
    levels = np.append(np.linspace(-500, 900, 997), np.arange(80.0, 121))
    expected = np.maximum(legs_pay(legs, levels), 0)
    np.testing.assert_allclose(legs_pay(positive_part(legs), levels), expected, atol=1e-8)


def note(**changes):
    return {"legs": None, "autocall": NOTE | changes}


OUT = {"kind": "up_and_out", "level": 130}


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        ({"payment": 0.9}, r"contract.payment: must be between the maturity, 1, and"),
        (note() | {"payment": 2}, "contract.payment: a note has one for each date"),
        (note(payment_dates=[0.3, 0.4, 0.8, 1]), "entry 2, 0.4, is before its observation, 0.5"),
        (note(payment_dates=[1]), "payment_dates: has 1 entries, but there are 4 dates"),
        (note(issuer_call=[0.3]), r"issuer_call: entry 1, 0.3, is not among .*nearest is 0.25"),
        (note(final_coupon=15), "final_coupon: must be a fraction"),
        (note(knock_in_dates="daily"), "knock_in_dates: expected .*'continuous', not 'daily'"),
        ({"legs": [{"kind": "coupon"}]}, r"legs\[1\].kind: unknown value 'coupon'"),
        ({"legs": [{"kind": "cash"}]}, r"legs\[1\].quantity: required"),
        ({"legs": [CASH | {"strike": 5}]}, r"legs\[1\].strike: a cash leg has none"),
        ({"fixings": "continuous", "observe": "maximum"}, "goes only with contract.barriers"),
        ({"fixings": 4, "barriers": [OUT | {"rebate": -1}]}, r"rebate: must be at least 0"),
        (
            {"fixings": 4, "barriers": [{"kind": "up_and_in", "level": 130, "rebate": 1}]},
            r"barriers\[1\].rebate: is paid on a knock-out",
        ),
    ],
)
def test_bad_terms_name_their_key(contract, message):
    with pytest.raises(InputError, match=message):
        problem({}, contract)


def test_amounts_that_default_would_net_before_their_payment_are_refused():
    legs = [leg("call", 100, maturity=0.5), leg("call", 100, -1)]
    with pytest.raises(InputError, match=r"contract.payment: with credit"):
        problem({}, {"legs": legs, "payment": 1.1}, {"intensity": 0.1})
