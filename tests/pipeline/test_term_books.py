"""Continuous barriers, rebates, later payment and games, in books."""

import numpy as np
import pytest

from dualvol import Problem
from game_lattice import game_price
from helpers import assert_holds, black, leg

pytestmark = pytest.mark.slow

MARKET = {"spot": 100, "vol_min": 0.15, "vol_max": 0.25, "rate": 0.02}
SMALL = {"steps": 32, "substeps": 4, "policy_paths": 512, "dual_paths": 32}
CALL = {"maturity": 1, "legs": [leg("call", 100)]}
NOTE = {"dates": 4, "trigger": 1000, "coupon": 0.015, "coupon_barrier": 0, "knock_in": 0.75}
CALLABLE = {
    "maturity": 1,
    "autocall": NOTE | {"knock_in_dates": "continuous", "issuer_call": [0.5]},
}


def barrier(kind, level, **more):
    return CALL | {"fixings": "continuous", "barriers": [{"kind": kind, "level": level, **more}]}


def call(vol):
    return np.exp(-0.02) * black("call", 100 * np.exp(0.02), 100, vol)


def test_a_knock_in_and_a_knock_out_net_to_the_vanilla(price):
    trades = [barrier("up_and_in", 120), barrier("up_and_out", 120)]
    result = price(Problem(MARKET, trades=trades, solver=SMALL))
    assert_holds(result, call(0.25), width=0.05, slack=1e-4)
    value, error = game_price(MARKET | {"vol_min": 0.25}, trades[1])
    assert abs(result.trade_value[1] - value) < 4 * result.trade_stderr[1] + error


def test_rebates_and_payments_follow_each_trades_quantity_and_maturity(price):
    market = MARKET | {"vol_min": 0.2499}
    trades = [
        barrier("up_and_out", 115, rebate=5) | {"quantity": 2, "maturity": 0.5},
        barrier("up_and_out", 120, rebate=3) | {"quantity": -1, "payment": 2},
        {"maturity": 1, "payment": 2, "legs": [{"kind": "cash", "quantity": 7}]},
    ]
    values = [each["quantity"] * game_price(market, each)[0] for each in trades[:2]]
    values.append(7 * np.exp(-0.04))
    result = price(Problem(market, trades=trades, solver=SMALL))
    assert_holds(result, sum(values), width=0.02, slack=0.005)
    assert (abs(result.trade_value - values) < 4 * result.trade_stderr + 0.005).all()


def test_a_game_that_shares_nothing_is_priced_whole(price):
    market = MARKET | {"spot": [100, 100], "correlation": 0.3}
    trades = [CALLABLE | {"assets": [1], "quantity": 2}, CALL | {"assets": [2]}]
    value, error = game_price(MARKET, CALLABLE)
    result = price(Problem(market, trades=trades, solver=SMALL))
    assert_holds(result, 2 * value + call(0.25), width=0.1, slack=2 * error)


@pytest.mark.parametrize("side", ["ask", "bid"])
def test_a_callable_note_beside_a_trade_on_its_asset(price, side):
    """The issuer opposes the ask, and sides with the bid."""
    trades = [CALLABLE, CALL | {"quantity": 0.2}]
    result = price(Problem(MARKET, trades=trades, book={"side": side}, solver=SMALL))
    sign = 1 if side == "ask" else -1
    inner, outer = (sign * result.interval.values)[::sign]
    middle = MARKET | {"vol_min": 0.2, "vol_max": 0.2}
    at_mid = game_price(middle, CALLABLE)[0] + 0.2 * call(0.2)
    apart = game_price(MARKET, CALLABLE | {"side": side})[0] + 0.2 * call(0.2 + 0.05 * sign)
    assert sign * at_mid - 0.1 < inner < outer
    assert outer == pytest.approx(sign * apart, abs=0.15)
    assert any("game" in note for note in result.attrs["notes"]) == (side == "ask")
