"""Early exercise, path dependence, rainbows and users' payoffs, against independent values."""

import math
import re

import numpy as np
import pytest

from dualvol import InputError, Payoff, open_run
from helpers import (
    assert_holds,
    black,
    fitted,
    leg,
    planned,
    problem,
    standard_errors,
    walk,
)
from lattice import Lattice

CALL, PUT = [leg("call", 100)], [leg("put", 100)]
SPREAD = [leg("call", 95), leg("call", 105, -1)]
SIZES = {"steps": 48, "training_paths": 4096, "policy_paths": 1024, "dual_paths": 64}
TWINS = {"assets": 2, "correlation": 1.0, "vol_min": 0.2}  # a basket that is really one asset


def holds(price, market, contract, reference, width, slack=1e-3, **solver):
    result = price(problem(market, contract, **SIZES | solver))
    assert_holds(result, reference, width * abs(reference), slack * abs(reference))
    return result


def test_every_contract_date_is_on_every_grid():
    times = [0.0, 0.137, 0.5, 0.51, 1.0]
    for grid in planned(problem(contract={"observe": "average", "fixings": times})).grids:
        assert set(times) <= set(grid.scheme.times)


@pytest.mark.slow
def test_legs_with_their_own_maturities(price):
    market = {"spot": 90, "vol_max": 0.4, "rate": 0.05}
    legs = [leg("call", 90), leg("call", 100, -1, maturity=0.5)]
    assert holds(price, market, {"legs": legs}, 12.771, 0.03).search == "global"
    both = black("call", 100, 90, 0.2) - black("call", 100, 100, 0.2 * 0.5**0.5)
    holds(price, TWINS, {"legs": legs}, both, 0.002)


@pytest.mark.parametrize("market", [{}, {"vol_min": 0.2}, TWINS])
def test_american_put(price, market):
    holds(price, market | {"rate": 0.05}, {"legs": PUT, "exercise": "american"}, 6.0904, 0.01)


@pytest.mark.slow
def test_american_butterfly_needs_the_allowance_for_exercise_between_dates(price):
    market = {"spot": 110, "vol_min": 0.15, "vol_max": 0.25, "rate": 0.05}
    legs = [leg("call", 90), leg("call", 100, -2), leg("call", 110)]
    contract = {"maturity": 0.5, "exercise": "american", "legs": legs}
    assert holds(price, market, contract, 5.852, 0.12).upper < 5.8


def test_a_deep_american_is_exercised_today_and_its_bid_is_its_ask(price):
    market, contract = (
        {"spot": 50, "vol_min": 0.2, "rate": 0.05},
        {"legs": PUT, "exercise": "american"},
    )
    result = holds(price, market, contract | {"side": "bid"}, 50, 1e-6, slack=0, steps=8)
    assert result.delta.item() == pytest.approx(-1)


def test_bermudan_spread_matches_the_lattice(price):
    lattice = Lattice(rate=0.05)
    values = payoff = np.clip(100 * lattice.ratios - 95, 0, 10)
    for _ in range(4):
        earlier = lattice.roll(values, 0.25)
        values = np.maximum(earlier, payoff)
    contract = {"legs": SPREAD, "exercise": [0.25, 0.5, 0.75]}
    holds(price, {"rate": 0.05}, contract, earlier[lattice.middle], 0.03)


@pytest.mark.parametrize("kind", ["up_and_out", "down_and_in"])
@pytest.mark.slow
def test_barriers_match_the_lattice(price, kind):
    lattice, level = Lattice(spacing=0.0025, half=400), 120 if kind == "up_and_out" else 90
    above, live = lattice.share_above(level / 100), np.maximum(100 * lattice.ratios - 95, 0)
    waiting = 0 * live
    for _ in range(4):
        if kind == "up_and_out":
            live = waiting = lattice.roll((1 - above) * live, 0.25)
        else:
            live, waiting = lattice.roll(
                np.array([live, above * waiting + (1 - above) * live]), 0.25
            )
    contract = {
        "legs": [leg("call", 95)],
        "fixings": 4,
        "barriers": [{"kind": kind, "level": level}],
    }
    holds(price, {}, contract, waiting[lattice.middle], 0.08 if level > 100 else 0.25, slack=3e-3)


def test_knock_in_and_knock_out_make_a_vanilla(price):
    def barrier(kind):
        contract = {"legs": PUT, "fixings": 3, "barriers": [{"kind": kind, "level": 85}]}
        return price(problem({"vol_min": 0.2}, contract, **SIZES | {"steps": 3})).interval.values

    low, high = barrier("down_and_in") + barrier("down_and_out")
    assert low <= black("put", 100, 100, 0.2) <= high < low + 0.02


@pytest.mark.slow
def test_asian_call_spread_matches_the_lattice(price):
    reference = Lattice(spacing=0.01, half=100).with_state(
        np.linspace(0, 150, 601), 0, lambda a, x: a + x / 4, lambda a: np.clip(a - 95, 0, 10), 4
    )
    holds(price, {}, {"observe": "average", "fixings": 4, "legs": SPREAD}, reference, 0.03)


@pytest.mark.parametrize(("observe", "pick"), [("maximum", np.maximum), ("minimum", np.minimum)])
@pytest.mark.slow
def test_lookback_spreads_match_the_lattice(price, observe, pick):
    lattice = Lattice()
    levels = 100 * lattice.ratios
    start = levels[0 if observe == "maximum" else -1]
    reference = lattice.with_state(levels, start, pick, lambda m: np.clip(m - 95, 0, 10), 3)
    holds(price, {}, {"observe": observe, "fixings": 3, "legs": SPREAD}, reference, 0.05)


@pytest.mark.slow
def test_cliquet_matches_the_lattice(price):
    reference = Lattice(spacing=0.0025, half=200).with_returns(
        np.linspace(-0.3, 0.3, 241),
        lambda r: np.clip(r - 1, -0.04, 0.06),
        lambda s: np.maximum(s, 0),
        3,
    )
    terms = {"observe": "cliquet", "fixings": 3, "local_floor": -0.04, "local_cap": 0.06}
    holds(price, {}, terms | {"legs": [leg("call", 0)]}, reference, 0.07)


def test_variance_swap_is_at_the_highest_volatility(price):
    terms = {"observe": "variance", "fixings": 4, "legs": [leg("forward", 0)]}
    holds(price, {}, terms, 0.04 + 0.02**2 / 4, 0.01, slack=0)


@pytest.mark.slow
def test_an_asian_basket_matches_plain_monte_carlo_and_may_end_its_fixings_early(price):
    vols, rng = np.array([0.1, 0.2, 0.3]), np.random.default_rng(0)
    market = {"vol_min": vols, "vol_max": vols, "correlation": 0.0, "rate": 0.04}
    moves = vols * 0.5 * rng.standard_normal((1_000_000, 2, 3)) + (0.04 - vols**2 / 2) / 4
    average = (100 + 100 * np.exp(np.cumsum(moves, axis=1)).mean(axis=2).sum(axis=1)) / 3
    reference = math.exp(-0.04) * np.maximum(average - 100, 0).mean()
    contract = {"observe": "average", "fixings": [0, 0.25, 0.5], "legs": CALL}
    holds(price, market, contract, reference, 0.01, slack=4.5e-3, steps=16, dual_paths=1024)


@pytest.mark.parametrize("underlying", ["max", "min"])
@pytest.mark.slow
def test_two_asset_rainbows_hold_the_pde_price(price, underlying):
    market = {"spot": [100, 95], "correlation_min": 0.1, "correlation_max": 0.5, "rate": 0.03}
    contract = {"underlying": underlying, "legs": [leg("call", 90), leg("call", 110, -1)]}
    reference = float(price(problem(market, contract, method="pde")).regression)
    holds(price, market, contract, reference, 0.08, steps=16, policy_paths=512, dual_paths=32)


@pytest.mark.slow
def test_bermudan_max_call_holds_the_published_price(price):
    """13.90 by a binomial tree, in Andersen and Broadie's standard two-asset example."""
    market = {"assets": 2, "vol_min": 0.2, "correlation": 0, "rate": 0.05, "dividend": 0.1}
    contract = {"maturity": 3, "underlying": "max", "legs": CALL, "exercise": np.arange(1, 10) / 3}
    holds(price, market, contract, 13.902, 0.01, steps=9, policy_paths=512, dual_paths=512)


@pytest.mark.slow
def test_worst_of_many_matches_plain_monte_carlo(price):
    normals = np.random.default_rng(0).standard_normal((400_000, 13))
    worst = 100 * np.exp(0.2 * (0.6 * normals[:, 0] + 0.8 * normals[:, 1:].min(axis=1)) - 0.02)
    market, contract = {"assets": 12, "correlation": 0.36}, {"underlying": "min", "legs": PUT}
    reference = np.maximum(100 - worst, 0).mean()  # so convex that the highest volatility is best
    holds(
        price,
        market,
        contract,
        reference,
        0.04,
        slack=2e-3,
        steps=8,
        policy_paths=256,
        dual_paths=16,
    )


def exchange(**more):
    payoff = Payoff(lambda prices: np.maximum(prices[:, 0] - prices[:, 1], 0), **more)
    return {"legs": None, "payoff": payoff}


@pytest.mark.slow
def test_a_users_payoff_holds_with_good_features_and_with_poor_ones(price, tmp_path):
    market, reference = {"assets": 2, "correlation": 0.0}, black("call", 100, 100, 0.08**0.5)
    sizes = SIZES | {"steps": 8, "dual_paths": 128}
    good = price(problem(market, exchange(), **sizes), tmp_path)
    poor = price(problem(market, exchange(features=lambda prices: prices[:, 0]), **sizes))
    assert_holds(good, reference, width=0.05 * reference)
    assert_holds(poor, reference)
    assert np.ptp(poor.interval.values) > 3 * np.ptp(good.interval.values)
    with pytest.raises(InputError, match="never stored"):
        _ = open_run(tmp_path).problem


@pytest.mark.slow
def test_a_users_running_state_gives_the_lookback(price):
    payoff = Payoff(
        lambda prices, highest: highest - 100,
        start=100,
        update=lambda t, prices, highest: np.maximum(highest, prices),
    )
    # Spitzer's identity, for twelve fixings at a volatility of 0.2.
    holds(
        price, {}, {"legs": None, "payoff": payoff, "fixings": 12}, 13.4794, 0.15, policy_paths=512
    )


@pytest.mark.parametrize(
    ("market", "contract"),
    [
        ({}, {"observe": "maximum", "fixings": 2}),
        ({"assets": 2, "correlation": 0.3}, {"observe": "average", "fixings": 2}),
        ({"assets": 3, "correlation": 0.3}, {"underlying": "min"}),
    ],
)
def test_martingales_of_several_features_have_mean_zero_only_if_adapted(market, contract):
    scheme, coefficients = fitted(problem(market, contract, steps=4))
    rng = np.random.default_rng(1)
    coefficients += rng.normal(0, 0.2, coefficients.shape)
    noise = np.concatenate(list(scheme.noise(rng, 6000)))
    starts = scheme.stepper.starts(1)
    chosen = scheme.stepper.choose(0, scheme.basis.value_function(1, coefficients[1]), starts)[0]
    options = scheme.process.candidates(0, noise[:1, 0], chosen.choices)[0]
    low, high = options[1], options[2 if market else -1]
    shocks = noise[..., : len(scheme.process.spot)].sum(axis=2, keepdims=True)
    for signal, within in ((np.cumsum(shocks, axis=1) - shocks, True), (shocks, False)):
        martingale = walk(scheme, coefficients, noise, np.where(signal > 0, high, low))[1]
        assert (standard_errors(martingale) < 3.5) == within


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        ({"exercise": [0.5, 0.2]}, "contract.exercise: entry 2, 0.2, is not after"),
        ({"exercise": [2]}, "contract.exercise: entry 1, 2, is not between"),
        ({"observe": "average"}, "contract.fixings: required"),
        ({"fixings": 3}, "contract.fixings: have no effect"),
        ({"legs": [leg("call", 1, maturity=2)]}, "contract.legs[1].maturity: must be between"),
        ({"barriers": [{"kind": "up_out", "level": 1}]}, "did you mean 'up_and_out'?"),
        ({"local_cap": 0.1}, "contract.local_cap: goes only with"),
        ({"observe": "cliquet", "fixings": 2, "weights": -1}, "returns need a positive underlying"),
        ({"underlying": "max", "weights": -1}, "contract.weights: must be positive"),
        ({"payoff": "max(x)", "legs": None}, "contract.payoff: expected a dualvol.Payoff"),
        ({"payoff": Payoff(lambda x: x[:3]), "legs": None}, "payoff: returned shape (3, 1)"),
    ],
)
def test_refusals(contract, message):
    with pytest.raises(InputError, match=re.escape(message)):
        problem({}, contract)


@pytest.mark.slow
def test_an_unbounded_best_of_stays_narrow_at_a_large_variance(price):
    """With a strike of zero it is the first asset and an option to exchange it."""
    market = {"assets": 2, "vol_min": [0.8, 0.6], "vol_max": [0.8, 0.6], "correlation": 0.5}
    contract = {"maturity": 5, "underlying": "max", "legs": [leg("call", 0)]}
    reference = 100 + black("call", 100, 100, (5 * 0.52) ** 0.5)
    paths = {"policy_paths": 16384, "dual_paths": 16384}  # the width is all sampling error
    holds(price, market, contract, reference, 0.01, slack=0, steps=8, **paths)
