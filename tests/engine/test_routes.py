"""Every kind of trade gets parts that support it, or is refused as bad input."""

import itertools

import numpy as np
import pytest

from dualvol import InputError, Payoff, Problem
from dualvol.planning.methods import choose_recipe
from dualvol.problem.spec import spec_of
from dualvol_engine.bases.design import Design
from dualvol_engine.schemes.routes import ROUTES, UnsupportedTradeError, route_for
from dualvol_engine.schemes.sizes.rows import Asked
from dualvol_engine.trades.needs import unmet
from helpers import assert_holds, black, leg, problem, trade_of
from random_books import book, dispersion, stocks

ASSETS = 1, 2, 3, 4, 9
UNDERLYINGS = {
    "basket": lambda assets: {},
    "short": lambda assets: {"weights": [-1 / assets] * assets},
    "spread": lambda assets: {"weights": np.resize([2, -1], assets)},
    "geometric": lambda assets: {"underlying": "geometric"},
    "outperformer": lambda assets: {"underlying": "outperformer"},
    "max": lambda assets: {"underlying": "max"},
    "min": lambda assets: {"underlying": "min"},
}
SPREAD = {"legs": [leg("call", 90), leg("call", 110, -1)]}
CONTRACTS = {
    "european": SPREAD,
    "american": {"legs": [leg("put", 100)], "exercise": "american"},
    "average": SPREAD | {"observe": "average", "fixings": 1},
    "maximum": SPREAD | {"observe": "maximum", "fixings": 1},
    "variance": {"legs": [leg("call", 0.02)], "observe": "variance", "fixings": 1},
    "barrier": SPREAD | {"fixings": 1, "barriers": [{"kind": "up_and_out", "level": 130}]},
    "note": {"autocall": {"dates": 1, "coupon": 0.02, "knock_in": 0.7}},
    "function": {"payoff": Payoff(lambda prices: prices.std(axis=1))},
}
QUOTE = {"kind": "call", "strike": 100, "maturity": 1, "bid": 5, "ask": 9, "quantity": 0.5}
HEDGES = {"none": [], "on the underlying": [QUOTE], "on an asset": [QUOTE | {"asset": 1}]}
DYNAMICS = {"lognormal": 1, "normal": 100}  # what a volatility is multiplied by


def drawn(underlying, contract, hedge, dynamics, assets, **solver):
    """No two assets are alike."""
    unequal, unit = np.linspace(1, 1.2, assets), DYNAMICS[dynamics]
    market = {
        "spot": 100 * unequal,
        "vol_min": 0.1 * unit * unequal,
        "vol_max": 0.2 * unit * unequal,
        "correlation": 0.4 if assets > 1 else None,
        "dynamics": dynamics,
    }
    terms = {"maturity": 1} | CONTRACTS[contract] | UNDERLYINGS[underlying](assets)
    return Problem(market, terms, {"knots": 4, "degree": 1} | solver, hedges=HEDGES[hedge])


@pytest.mark.parametrize("contract", CONTRACTS)
def test_every_trade_builds_parts_that_support_it_or_is_bad_input(contract):
    built = 0
    for underlying, *rest in itertools.product(UNDERLYINGS, HEDGES, DYNAMICS, ASSETS):
        try:
            spec = spec_of(drawn(underlying, contract, *rest))
            recipe = choose_recipe(spec)
        except InputError:
            continue
        scheme = recipe.build(np.array([0.0, 1.0]), Design())
        stepper, case = scheme.stepper, (underlying, *rest)
        for part in stepper.process, scheme.basis, stepper.martingale, stepper.policy:
            assert not unmet(type(part), scheme.trade), case
        assert not unmet(type(scheme.maximiser), scheme.trade), case
        # Whatever the parts declare: a normal price moves by the same amount wherever it is.
        states = stepper.states_at(0, np.outer([1, 2], scheme.process.spot))[0]
        noise = next(scheme.noise(np.random.default_rng(0), 1))[:, 0].repeat(2, axis=0)
        choices = stepper.decide(0, scheme.first_next_value(None), states[:1]).choices[[[0], [0]]]
        after = scheme.process.step(0, states, choices, noise)[:, 0]
        moves = scheme.process.level(1, after) - scheme.process.level(0, states)
        assert spec.market.dynamics == "lognormal" or moves[0] == pytest.approx(moves[1]), case
        built += 1
    assert built >= len(ASSETS)


def test_every_route_is_taken():
    cases = itertools.product(["basket", "min"], ["european", "average"], [1, 2, 4])
    trades = [trade_of(drawn(u, contract, "none", "lognormal", n)) for u, contract, n in cases]
    trades.append(trade_of(book(stocks(3), dispersion(3))))
    assert {route_for(trade).name for trade in trades} == {route.name for route in ROUTES}


def test_a_route_refuses_a_trade_that_it_does_not_support():
    trade = trade_of(drawn("basket", "european", "none", "normal", 2))
    with pytest.raises(UnsupportedTradeError, match="'features' needs lognormal dynamics"):
        ROUTES[-1].recipe(trade, Asked()).build(np.array([0.0, 1.0]), Design())


def test_a_normal_asset_is_never_given_lognormal_dynamics():
    with pytest.raises(InputError, match=r"^hedges: no method .* needs lognormal dynamics"):
        choose_recipe(spec_of(drawn("short", "european", "on an asset", "normal", 1)))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_hedged_worst_of_note_on_four_unequal_assets_is_priced(price):
    """With a certain volatility and a quote at its value, the hedge changes nothing."""
    spot = np.array([100.0, 150, 200, 250])  # so that the first is nearly always the lowest
    market = {"spot": spot, "vol_min": 0.1, "vol_max": 0.1, "correlation": 0.8}
    terms = {"maturity": 1, "underlying": "min", "autocall": {"dates": 2, "knock_in": 0.9}}
    value = float(black("call", 100, 100, 0.1))
    quote = QUOTE | {"bid": value, "ask": value}
    solver = {"steps": 8, "policy_paths": 1024, "dual_paths": 1024}
    low, high = price(Problem(market, terms, solver)).interval.values
    hedged = price(Problem(market, terms, solver, hedges=[quote]))
    assert_holds(hedged, (low + high) / 2, width=0.5, slack=(high - low) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["products", "features"])
def test_other_parts_bound_the_same_price(price, monkeypatch, name):
    worst_of = problem({"assets": 2, "correlation": 0.4}, {"underlying": "min"}, steps=8)
    value = float(price(worst_of).upper)
    chosen = [route for route in ROUTES if route.name == name]
    monkeypatch.setattr("dualvol_engine.schemes.routes.ROUTES", chosen)
    assert_holds(price(worst_of), value, width=value, slack=0.01)
