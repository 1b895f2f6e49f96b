"""Autocallable notes, against independent values."""

import json
import re

import numpy as np
import pytest

from dualvol import InputError, Problem, open_run
from dualvol.cli import main
from dualvol.problem.spec import spec_of
from dualvol.understood.facts import facts_of
from dualvol_engine.contracts.contract import Prices
from helpers import (
    assert_holds,
    fitted,
    standard_errors,
    trade_of,
    walk,
)
from monte_carlo import simulated
from term_lattice import lattice_price

ONE = {"spot": 100, "vol_min": 0.2, "vol_max": 0.3, "rate": 0.03, "dividend": 0.01}
TWO = ONE | {"spot": [48, 210], "correlation_min": 0.3, "correlation_max": 0.6}
NOTE = {
    "dates": 3,
    "trigger": [1.05, 1, 0.95],
    "coupon": 0.04,
    "coupon_barrier": 0.8,
    "memory": True,
    "knock_in": 0.7,
}
SEASONED = NOTE | {"missed_coupons": 2, "knock_in_dates": 6, "strike": 0.9, "notional": 1000}
FEW = {"steps": 24, "policy_paths": 512, "dual_paths": 32}


def note(terms=NOTE, **contract):
    return {"maturity": 1.5, "autocall": terms, **contract}


def certain(assets):
    vols = np.linspace(0.2, 0.35, assets)
    market = ONE | {"spot": np.linspace(100, 50, assets), "vol_min": vols, "vol_max": vols}
    return market | ({"correlation": 0.5} if assets > 1 else {})


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("assets", "underlying", "terms"),
    [
        (1, "basket", SEASONED | {"initial": 115}),
        (1, "basket", {"dates": [0.4, 1.5], "coupon": 0.1, "knocked_in": True}),
        (2, "max", SEASONED | {"initial": [120, 55]}),
        (3, "min", NOTE),
        slow(3, "basket", NOTE | {"memory": False}),
        slow(5, "min", NOTE),
    ],
)
def test_value_and_chances_match_plain_simulation(price, assets, underlying, terms):
    market, contract = certain(assets), note(terms, underlying=underlying)
    found, sizes = (
        simulated(market, contract),
        {"steps": 18, "policy_paths": 1024, "dual_paths": 512},
    )
    result = price(Problem(market, contract, sizes))
    assert_holds(result, found.value, width=0.005 * found.value, slack=3 * found.stderr)
    assert result.call_time[-1] == 1.5
    assert np.all(
        abs(result.ending_probability - found.endings) < 4 * result.ending_probability_stderr
    )
    assert (
        abs(result.knock_in_probability - found.knock_in) <= 4 * result.knock_in_probability_stderr
    )


@pytest.mark.parametrize(
    ("market", "contract"),
    [
        (ONE, note()),
        slow(ONE, note(SEASONED, side="bid")),
        slow(TWO, note(underlying="min")),
        slow(TWO, note(underlying="min", side="bid")),
        slow(TWO, note(underlying="max")),
    ],
)
def test_uncertain_notes_match_the_lattice(price, market, contract):
    value, error = lattice_price(market, contract)
    result = price(Problem(market, contract, FEW | {"steps": 48}))
    assert error < 0.004 * value
    assert_holds(result, value, width=0.015 * value, slack=error)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_ask_on_five_assets_is_above_a_constant_model_and_the_bid_below(price):
    market, contract = TWO | {"spot": np.linspace(50, 90, 5)}, note(underlying="min")
    low = simulated(market | {"vol_max": 0.2, "correlation": 0.6}, contract).value
    high = simulated(market | {"correlation": 0.3}, contract).value
    ask, bid = (price(Problem(market, contract | {"side": s}, FEW)) for s in ("ask", "bid"))
    assert bid.interval[0] < bid.upper < high + 0.1 < low - 0.1 < ask.lower < ask.interval[1]
    assert bid.knock_in_probability > ask.knock_in_probability
    assert max(ask.upper - ask.lower, bid.upper - bid.lower) < 1


def test_a_note_with_credit_is_discounted_at_the_loss_rate(price):
    found = simulated(certain(1), note(), loss_rate=0.03)
    result = price(Problem(certain(1), note(), FEW, {"intensity": 0.05, "recovery": 0.4}))
    assert_holds(result, found.value, width=0.1, slack=3 * found.stderr)


@pytest.mark.parametrize(
    ("initial", "value"), [(100 / 0.95, 112), (125, 112), (130, 100), (100 / 0.7, 100), (200, 50)]
)
def test_on_its_last_day_a_note_pays_by_its_levels(price, initial, value):
    terms = NOTE | {"dates": 1, "trigger": 0.95, "initial": initial, "missed_coupons": 2}
    assert_holds(price(Problem(ONE, note(terms, maturity=0))), value, width=1e-6)


def test_a_date_on_which_nothing_can_happen_leaves_the_coupons_owed(price):
    terms = NOTE | {"dates": [0.5, 1, 1.5], "missed_coupons": 2}
    idle = {"dates": [0.4, 0.5, 1, 1.5], "trigger": [99, *NOTE["trigger"]]}
    idle |= {"coupon": [0, 0.04, 0.04, 0.04], "coupon_barrier": [99, 0.8, 0.8, 0.8]}
    found = simulated(certain(1), note(terms), paths=100_000)
    result = price(Problem(certain(1), note(terms | idle), FEW | {"steps": 4}))
    assert_holds(result, found.value, width=0.1, slack=3 * found.stderr)


@pytest.mark.parametrize(
    ("coupon", "missed", "owed", "assumed"),
    [
        ([0.04, 0.04, 0.04], 2, 8, False),
        ([0, 0.03, 0.04], 2, 6, True),
        ([0.02, 0.03, 0.04], 2, 4, True),
        ([0.02, 0.03, 0.04], [0.01, 0.015], 2.5, False),
        ([0, 0, 0], [0.05], 5, False),
    ],
)
def test_what_is_owed_is_shown_and_paid(coupon, missed, owed, assumed):
    """The path misses two more coupons, and is paid them all at maturity."""
    problem = Problem(ONE, note(NOTE | {"coupon": coupon, "missed_coupons": missed}))
    facts = facts_of(spec_of(Problem(**problem.to_dict())))
    assert f"It owes {owed:g} today" in " ".join(facts["contract"])
    assert any("each one missed was taken to be" in each for each in facts["notes"]) == assumed
    contract = trade_of(problem).contract
    state = np.array([contract.initial])
    for time, level in zip(contract.dates, [75.0, 75.0, 85.0], strict=True):
        outcome = contract.act(time, Prices(np.array([level])), state)
        state = outcome.state
    assert outcome.cash.item() == pytest.approx(100 + owed + 100 * sum(coupon))


@pytest.mark.parametrize("assets", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_martingale_has_mean_zero_across_jumps_only_if_adapted(assets):
    market, terms = (
        TWO | {"spot": [100] * assets},
        NOTE | {"dates": 1, "trigger": 1, "knock_in": 0.9},
    )
    sizes = {"steps": 4, "knots": 16, "training_paths": 1024}
    scheme, coefficients = fitted(Problem(market, note(terms, underlying="min"), sizes))
    rng = np.random.default_rng(1)
    coefficients += rng.normal(0, 0.2, coefficients.shape)
    noise = np.concatenate(list(scheme.noise(rng, 8000)))
    low, high = scheme.process.corners[0][[0, -1]]
    shocks = noise[..., :assets].sum(axis=2, keepdims=True)
    for signal, within in ((np.cumsum(shocks, axis=1) - shocks, True), (shocks, False)):
        martingale = walk(scheme, coefficients, noise, np.where(signal > 0, high, low))[1]
        assert (standard_errors(martingale) < 3.5) == within


@pytest.mark.slow
def test_a_stored_worst_of_note_can_be_shown_evaluated_and_hedged(price, tmp_path, capsys):
    store = tmp_path / "note.zarr"
    result = price(Problem(TWO, note(underlying="min"), FEW | {"knots": 32}), store)
    assert main(["show", str(store), "--json"]) == 0
    chances = json.loads(capsys.readouterr().out)["autocall"]
    assert chances["time"] == [0.5, 1, 1.5]
    assert sum(chances["ending_probability"]) == pytest.approx(1)
    run = open_run(store)
    assert run.problem.to_dict()["contract"]["autocall"]["initial"] == [48, 210]
    assert float(run.evaluate().value) == pytest.approx(float(result.lower), abs=0.3)
    owed = [run.evaluate(0.8, spot=[70, 300], state=[k, 0]).value for k in (0, 0.04)]
    assert float(owed[1] - owed[0]) == pytest.approx(4, abs=0.1)  # it is all but sure to be paid
    with pytest.raises(InputError, match=r"'coupons owed' is one of 0, 0\.04"):
        run.evaluate(0.8, state=[0.5, 0])
    profit = run.hedge(0.25, paths=200).profit
    assert 0 < profit.mean() < 8
    assert profit.std() < 7  # against about 19 with no hedge


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"trigger": [1, 1]}, "contract.autocall.trigger: has 2 entries, but there are 3 dates"),
        ({"dates": [0.5, 1, 1.4]}, "contract.autocall.dates: the last must be the maturity"),
        ({"dates": [1, 0.5, 1.5]}, "contract.autocall.dates: entry 2, 0.5, is not after"),
        ({"coupon": 4}, "contract.autocall.coupon: must be a fraction between 0 and 1"),
        ({"knock_in": 60}, "contract.autocall.knock_in: must be a fraction"),
        ({"trigger": -1}, "contract.autocall.trigger: must be a fraction"),
        ({"memory": False, "missed_coupons": 1}, "missed_coupons: are owed only with memory"),
        ({"coupon": 0, "missed_coupons": 1}, "missed_coupons: no coupon is to come, so their size"),
        ({"missed_coupons": 0.04}, "missed_coupons: expected a whole number; or list each"),
        ({"missed_coupons": [0.02, 2]}, "missed_coupons, entry 2: must be a fraction"),
        ({"knock_in": None, "knock_in_dates": 4}, "knock_in_dates: have no effect without"),
        ({"initial": [1, 2]}, "contract.autocall.initial: has 2"),
        ({"initial": 0}, "contract.autocall.initial: must be positive"),
        ({"knockin": 0.5}, "did you mean 'knock_in'?"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Problem(ONE, note(NOTE | terms))


@pytest.mark.parametrize(
    "key", [{"legs": [{"kind": "call", "strike": 1}]}, {"exercise": "american"}]
)
def test_a_note_has_no_legs_or_exercise(key):
    with pytest.raises(InputError, match=r"does not go with contract\.autocall"):
        Problem(ONE, note(**key))


@pytest.mark.parametrize(("trigger", "noted"), [(100, True), ([99, 1, 1], False)])
def test_a_trigger_that_looks_like_a_percentage_gets_a_note(trigger, noted):
    notes = spec_of(Problem(ONE, note(NOTE | {"trigger": trigger}))).notes
    assert any("1 is 100%" in each for each in notes) == noted
