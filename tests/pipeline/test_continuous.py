"""Barriers that are watched at every instant, and rebates."""

import numpy as np
import pytest
from scipy.stats import kstest, norm

import dualvol
from dualvol import Problem
from dualvol_engine.numerics.noise import normals_from
from dualvol_engine.processes import watching
from fine_paths import watched_paths
from helpers import assert_holds, black, fitted, leg, standard_errors, walk

MARKET = {"spot": 100, "vol_min": 0.15, "vol_max": 0.25, "rate": 0.02}
CERTAIN = MARKET | {"vol_min": 0.25}
SMALL = {"steps": 16, "substeps": 4, "policy_paths": 256, "dual_paths": 32}


def barrier(kind, level, legs=None, underlying=None, **more):
    barriers = [{"kind": kind, "level": level, **more}]
    contract = {"maturity": 1, "fixings": "continuous", "barriers": barriers}
    return contract | {"legs": legs or [leg("call", 100)], "underlying": underlying or "basket"}


def down_and_out(spot, level=90, years=1.0, vol=0.25, rate=0.02):
    """A call struck at 100, by the method of images."""

    def call(at):
        return np.exp(-rate * years) * black(
            "call", at * np.exp(rate * years), 100, vol * years**0.5
        )

    return call(spot) - (level / spot) ** (2 * rate / vol**2 - 1) * call(level**2 / spot)


def test_one_certain_asset_has_an_exact_bridge_and_no_allowance(price, tmp_path):
    contract = barrier("down_and_out", 90)
    result = price(Problem(CERTAIN, contract, SMALL | {"steps": 4}), tmp_path / "run")
    assert_holds(result, down_and_out(100), width=0.005)
    assert result.time_step_allowance == result.policy_allowance == 0
    found = dualvol.open_run(tmp_path / "run").evaluate(0.4, [85, 91, 110])
    expected = [0, down_and_out(91, years=0.6), down_and_out(110, years=0.6)]
    np.testing.assert_allclose(found.value, expected, atol=2e-3)


def test_an_uncertain_knock_out_with_a_rebate(price):
    result = price(Problem(MARKET, barrier("up_and_out", 130, rebate=1), SMALL | {"steps": 32}))
    assert_holds(result, 5.882, width=0.12, slack=0.0004)  # by finite differences


def test_a_rebate_on_a_fixing_is_paid_then(price):
    contract = barrier("up_and_out", 110, [leg("put", 0.001)], rebate=3) | {"fixings": [0.5]}
    chance = norm.cdf((np.log(100 / 110) + (0.02 - 0.25**2 / 2) * 0.5) / (0.25 * 0.5**0.5))
    assert_holds(price(Problem(CERTAIN, contract)), 3 * chance * np.exp(-0.01), 1e-4, slack=1e-7)


@pytest.mark.parametrize(("past", "value"), [(None, 2), ([140], 0)])
def test_a_spot_beyond_the_level_knocks_out_now_unless_it_has_before(price, past, value):
    contract = barrier("up_and_out", 95, rebate=2) | {"past_fixings": past}
    assert_holds(price(Problem(MARKET, contract, SMALL)), value, width=1e-6)


def test_the_bridges_normals_are_independent_of_the_noise():
    noise = np.random.default_rng(0).standard_normal(50_000)
    found = normals_from(noise, 3)
    assert kstest(found.ravel(), "norm").pvalue > 1e-3
    columns = np.column_stack([noise, noise**2, found, found**2])
    assert np.abs(np.corrcoef(columns.T) - np.eye(8)).max() < 4.5 / len(noise) ** 0.5
    np.testing.assert_array_equal(normals_from(noise[7:9], 3), found[7:9])


def martingale_under_any_control(market, contract):
    scheme, coefficients = fitted(Problem(market, contract, {"steps": 4, "knots": 16}))
    rng = np.random.default_rng(0)
    noise = np.vstack(list(scheme.noise(rng, 60_000)))
    values = scheme.value_functions(coefficients)
    usual = scheme.stepper.decide(0, values[1], scheme.stepper.starts(len(noise))).choices
    choices = np.stack([scheme.process.perturbed(d, rng, usual[None])[0] for d in range(4)], 1)
    return walk(scheme, coefficients, noise, choices)[1]


DRIFTING = MARKET | {"rate": 0.3}
SEVERAL = DRIFTING | {"spot": [100, 104], "correlation": 0.6}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "contract"),
    [
        (DRIFTING, barrier("down_and_out", 95)),
        (SEVERAL, barrier("down_and_out", 97)),
        (SEVERAL, barrier("down_and_in", 93, [leg("put", 130)], "min")),
        (SEVERAL, barrier("up_and_out", 125, [leg("put", 160)], "min")),
    ],
    ids=["one asset", "a basket", "any of two", "both of two"],
)
def test_the_martingale_has_mean_zero_under_any_control(market, contract):
    assert standard_errors(martingale_under_any_control(market, contract)) < 4


@pytest.mark.slow
def test_even_odds_on_an_image_would_break_the_martingale(monkeypatch):
    monkeypatch.setattr(watching, "expit", lambda odds: 0.5)
    found = martingale_under_any_control(DRIFTING, barrier("down_and_out", 95))
    assert standard_errors(found) > 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("underlying", "weights", "kind", "level", "option"),
    [
        ("basket", [0.5, 0.3, 0.2], "up_and_out", 125, leg("call", 100)),
        ("basket", [1, -1], "down_and_in", -20, leg("put", 0)),
        ("min", [1, 1], "down_and_in", 70, leg("put", 100)),
        ("min", [1, 1], "up_and_out", 125, leg("call", 95)),
        pytest.param(
            "max", [1] * 4, "up_and_out", 150, leg("call", 100), marks=pytest.mark.exhaustive
        ),
    ],
)
def test_several_assets_match_a_fine_simulation(price, underlying, weights, kind, level, option):
    vols = np.linspace(0.18, 0.32, len(weights)).tolist()
    market = {"spot": [100] * len(vols), "vol_min": vols, "vol_max": vols, "correlation": 0.5}
    finals, touched = watched_paths(market, underlying, weights, level, kind.startswith("up"))
    side = 1 if option["kind"] == "call" else -1
    paid = np.maximum(side * (finals - option["strike"]), 0) * (touched == kind.endswith("in"))
    contract = barrier(kind, level, [option], underlying) | {"weights": weights}
    result = price(Problem(market, contract, {"steps": 24}))
    assert_holds(result, paid.mean(), 0.12 * paid.mean(), slack=3.5 * paid.std() / len(paid) ** 0.5)
    assert result.policy_allowance == result.time_step_allowance > 0


@pytest.mark.slow
def test_a_snowball_at_default_settings(price):
    market = {"spot": 100, "vol_min": 0.18, "vol_max": 0.26, "rate": 0.02, "dividend": 0.04}
    dates = [k / 12 for k in range(3, 13)]
    note = {"dates": dates, "trigger": 1.03, "coupon": [0.15 * each for each in dates]}
    note |= {"knock_in": 0.75, "knock_in_dates": "continuous", "final_coupon": 0.15}
    result = price(Problem(market, {"maturity": 1, "autocall": note}))
    assert_holds(result, 102.7525, width=0.1, slack=0.0075)


@pytest.mark.slow
def test_scenarios_touch_between_the_dates_and_pay_the_rebate(price, tmp_path):
    contract = barrier("up_and_out", 115, rebate=4)
    result = price(Problem(MARKET, contract, SMALL), tmp_path / "run")
    run = dualvol.open_run(tmp_path / "run")
    run.extend_scenarios(20_000)
    found = run.scenarios.load()
    knocked = found.knock_time.notnull()
    assert (knocked & (found.underlying.max("date") < 115)).mean() > 0.02
    assert standard_errors(found.payoff.values, float(result.grid_value[0])) < 4
    np.testing.assert_allclose(found.payoff[knocked], 4, rtol=0.02)


@pytest.mark.slow
def test_a_simulated_hedge_knows_of_touches_between_the_dates(price, tmp_path):
    price(Problem(CERTAIN, barrier("down_and_out", 90, rebate=2), SMALL), tmp_path / "run")
    profit = dualvol.open_run(tmp_path / "run").hedge(0.25, paths=20_000).profit
    assert abs(profit.mean()) < 4 * profit.std() / len(profit) ** 0.5 + 0.02


@pytest.mark.slow
def test_a_dividend_can_jump_across_the_level(price):
    market = MARKET | {"vol_min": 0, "vol_max": 0, "cash_dividends": [{"time": 0.5, "amount": 20}]}
    result = price(Problem(market, barrier("down_and_out", 90, rebate=2), SMALL))
    assert_holds(result, 2 * np.exp(-0.01), width=1e-6, slack=1e-9)


@pytest.mark.slow
def test_a_hedge_that_must_be_held_beside_a_barrier(price):
    """It outlives the barrier, and is quoted at its model price, so the price is unchanged."""
    fair = np.exp(-0.03) * black("call", 100 * np.exp(0.03), 100, 0.25 * 1.5**0.5)
    hedge = leg("call", 100) | {"maturity": 1.5, "bid": fair, "ask": fair}
    result = price(Problem(CERTAIN, barrier("down_and_out", 90), SMALL, hedges=[hedge]))
    assert_holds(result, down_and_out(100), width=0.02)


@pytest.mark.slow
def test_a_grid_does_not_ring_at_a_knock_in_that_one_asset_is_far_from():
    """The jump is sharper than that asset's nodes. Fitted as it is, it leaves a deviation of 1."""
    market = {"spot": [1.62, 0.787, 0.985], "correlation": 0.45, "rate": 0.03}
    market |= {"vol_min": [0.22, 0.26, 0.21], "vol_max": [0.34, 0.4, 0.33]}
    note = {"initial": 1, "dates": 1, "trigger": 1000, "knock_in": 0.65}
    note["knock_in_dates"] = "continuous"
    contract = {"maturity": 0.24, "underlying": "min", "autocall": note}
    scheme, coefficients = fitted(Problem(market, contract, {"steps": 48}))
    assert scheme.policy(coefficients, np.random.default_rng(0), 512).std() < 0.3
