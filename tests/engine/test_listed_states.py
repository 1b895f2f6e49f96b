"""The cell programme over running states is never below a real sequence, path by path."""

import dataclasses
import itertools

import numpy as np
import pytest

from dualvol import Problem
from dualvol_engine.bases.design import Design
from dualvol_engine.bases.splines.acts import NEVER
from dualvol_engine.bases.splines.amounts import Amounts
from dualvol_engine.contracts.autocall import Autocall
from dualvol_engine.contracts.hedged import Hedged, restated
from dualvol_engine.contracts.legs import Leg
from dualvol_engine.contracts.states import listed_states
from dualvol_engine.duals.sequences import Sequences
from dualvol_engine.processes.controls import Controls
from dualvol_engine.schemes.routes import route_for, tight_recipe
from dualvol_engine.schemes.sizes.rows import Asked
from dualvol_engine.steps.walk import walk
from dualvol_engine.trades.time_grid import periods_of
from helpers import dual_values, leg, regress, standard_errors, trade_of
from term_sheets import random_market, random_note, random_terms

MARKET = {"spot": 100.0, "vol_min": 0.15, "vol_max": 0.35, "rate": 0.03}
DIVIDENDS = {"cash_dividends": [{"time": 0.25, "amount": 3}, {"time": 0.5, "amount": 4}]}
SNOWBALL = {"dates": 4, "trigger": 1.1, "coupon": 0.04, "memory": True, "knock_in": 0.85}
NOTE = {"autocall": SNOWBALL | {"coupon_barrier": 0.95, "knock_in_dates": 4}}
HEDGES = [Leg("call", 110, maturity=0.5), Leg("put", 90, maturity=1.0)]


def barriers(legs, **levels):
    kinds = [{"kind": kind, "level": level} for kind, level in levels.items()]
    return {"legs": legs, "barriers": kinds, "fixings": 4}


KNOCK_OUT = barriers([leg("call", 95)], up_and_out=115)
DOUBLE = barriers([leg("put", 105)], down_and_in=92, up_and_out=112)
CASES = {
    "note": ({}, NOTE),
    "note's bid, with dividends": (DIVIDENDS, NOTE | {"side": "bid"}),
    "note with no least volatility": ({"vol_min": 0}, NOTE),
    "hedged note": ({}, NOTE, HEDGES),
    "hedged snowball": ({}, {"autocall": SNOWBALL}, HEDGES),
    "knock-out": ({}, KNOCK_OUT),
    "normal knock-out": ({"dynamics": "normal", "vol_min": 15, "vol_max": 35}, KNOCK_OUT),
    "two barriers' bid": ({}, DOUBLE | {"side": "bid"}),
    "American, with dividends": (DIVIDENDS, KNOCK_OUT | {"exercise": "american"}),
    "American with two barriers": ({}, DOUBLE | {"exercise": "american"}),
    "geometric": ({"assets": 2, "correlation": -0.3}, DOUBLE | {"underlying": "geometric"}),
}
# Seven controls miss much of what these can do.
BEYOND_THE_NET = "note with no least volatility", "geometric"
QUICK_CASES = "note", "American, with dividends"


def quick_or_slow(cases):
    slow = pytest.mark.slow
    return [each if each in QUICK_CASES else pytest.param(each, marks=slow) for each in cases]


def trade_from(market, contract, hedges=(), credit=None):
    trade = trade_of(Problem(MARKET | market, {"maturity": 1.0} | contract, credit=credit))
    if not hedges:
        return trade
    core = trade.contract
    own = restated(core, [(each, core.underlying) for each in hedges], trade.market.spot)
    return dataclasses.replace(trade, contract=Hedged(core, own, [0.3, -0.6][: len(own)]))


def fitted_on(trade, times, knots=None):
    recipe = tight_recipe(trade, Asked(knots=knots))
    scheme = recipe.build(np.asarray(times), Design())
    return scheme, regress(scheme, recipe.training.count)


def best_of(scheme, coefficients, normals, sequences):
    """Payoff less martingale, over sequences (sequence, step) and every date of exercise."""
    stepper = scheme.stepper
    noise = np.tile(normals, (len(sequences), 1, 1))
    values = scheme.value_functions(coefficients)
    totals = np.zeros(len(sequences))
    best = -np.inf
    for visit in walk(stepper, values, noise, lambda d, _: Controls.of(1.0 * sequences[:, [d]])):
        outcome = stepper.settle(visit.date, visit.states).outcome
        if outcome is not None and outcome.exercise is not None:
            best = max(best, np.max(totals + visit.weights * outcome.exercise))
        totals += visit.weights * visit.gains
    return max(best, np.max(totals + visit.weights_after * stepper.payoff(visit.after)))


def excess_over_enumeration(scheme, coefficients, paths=6):
    net = np.linspace(0, len(scheme.process.frontiers[0].rates) - 1, 7).astype(int)
    sequences = np.array(list(itertools.product(net, repeat=scheme.steps)))
    noise = next(scheme.noise(np.random.default_rng(2), paths))
    best = [best_of(scheme, coefficients, normals, sequences) for normals in noise]
    return dual_values(scheme, coefficients, 2, paths) - best


@pytest.mark.parametrize("knots", [8, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", quick_or_slow(CASES))
def test_it_is_never_below_an_enumeration_and_close_when_the_fit_is_good(case, knots):
    scheme, coefficients = fitted_on(trade_from(*CASES[case]), np.linspace(0, 1, 5), knots)
    assert scheme.search == "global"
    excess = excess_over_enumeration(scheme, coefficients)
    assert excess.min() > -1e-10
    assert knots or excess.max() < (1.0 if case in BEYOND_THE_NET else 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_it_is_never_below_an_enumeration_for_a_spoiled_fit(case):
    """Hindsight then gains from every state, and from both sides of every jump."""
    scheme, coefficients = fitted_on(trade_from(*CASES[case]), np.linspace(0, 1, 5), knots=24)
    parts = coefficients.reshape(scheme.steps, scheme.basis.most_states, -1)
    splines = parts[..., 2 * scheme.basis.switches :]
    splines += np.random.default_rng(0).normal(0, 1, splines.shape)
    assert excess_over_enumeration(scheme, coefficients, paths=16).min() > -1e-10


@pytest.mark.parametrize("case", QUICK_CASES)
def test_a_programme_that_forgets_the_state_or_exercise_fails_the_enumeration(case, monkeypatch):
    scheme, coefficients = fitted_on(trade_from(*CASES[case]), np.linspace(0, 1, 5), knots=8)
    acts = Amounts.acts

    def forgetful(amounts, date):
        own = acts(amounts, date)
        never = 0 * own.exercise + [NEVER, 0]
        return own._replace(successors=np.minimum(own.successors, 0), exercise=never)

    monkeypatch.setattr(Amounts, "acts", forgetful)
    assert excess_over_enumeration(scheme, coefficients).min() < -0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_it_is_never_below_the_local_search_on_random_term_sheets(seed):
    rng = np.random.default_rng([7, seed])
    market = random_market(rng, 1, 1.0, floor=rng.choice([0, 0.3, 0.7]))
    spot = np.array(market["spot"])
    terms = random_note(rng, spot) if seed % 2 else random_terms(rng, "barrier", spot[0], 1.0)
    terms |= {"exercise": "american"} if seed % 4 == 2 else {"side": rng.choice(["ask", "bid"])}
    trade = trade_from(market, terms)
    ends = np.union1d(periods_of(trade), trade.contract.dates)
    times = np.union1d(ends, (ends[1:] + ends[:-1]) / 2)
    scheme, coefficients = fitted_on(trade, times, knots=int(rng.choice([16, 96])))
    assert scheme.search == "global"
    noise = next(scheme.noise(np.random.default_rng(2), 16))
    visits = scheme.maximiser.best_visits(scheme.value_functions(coefficients), noise)
    searched = Sequences.of(scheme.stepper, visits).values
    policy = scheme.policy(coefficients, np.random.default_rng(2), 16)
    assert np.all(dual_values(scheme, coefficients, 2, 16) > np.maximum(searched, policy) - 1e-10)


def test_the_martingale_has_mean_zero_only_under_adapted_controls():
    scheme, coefficients = fitted_on(trade_from({}, NOTE), np.linspace(0, 1, 5), knots=8)
    values = scheme.value_functions(coefficients)
    noise = np.random.default_rng(1).standard_normal((4000, 4, 1))

    def martingale(high):
        choices = 1.0 * np.where(high, *scheme.process.moves.rungs[0, [-1, 0]])
        visits = walk(scheme.stepper, values, noise, lambda d, _: Controls.of(choices[:, d]))
        increments = 0
        for visit in visits:
            cash = scheme.stepper.settle(visit.date, visit.states).paid(visit.weights[:, None])[0]
            increments += visit.weights * (visit.gains - cash[:, 0])
        return increments

    assert standard_errors(martingale(np.cumsum(noise, axis=1) - noise > 0)) < 3.5
    assert standard_errors(martingale(noise > 0)) > 7


def test_ceilings_do_not_depend_on_how_the_dates_are_shared_out():
    scheme, coefficients = fitted_on(trade_from({}, NOTE), np.linspace(0, 1, 5), knots=8)
    parts = [scheme.residual_ceilings(coefficients, dates) for dates in (range(3), range(3, 4))]
    assert np.array_equal(np.concatenate(parts), scheme.residual_ceilings(coefficients, range(4)))


def test_fewer_training_paths_than_coefficients_still_give_a_fit():
    scheme, coefficients = fitted_on(trade_from({}, NOTE), np.linspace(0, 1, 5), knots=32)
    value = scheme.valuation(coefficients).value
    assert scheme.valuation(regress(scheme, paths=16)).value == pytest.approx(value, rel=1e-4)


def test_states_that_only_an_ended_note_reaches_are_listed_too():
    """Its hedges go on, with no coupons owed."""
    contract = trade_from({}, {"autocall": SNOWBALL}, HEDGES).contract
    assert contract.possible_states(0.5)[0].tolist() == [0.04]
    listed = listed_states(contract, most=40, most_in_all=100)[1]
    assert listed.tolist() == [[0, 0, 1], [0.04, 0, 0], [0.04, 0, 1]]


def dual_of(trade):
    scheme = tight_recipe(trade, Asked(knots=8)).build(
        np.union1d([0], trade.contract.dates), Design()
    )
    return route_for(trade).name, scheme.search


def test_what_the_programme_cannot_cover_is_searched_locally(monkeypatch):
    interpolated = "one factor with a running state", "local"
    many_states = {"autocall": NOTE["autocall"] | {"dates": 24, "knock_in_dates": 24}}
    assert route_for(trade_from({}, many_states)).name == interpolated[0]
    # The barrier is touched at its level, so it jumps just above the strike's knot.
    at_the_strike = barriers([leg("call", 90)], down_and_out=90)
    assert dual_of(trade_from({}, at_the_strike))[1] == "global"
    assert dual_of(trade_from({}, at_the_strike | {"exercise": "american"})) == interpolated
    credit = {"intensity": 0.05, "recovery": 0.4}
    assert dual_of(trade_from({}, KNOCK_OUT | {"side": "bid"}, credit=credit))[1] == "local"
    kinks = Autocall.kinks
    monkeypatch.setattr(Autocall, "kinks", lambda note, time: kinks(note, time)[1:])
    assert dual_of(trade_from({}, NOTE)) == interpolated
