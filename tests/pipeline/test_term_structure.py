"""Dates, curves and cash dividends, against independent values."""

import datetime
import json
import math
import re

import numpy as np
import pandas as pd
import pytest

from dualvol import InputError, Problem, open_run
from helpers import CALL_SPREAD, assert_holds, black, leg, planned, problem, trade_of
from monte_carlo import simulated
from term_lattice import lattice_price

TODAY = datetime.date(2027, 1, 4)
CALL, PUT = [leg("call", 100)], [leg("put", 100)]
SIZES = {"steps": 32, "training_paths": None, "policy_paths": 512, "dual_paths": 64}
CURVES = {
    "vol_min": {"until": [0.3, 0.8], "values": [0.2, 0.1]},
    "vol_max": {"until": [0.45, 0.8], "values": [0.35, 0.15]},
    "rate": {"times": [0.2, 0.7], "zero": [0.06, 0.03]},
    "dividend": {"times": [0.6, 2], "zero": [0.0, 0.02]},
    "cash_dividends": [{"time": 0.4, "amount": 4}, {"time": 1, "amount": 2}],
}
CERTAIN = CURVES | {"spot": 100, "vol_min": CURVES["vol_max"]}
PAIR = {"spot": [100, 95], "cash_dividends": [{"time": 0.4, "amount": 7, "asset": 2}]}


def day(number):
    return TODAY + datetime.timedelta(number)


def paying(time, amount):
    return {"cash_dividends": [{"time": time, "amount": amount}]}


def test_dates_are_days_over_365_and_survive_a_round_trip():
    def tables(at):
        market = {
            "rate": {"times": [at(73), at(400)], "zero": [0.05, 0.03]},
            "vol_max": {"until": [at(146), at(365)], "values": [0.3, 0.2]},
            **paying(at(219), 2),
        }
        legs = [leg("call", 100), leg("put", 90, maturity=at(292))]
        terms = {"observe": "average", "fixings": [at(73), at(365)], "exercise": [at(146)]}
        return market | {"date": TODAY}, terms | {"maturity": at(365), "legs": legs}

    dated, in_years = (problem(*tables(at)) for at in (day, lambda days: days / 365))
    assert dated.to_dict() == in_years.to_dict()
    assert Problem(**json.loads(json.dumps(dated.to_dict()))).to_dict() == dated.to_dict()
    assert trade_of(dated).contract.dates == pytest.approx([0.2, 0.4, 0.8, 1])


def test_the_log_discount_is_linear_from_zero_and_the_last_forward_goes_on():
    market = trade_of(problem(CURVES, {"maturity": 2})).market
    last = (0.7 * 0.03 - 0.2 * 0.06) / 0.5
    for time, total in ((0.1, 0.006), (0.45, 0.012 + 0.25 * last), (2, 0.021 + 1.3 * last)):
        assert market.discount(time) == pytest.approx(math.exp(-total))


def test_every_breakpoint_is_on_every_grid():
    for grid in planned(problem(CURVES)).grids:
        assert {0.2, 0.3, 0.4, 0.45, 0.6} <= set(grid.scheme.times)


def test_a_call_takes_the_highest_total_variance_even_after_a_still_period(price):
    high = {"until": [0.25, 0.5, 1], "values": [0.4, 0.0, 0.2]}
    result = price(problem({"vol_min": 0, "vol_max": high}, {"legs": CALL}, **SIZES))
    assert_holds(result, black("call", 100, 100, 0.06**0.5), width=0.02)


@pytest.mark.parametrize("side", ["ask", "bid"])
@pytest.mark.parametrize("method", ["tight", "pde"])
def test_a_spread_on_curves_matches_the_lattice(price, method, side):
    priced = problem(CURVES, {"side": side}, **SIZES | {"method": method})
    value, error = lattice_price(
        CURVES | {"spot": 100}, {"maturity": 1, "legs": CALL_SPREAD, "side": side}
    )
    assert_holds(price(priced), value, width=0.2, slack=error)


@pytest.mark.slow
@pytest.mark.parametrize("underlying", ["basket", "max"])
@pytest.mark.exhaustive
def test_the_pde_takes_curves_and_dividends_on_two_assets(price, underlying):
    market = CURVES | PAIR | {"correlation_min": 0.1, "correlation_max": 0.4}
    contract = {"maturity": 1, "legs": CALL_SPREAD, "underlying": underlying}
    value, error = lattice_price(market, contract)
    assert_holds(price(Problem(market, contract, {"method": "pde"})), value, 0.2, error)


@pytest.mark.parametrize("time", [0, 0.5, 1])
def test_a_call_is_exercised_just_before_a_dividend_that_takes_all(price, time):
    market, contract = paying(time, 1000), {"legs": [leg("call", 95)], "exercise": "american"}
    value = black("call", 100, 95, 0.2 * time**0.5) if time else 5
    assert_holds(price(problem(market, contract, **SIZES)), value, width=0.05, slack=1e-9)


@pytest.mark.parametrize("underlying", ["basket", pytest.param("min", marks=pytest.mark.slow)])
def test_a_price_drops_to_no_less_than_zero(price, underlying):
    market = {"assets": 2, "correlation": 0.3, "vol_min": 0.2}
    market["cash_dividends"] = [{"time": 0.5, "amount": 1000, "asset": 1}]
    contract = {"underlying": underlying, "legs": [leg("put", 50)]}
    value = 50 if underlying == "min" else black("put", 50, 50, 0.2)
    result = price(problem(market, contract, **SIZES | {"dual_paths": 512}))
    assert_holds(result, value, width=1.5, slack=1e-9)


@pytest.mark.parametrize(
    ("market", "contract"),
    [
        ({"spot": [100, 95, 80], "correlation": 0.4}, {"weights": [1, -0.5, 0.6]}),
        ({"dynamics": "normal", "vol_min": 25, "vol_max": 25, "correlation": 0.2}, {}),
        ({"correlation": 0.4}, {"underlying": "min"}),
    ],
)
def test_several_assets_match_plain_simulation(price, market, contract):
    market, contract = CERTAIN | PAIR | market, {"maturity": 1, "legs": CALL_SPREAD} | contract
    found = simulated(market, contract)
    result = price(Problem(market, contract, {"policy_paths": 512, "dual_paths": 512}))
    assert_holds(result, found.value, width=0.1, slack=3 * found.stderr)


@pytest.mark.parametrize("method", ["tight", "pde"])
def test_credit_discounts_a_positive_value_on_curves(price, method):
    contract, credit = {"maturity": 1, "legs": CALL}, {"intensity": 0.2, "recovery": 0.4}
    found = simulated(CERTAIN, contract, loss_rate=0.12)
    result = price(problem(CERTAIN, contract, credit, **SIZES | {"method": method}))
    assert_holds(result, found.value, width=0.05, slack=3 * found.stderr)


def test_analysis_follows_the_curves_and_the_dividends(price, tmp_path):
    result = price(problem(CERTAIN | {"date": TODAY}, {"legs": CALL}, **SIZES), tmp_path)
    run = open_run(tmp_path)
    assert float(run.evaluate().value) == pytest.approx(float(result.lower), abs=1e-3)
    later = run.evaluate(day(219), spot=105)  # 0.6 years, from when one dividend is left
    forward = 105 * math.exp(0.4 * (0.018 - 0.04 / 1.4))
    assert float(later.value) == pytest.approx(
        math.exp(-0.4 * 0.018) * black("call", forward, 102, 0.15 * 0.4**0.5), abs=2e-3
    )
    assert later.volatility.item() == pytest.approx(0.15)


def test_a_hedge_earns_the_dividends_on_what_it_holds(price, tmp_path):
    market = {"vol_min": 0.2, "rate": CURVES["rate"]} | paying(0.4, 10)
    price(problem(market, {"legs": [leg("forward", 100)]}, **SIZES), tmp_path)
    run = open_run(tmp_path)
    assert np.abs(run.hedge(0.2, paths=20).profit).max() < 1e-3
    history = pd.DataFrame({"asset 1": [100, 108, 97, 103]}, index=[0, 0.3, 0.4, 1])
    assert abs(float(run.hedge(history=history).profit)) < 1e-3


@pytest.mark.parametrize(
    ("market", "contract", "message"),
    [
        ({}, {"maturity": day(9)}, "contract.maturity: 2027-01-13 is a date, so market.date must"),
        ({"date": TODAY}, {"maturity": day(-1)}, "contract.maturity: 2027-01-03 is before today"),
        (paying(-0.01, 1), {}, "cash_dividends[1].time: must be between 0"),
        (
            {"date": TODAY},
            {"exercise": [day(5), day(-5)]},
            "exercise, entry 2: 2026-12-30 is before",
        ),
        ({"date": "2027-02-30"}, {}, "market.date: '2027-02-30' is not a date"),
        ({"date": 2027}, {}, "market.date: expected a date"),
        ({"rate": {"times": [2, 1], "zero": [0, 0]}}, {}, "rate.times: entry 2, 1, is not after"),
        ({"rate": {"times": [1, 2], "zero": [0]}}, {}, "market.rate.zero: has 1 entries, but"),
        ({"rate": {"times": [1], "zero": [3]}}, {}, "market.rate.zero: entry 1 must be in [-1, 1]"),
        ({"rate": {"time": [1], "zero": [0]}}, {}, "did you mean 'times'?"),
        (
            {"vol_min": {"until": [0.5, 1], "values": [0.1, 0.3]}},
            {},
            "market.vol_min: must be at most market.vol_max from 0.5 years on",
        ),
        (paying(0.5, -1), {}, "market.cash_dividends[1].amount: must be"),
        (paying(0.5, 1) | {"assets": 2, "correlation": 0}, {}, "cash_dividends[1].asset: required"),
    ],
)
def test_refusals(market, contract, message):
    with pytest.raises(InputError, match=re.escape(message)):
        problem(market, contract)


def test_the_papers_method_refuses_a_market_that_changes(price):
    with pytest.raises(InputError, match=r"solver\.method"):
        price(problem(CURVES, method="paper"))
