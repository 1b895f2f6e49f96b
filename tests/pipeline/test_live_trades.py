"""Past fixings, and contracts that combine features, against independent values."""

import re

import numpy as np
import pytest

from dualvol import InputError, Problem
from helpers import assert_holds, black, leg, problem
from lattice import Lattice
from monte_carlo import simulated
from term_lattice import lattice_price

CERTAIN = {"spot": 100, "vol_min": 0.25, "vol_max": 0.25, "rate": 0.03}
UNCERTAIN = CERTAIN | {"vol_min": 0.18}
PAST = {"maturity": 1, "fixings": 3, "past_fixings": [96, 108, 91]}
FEW = {"steps": 24, "policy_paths": 512, "dual_paths": 64}


def barrier(kind, level):
    return {"barriers": [{"kind": kind, "level": level}]}


@pytest.mark.parametrize(
    "terms",
    [
        {"observe": "average", "legs": [leg("call", 98)]},
        {"observe": "maximum", "legs": [leg("call", 100)]},
        {"observe": "minimum", "legs": [leg("put", 100), leg("put", 95, -1, maturity=0.5)]},
        {"observe": "cliquet", "local_floor": -0.05, "local_cap": 0.08, "legs": [leg("call", 0)]},
        {"observe": "variance", "legs": [leg("call", 0.05)]},
        barrier("down_and_in", 85) | {"legs": [leg("put", 100)]},
    ],
    ids=lambda terms: terms.get("observe", "barrier"),
)
def test_seasoned_contracts_match_plain_simulation(price, terms):
    found = simulated(CERTAIN, PAST | terms)
    result = price(Problem(CERTAIN, PAST | terms, {"policy_paths": 1024, "dual_paths": 1024}))
    assert_holds(result, found.value, width=0.02 * found.value, slack=3 * found.stderr)


def test_a_barrier_that_was_touched_has_acted(price):
    def priced(kind):
        terms = PAST | barrier(kind, 91) | {"legs": [leg("put", 100)]}
        return price(problem({}, terms, training_paths=None))

    assert_holds(priced("down_and_out"), 0, width=1e-6, slack=1e-9)
    assert_holds(priced("down_and_in"), black("put", 100, 100, 0.2), width=0.05)


def test_an_average_with_no_fixings_left_is_known(price):
    terms = PAST | {"observe": "average", "fixings": [], "legs": [leg("call", 90)]}
    result = price(Problem(UNCERTAIN, terms, FEW))
    assert_holds(result, np.exp(-0.03) * (295 / 3 - 90), width=1e-4, slack=1e-9)


@pytest.mark.parametrize(
    "exercise", [[0.25, 0.5], pytest.param("american", marks=pytest.mark.slow)]
)
def test_exercise_with_a_barrier_a_dividend_and_an_early_leg_matches_the_lattice(price, exercise):
    market = UNCERTAIN | {"cash_dividends": [{"time": 0.5, "amount": 6}]}
    legs = [leg("call", 95), leg("put", 100, 0.5, maturity=0.75)]
    terms = barrier("down_and_out", 85) | {"maturity": 1, "fixings": 2, "exercise": exercise}
    value, error = lattice_price(market, terms | {"legs": legs})
    assert_holds(price(Problem(market, terms | {"legs": legs}, FEW)), value, 0.06 * value, error)


@pytest.mark.slow
def test_a_bermudan_average_pays_on_the_fixings_so_far(price):
    lattice, sums = Lattice(rate=0.05, spacing=0.01, half=100), np.linspace(0, 800, 1601)
    prices = 100 * lattice.ratios
    values = np.zeros((len(sums), len(prices)))
    for count in (4, 3, 2, 1):
        values = np.maximum(values, np.clip(105 - sums[:, None] / count, 0, 15))
        values = np.array(
            [np.interp(sums + x, sums, v) for x, v in zip(prices, values.T, strict=True)]
        ).T
        values = lattice.roll(values, 0.25)
    terms = {"observe": "average", "fixings": 4, "exercise": [0.25, 0.5, 0.75]}
    terms["legs"] = [leg("put", 105), leg("put", 90, -1)]
    result = price(problem({"rate": 0.05}, terms, **FEW | {"steps": 96, "training_paths": None}))
    assert_holds(result, values[0, lattice.middle], width=0.2, slack=0.01)


def test_barriers_of_both_kinds_on_a_worst_of_match_plain_simulation(price):
    market = CERTAIN | {"spot": [100, 104], "correlation": 0.5}
    barriers = [{"kind": "down_and_in", "level": 85}, {"kind": "up_and_out", "level": 108}]
    terms = {"maturity": 1, "underlying": "min", "fixings": 3, "barriers": barriers}
    terms["legs"] = [leg("put", 100)]
    found, sizes = simulated(market, terms), FEW | {"knots": 48, "dual_paths": 512}
    assert_holds(price(Problem(market, terms, sizes)), found.value, 0.15, 3 * found.stderr)


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        ({"past_fixings": [100]}, "contract.past_fixings: have no effect"),
        (
            PAST | {"observe": "average", "past_fixings": [1, "x"]},
            "past_fixings, entry 2: expected",
        ),
        (PAST | {"observe": "cliquet", "past_fixings": [0]}, "entry 1 must be positive"),
        ({"observe": "average", "fixings": []}, "contract.fixings: expected 1 to"),
        (
            {"observe": "average", "fixings": 2, "legs": [leg("call", 1, maturity=0.2)]},
            "contract.legs[1].maturity: is before the first fixing",
        ),
    ],
)
def test_refusals(contract, message):
    with pytest.raises(InputError, match=re.escape(message)):
        problem({}, contract)
