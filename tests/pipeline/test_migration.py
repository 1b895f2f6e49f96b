"""Problems in stores of format 2 that today are refused, or read in another way."""

import copy

import pytest

from dualvol import Problem
from dualvol.problem.migration import from_format_2
from helpers import leg

MARKET = {"spot": [100.0], "vol_min": [0.2], "vol_max": [0.2], "date": "2026-12-28"}
SOLVER = {"steps": 4, "policy_paths": 64, "dual_paths": 16}
SWAP = {
    "maturity": 0.5,
    "observe": "variance",
    "past_fixings": [96.0, 108.0, 91.0],
    "legs": [leg("forward", 0.0)],
}
NOTE = {"dates": [0.5, 1.0], "coupon_barrier": [0.8, 0.8], "memory": True, "missed_coupons": 2}


def tables(contract):
    return {"market": MARKET, "contract": contract, "solver": SOLVER}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "released"),
    [
        (SWAP | {"fixings": [0.1]}, (0.18576014, 0.18576053)),
        (SWAP | {"fixings": [0.3, 0.35, 0.5]}, (0.10130939, 0.10145697)),
        (SWAP | {"fixings": [0.25, 0.5]}, (0.07119615, 0.07120987)),
        ({"maturity": 1.0, "autocall": NOTE | {"coupon": [0.0, 0.02]}}, (100.766617, 100.766619)),
    ],
    ids=["one fixing left", "uneven", "even", "no coupon next"],
)
def test_a_stored_problem_keeps_the_price_that_its_store_has(price, contract, released):
    """The intervals are from the release that wrote format 2."""
    stored = tables(contract)
    before = copy.deepcopy(stored)
    low, high = price(Problem(**from_format_2(stored))).interval.values
    assert low <= released[1]
    assert released[0] <= high < 1.002 * low
    assert stored == before


def test_fixings_get_the_dates_that_were_assumed():
    problem = Problem(**from_format_2(tables(SWAP | {"fixings": [0.1]})))
    past = problem.to_dict()["contract"]["past_fixings"]
    assert [each["time"] for each in past] == pytest.approx([-0.2, -0.1, 0])


@pytest.mark.parametrize(
    "stored",
    [
        tables(SWAP | {"fixings": [0.25, 0.5]}),
        tables(SWAP | {"observe": "cliquet", "fixings": [0.1]}),
        tables({"maturity": 1.0, "autocall": NOTE | {"coupon": [0.01, 0.02]}}),
        {"control": {"maturity": 1.0}, "solver": SOLVER},
    ],
    ids=["even", "cliquet", "step-up", "control"],
)
def test_any_other_is_unchanged(stored):
    assert from_format_2(stored) == stored
