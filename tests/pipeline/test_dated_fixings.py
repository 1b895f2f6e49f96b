"""Past fixings with dates, those without, and trades that have none to come."""

import datetime
import re

import numpy as np
import pytest

from dualvol import InputError, Payoff, Problem, open_run
from dualvol.problem.spec import spec_of
from dualvol.understood.contract import contract_in_words
from dualvol_engine.contracts.contract import Prices
from helpers import assert_holds, black, leg, trade_of

TODAY = datetime.date(2026, 12, 28)
MARKET = {"spot": 100, "vol_min": 0.15, "vol_max": 0.15, "date": TODAY}
TINY = {"steps": 4, "training_paths": 512, "policy_paths": 64, "dual_paths": 16}
SWAP = {"maturity": 1, "observe": "variance", "legs": [leg("forward", 0)]}
TIMES, LEVELS = [-0.6, -0.3, -0.1], [96, 108, 91]
RATIOS = np.array([108 / 96, 91 / 108])


def dated(times=TIMES, levels=LEVELS):
    return [{"time": time, "level": level} for time, level in zip(times, levels, strict=True)]


def days(*offsets):
    return [TODAY + datetime.timedelta(each) for each in offsets]


def paid_if_nothing_moves(contract):
    """What the engine's contract pays if the underlying stays at 100."""
    built = trade_of(Problem(MARKET, contract)).contract
    state, total = np.array([built.initial]), 0
    for time in built.dates:
        outcome = built.act(time, Prices(np.array([100.0])), state)
        state, total = outcome.state, total + outcome.cash.item()
    return total


def test_a_variance_swap_three_days_from_its_last_monthly_fixing(price, tmp_path):
    starts = [datetime.date(2026, month, 1) for month in range(1, 13)]
    ends = [each - datetime.timedelta(1) for each in starts]
    levels = [100, 104, 99, 103, 108, 102, 97, 101, 106, 100, 95, 99]
    contract = SWAP | {"maturity": days(3)[0], "past_fixings": dated(ends, levels)}
    problem = Problem(MARKET, contract | {"fixings": [*ends[1:], *days(3)]}, TINY)
    variance = 0.15**2 * 3 / 365
    value = np.sum(np.diff(np.log(levels)) ** 2) + (np.log(100 / 99) - variance / 2) ** 2 + variance
    assert value == pytest.approx(0.025554, abs=2e-7)
    result = price(problem, tmp_path)
    assert_holds(result, value, width=1e-5, slack=1e-9)
    assert not result.attrs["notes"]
    stored = open_run(tmp_path).problem
    assert stored.to_dict() == Problem(MARKET, contract | {"fixings": days(3)}, TINY).to_dict()
    assert "100 on 2025-12-31, 104 on 2026-01-31" in " ".join(contract_in_words(spec_of(stored)))


@pytest.mark.parametrize("observe", ["average", "maximum", "minimum", "cliquet"])
def test_dates_change_only_a_variance(observe):
    contract = SWAP | {"observe": observe, "fixings": [0.2, 1], "past_fixings": LEVELS}
    with_dates = contract | {"fixings": [*TIMES, 0.2, 1], "past_fixings": dated()}
    assert paid_if_nothing_moves(with_dates) == paid_if_nothing_moves(contract)


def test_an_early_leg_pays_the_variance_per_year_so_far():
    contract = SWAP | {"fixings": [0.2, 1], "past_fixings": dated()}
    paid = paid_if_nothing_moves(contract | {"legs": [leg("forward", 0, maturity=0.5)]})
    assert paid == pytest.approx(np.sum(np.log([*RATIOS, 100 / 91]) ** 2) / 0.8)


@pytest.mark.parametrize(
    ("fixings", "past", "mean"),
    [
        (days(-7, 0, 7), dated(days(-7), [94]), 98),
        (days(-7, 0, 7), dated(days(-7, 0), [94, 103]), 99),
        (days(7), dated(days(-7, 0), [94, 103]), 99),
    ],
    ids=["at the spot", "at its level", "off the schedule"],
)
def test_a_fixing_of_today_counts_once(fixings, past, mean):
    contract = SWAP | {"observe": "average", "fixings": fixings, "past_fixings": past}
    assert paid_if_nothing_moves(contract) == pytest.approx(mean)
    tables = Problem(MARKET, contract).to_dict()
    assert Problem(**tables).to_dict() == tables


FIXED = {
    "variance": np.sum(np.log(RATIOS) ** 2) / 0.5,
    "cliquet": np.sum(RATIOS - 1),
    "average": 295 / 3,
    "maximum": 108,
    "minimum": 91,
}
UNCERTAIN = MARKET | {"vol_min": 0.1, "rate": 0.03}


@pytest.mark.parametrize("observe", FIXED)
@pytest.mark.parametrize("fixings", [[], TIMES])
def test_a_fully_fixed_trade_pays_what_is_known(observe, fixings):
    contract = SWAP | {"observe": observe, "fixings": fixings, "past_fixings": dated()}
    assert paid_if_nothing_moves(contract) == pytest.approx(FIXED[observe])


@pytest.mark.slow
@pytest.mark.parametrize("observe", FIXED)
@pytest.mark.parametrize(
    ("market", "terms", "wait"),
    [
        ({}, {}, 1),
        ({}, {"maturity": 0}, 0),
        ({}, {"exercise": [0.5]}, 0.5),
        ({"assets": 2, "correlation": 0.5}, {}, 1),
        ({"assets": 2, "correlation": 0.5}, {"underlying": "min"}, 1),
    ],
    ids=["one asset", "today", "bermudan", "basket", "worst of"],
)
def test_a_fully_fixed_trade_is_only_discounted(price, observe, market, terms, wait):
    contract = SWAP | {"observe": observe, "fixings": [], "past_fixings": dated()} | terms
    result = price(Problem(UNCERTAIN | market, contract | {"legs": [leg("call", -1)]}, TINY))
    value = np.exp(-0.03 * wait) * (FIXED[observe] + 1)
    assert_holds(result, value, width=1e-4 * value, slack=1e-7)


@pytest.mark.slow
def test_a_barrier_and_a_function_with_no_fixings_left(price):
    barriers = [{"kind": "down_and_in", "level": 92}]
    contract = {"maturity": 1, "fixings": TIMES, "past_fixings": dated(), "barriers": barriers}
    result = price(Problem(MARKET, contract | {"legs": [leg("put", 100)]}, TINY))
    assert_holds(result, black("put", 100, 100, 0.15), width=0.01, slack=1e-7)
    total = Payoff(lambda x, sums: sums[:, 0], start=5.0, update=lambda t, x, sums: sums + x)
    result = price(Problem(UNCERTAIN, {"maturity": 1, "payoff": total, "fixings": []}, TINY))
    assert_holds(result, 5 * np.exp(-0.03), width=1e-6, slack=1e-9)


@pytest.mark.parametrize(
    ("fixings", "life"),
    [
        (4, 1.5),
        ([0.1, 0.35, 0.6], 1.25),
        ([0, 0.25], 1),
        ([0.0833, 0.1667, 0.25], 5 / 12),
        (days(2, 9), 4 * 7 / 365),
        (days(10, 40, 70), 150 / 365),
        ([datetime.date(2027, month, 15) for month in range(1, 13)], 426 / 365),
    ],
    ids=["a count", "under way", "today", "rounded", "weekly", "30 days", "monthly"],
)
def test_undated_fixings_are_as_far_apart_as_even_ones_to_come(fixings, life):
    contract = SWAP | {"fixings": fixings, "past_fixings": LEVELS}
    total = np.sum(np.log([*RATIOS, 100 / 91]) ** 2)
    assert paid_if_nothing_moves(contract) == pytest.approx(total / life, rel=3e-3)
    assert "as far apart as those to come" in spec_of(Problem(MARKET, contract)).notes[0]


@pytest.mark.parametrize(
    ("fixings", "past", "message"),
    [
        ([], LEVELS, "cannot be told, as no fixing is to come"),
        (days(3), LEVELS, "cannot be told, as only one fixing is to come"),
        (1, LEVELS, "cannot be told, as only one fixing is to come"),
        ([0.1, 0.2, 1], LEVELS, "the fixings to come are uneven"),
        ([0.8, 0.9, 1], LEVELS, "the next fixing is further off"),
        (days(1, 2, 3), LEVELS, "by trading days or by months"),
        (["2027-01-15", "2027-02-15"], LEVELS * 3, "by trading days or by months"),
        ([], dated([-1], [90]), "a variance needs two fixings"),
        (2, [*dated(), 95], "entry 1 is a table of { time, level } and entry 4 is not"),
        (2, dated(TIMES[::-1]), "past_fixings[2].time: -0.3 is not after the one before it"),
        (2, dated(days(-9, -2, -2)), "past_fixings[3].time: 2026-12-26 is not after"),
        (2, dated(days(-9, -2, 1)), "past_fixings[3].time: 2026-12-29 is after today"),
        (2, [{"time": -1}], "past_fixings[1].level: required"),
        (2, [{"date": -1, "level": 9}], "past_fixings[1].date: unknown key"),
        (2, dated(levels=[96, 0, 91]), "past_fixings: entry 2 must be positive"),
        ([-0.3, -0.2, 1], dated(), "fixings: entry 2, -0.2, is before today, so"),
        (days(-3, 4), None, "fixings: entry 1, 2026-12-25, is before today, so"),
        ([*TIMES, 0.5, 1], LEVELS, "contract.past_fixings needs a { time, level } for it"),
        ([-0.6, -0.1, 1], dated(), "past_fixings[2].time: -0.3 is not among contract.fixings"),
        (np.linspace(0, 1, 2001), dated(), "fixings: expected 1 to 2,000 times"),
    ],
)
def test_refusals(fixings, past, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Problem(MARKET, SWAP | {"fixings": fixings, "past_fixings": past})
