"""Values and greeks between the dates of a run's grid."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from dualvol import InputError, Problem, open_run
from helpers import black, leg, problem
from monte_carlo import simulated

DAY = 1 / 365
RATE = 0.05
CERTAIN = {"spot": 100.0, "vol_min": 0.2, "vol_max": 0.2, "rate": RATE}
PAIR = {"spot": [100.0, 100.0], "vol_min": [0.2, 0.3], "vol_max": [0.2, 0.3], "correlation": 0.3}
PAIR["rate"] = RATE
CALL = {"maturity": 1.0, "legs": [leg("call", 100)]}
SPOTS = np.array([90, 100, 110])
TERMS = {"coupon": 0.04, "coupon_barrier": 0.8, "memory": True, "knock_in": 0.7}


@pytest.fixture
def stored(price, tmp_path):
    def run(market, contract, credit=None, **solver):
        solver = {"policy_paths": 64, "dual_paths": 16} | solver
        price(Problem(market, contract, solver, credit), tmp_path / "run")
        return open_run(tmp_path / "run")

    return run


def black_scholes(spots, years, vol=0.2, strike=100):
    """A call's value, delta, gamma and theta."""
    forwards = spots * math.exp(RATE * years)
    deviation = vol * math.sqrt(years)
    d1 = np.log(forwards / strike) / deviation + deviation / 2
    value = math.exp(-RATE * years) * black("call", forwards, strike, deviation)
    delta = norm.cdf(d1)
    gamma = norm.pdf(d1) / spots / deviation
    return value, delta, gamma, RATE * (value - spots * delta) - (vol * spots) ** 2 * gamma / 2


def assert_simulated(found, market, contract, fit):
    """Against the seasoned contract, to three standard errors and the error of the fit."""
    expected = simulated(market, contract, paths=200_000)
    assert float(found.value) == pytest.approx(expected.value, abs=3 * expected.stderr + fit)


@pytest.mark.parametrize(
    ("vol_min", "side", "vol", "steps"),
    [(0.2, "ask", 0.2, 1), pytest.param(0.1, "bid", 0.1, 4, marks=pytest.mark.slow)],
)
def test_any_time_is_black_scholes_with_its_theta(stored, vol_min, side, vol, steps):
    run = stored(CERTAIN | {"vol_min": vol_min}, CALL | {"side": side}, steps=steps)
    for time in (DAY, 0.3, 1 - DAY, 1 - DAY / 24):
        spots = 100 + (SPOTS - 100) * math.sqrt(1 - time)
        found = run.evaluate(time, spots)
        value, delta, gamma, _ = black_scholes(spots, 1 - time, vol)
        assert float(found.time) == time
        assert found.value.values == pytest.approx(value, abs=1e-4)
        assert found.delta.values[:, 0] == pytest.approx(delta, abs=3e-4)
        assert found.gamma.values[:, 0] == pytest.approx(gamma, rel=0.003)
        assert found.volatility.values == pytest.approx(vol)
    overnight = run.evaluate(DAY).value - run.evaluate(0).value
    assert float(overnight) / DAY == pytest.approx(black_scholes(100, 1, vol)[3], rel=0.01)


@pytest.mark.slow
def test_a_dividend_is_paid_once_and_the_curves_change_on_time(stored):
    band = {"until": [0.6, 1], "values": [0.3, 0.2]}
    market = CERTAIN | {"vol_min": band, "vol_max": band}
    market["rate"] = {"times": [0.6, 1], "zero": [0.1, 0.1 * 0.6 + RATE * 0.4]}
    run = stored(market | {"cash_dividends": [{"time": 0.4, "amount": 10}]}, CALL)
    for time, vol in ((0.4 + DAY, 0.3), (0.6 - DAY, 0.3), (0.6 + DAY, 0.2)):
        early = max(0.6 - time, 0)
        late = 1 - time - early
        growth = math.exp(0.1 * early + RATE * late)
        deviation = math.sqrt(0.09 * early + 0.04 * late)
        found = run.evaluate(time, SPOTS)
        expected = black("call", SPOTS * growth, 100, deviation) / growth
        assert found.value.values == pytest.approx(expected, abs=1e-4)
        assert found.volatility.values == pytest.approx(vol)
    before = run.evaluate(0.4 - 1e-6, SPOTS + 10).value
    assert before.values == pytest.approx(run.evaluate(0.4 + 1e-6, SPOTS).value.values, abs=1e-3)


@pytest.mark.parametrize(
    ("market", "underlying", "spot", "fit"),
    [
        (CERTAIN, "basket", [103], 0.005),
        (PAIR, "basket", [108, 96], 0.02),
        (PAIR, "min", [108, 103], 0.02),
    ],
)
@pytest.mark.slow
def test_a_note_on_either_side_of_a_call_date(stored, market, underlying, spot, fit):
    def note(dates):
        terms = TERMS | {"dates": dates, "initial": market["spot"]}
        return {"maturity": dates[-1], "underlying": underlying, "autocall": terms}

    run = stored(market, note([0.5, 1.0, 1.5]))
    seasoned = market | {"spot": spot}
    before = run.evaluate(0.5 - DAY, spot)
    assert_simulated(before, seasoned, note([DAY, 0.5 + DAY, 1 + DAY]), fit)
    assert float(run.evaluate(0.5, spot).value) == pytest.approx(0, abs=0.1)  # it has been repaid
    with pytest.raises(InputError, match="running state is: coupons owed, knocked in"):
        run.evaluate(0.5 + DAY, spot)
    after = run.evaluate(0.5 + DAY, spot, state=[0.04, 0])
    left = note([0.5 - DAY, 1 - DAY])
    left["autocall"]["missed_coupons"] = 1
    assert_simulated(after, seasoned, left, fit)
    up, down = (
        simulated(market | {"spot": np.multiply(spot, move)}, left, paths=200_000).value
        for move in (1.01, 0.99)
    )
    assert float(after.delta @ after.spot) == pytest.approx((up - down) / 0.02, rel=0.05)


@pytest.mark.slow
def test_a_state_that_can_have_only_one_value_is_not_asked_for(stored):
    terms = {"dates": 2, "coupon": 0.04, "memory": True}  # a live note has missed every coupon
    run = stored(CERTAIN, {"maturity": 1, "autocall": terms})
    d2 = (RATE - 0.02) * 0.3 / (0.2 * math.sqrt(0.3))
    expected = math.exp(-0.3 * RATE) * (100 + 8 * norm.cdf(d2))
    assert float(run.evaluate(0.7).value) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("market", "spot", "fit"),
    [(CERTAIN, [104], 0.003), (PAIR, [110, 98], 0.02)],
)
@pytest.mark.slow
def test_an_average_between_its_fixings(stored, market, spot, fit):
    fixings = np.array([0.25, 0.5, 0.75, 1])
    average = CALL | {"observe": "average"}
    run = stored(market, average | {"fixings": 4})
    with pytest.raises(InputError, match="average so far"):
        run.evaluate(0.25 + DAY)
    for time, past in ((0.25 - DAY, []), (0.25 + DAY, [95]), (0.6, [95, 108])):
        found = run.evaluate(time, spot, state=[sum(past) / 4] if past else None)
        left = {"maturity": 1 - time, "fixings": fixings[len(past) :] - time, "past_fixings": past}
        assert_simulated(found, market | {"spot": spot}, average | left, fit)


@pytest.mark.slow
@pytest.mark.parametrize("underlying", ["basket", "geometric", "max"])
def test_three_assets_with_yields_and_a_dividend(stored, underlying):
    vols = [0.2, 0.3, 0.25]
    market = PAIR | {"spot": [100] * 3, "vol_min": vols, "vol_max": vols, "dividend": [0, 0.06, 0]}
    contract = CALL | {"underlying": underlying}
    paying = {"cash_dividends": [{"time": 0.5, "amount": 6, "asset": 3}]}
    run = stored(market | paying, contract)
    spot = [104, 97, 101]
    for time in (0.5 - DAY, 0.5 + DAY, 1 - DAY):
        due = [{"time": DAY, "amount": 6, "asset": 3}] * (time < 0.5)
        seasoned = market | {"spot": spot, "cash_dividends": due}
        found = run.evaluate(time, spot)
        fit = 0.005 * float(found.value)
        assert_simulated(found, seasoned, contract | {"maturity": 1 - time}, fit)


@pytest.mark.slow
@pytest.mark.parametrize("assets", [3, 40])
def test_a_basket_on_a_grid_of_one_step(stored, assets):
    vols = np.linspace(0.15, 0.45, assets)
    market = PAIR | {"spot": [100] * assets, "vol_min": vols, "vol_max": vols}
    run = stored(market, CALL, steps=1)
    spot = np.linspace(108, 94, assets)
    for years in (0.7, DAY):
        found = run.evaluate(1 - years, spot)
        fit = 0.003 * float(found.value)
        assert_simulated(found, market | {"spot": spot}, CALL | {"maturity": years}, fit)


@pytest.mark.slow
def test_gamma_passes_through_zero_where_the_volatility_switches(stored):
    spread = {"maturity": 1, "legs": [leg("call", 90), leg("call", 110, -1)]}
    run = stored(CERTAIN | {"vol_min": 0.1}, spread, steps=64)
    found = run.evaluate(0.5, np.linspace(92, 104, 1201))
    vols = found.volatility.values[:, 0]
    assert vols[[0, -1]] == pytest.approx([0.2, 0.1])
    gammas = found.gamma.values[:, 0]
    switch = np.argmax(vols < 0.15)
    # σ²Γ is smooth, so at the low volatility gamma falls by 0.4% of its range from level to level.
    assert np.abs(gammas[switch - 3 : switch + 3]).max() < 0.02 * np.abs(gammas).max()
    assert np.abs(np.diff(gammas)).max() < 0.01 * np.abs(gammas).max()


def call_on_the_worst(spots, years):
    """Of PAIR: given the first asset, it is a call spread on the second."""
    first, second = np.array(PAIR["vol_max"]) * math.sqrt(years)
    rho = PAIR["correlation"]
    normals, width = np.linspace(-8, 8, 40_001, retstep=True)
    forwards = spots * math.exp(RATE * years)
    caps = np.maximum(forwards[0] * np.exp(first * normals - first**2 / 2), 100)
    means = forwards[1] * np.exp(rho * second * normals - (rho * second) ** 2 / 2)
    rest = second * math.sqrt(1 - rho**2)
    spreads = black("call", means, 100, rest) - black("call", means, caps, rest)
    return math.exp(-RATE * years) * width * norm.pdf(normals) @ spreads


@pytest.mark.slow
def test_a_worst_of_has_greeks_in_its_last_step(stored):
    run = stored(PAIR, CALL | {"underlying": "min"}, steps=1)
    for years in (0.7, 0.05, DAY):
        spots = 100 + np.array([8, 5]) * math.sqrt(years)
        bump = 0.5 * math.sqrt(years)
        value = call_on_the_worst(spots, years)
        up, down = (
            np.array([call_on_the_worst(spots + side * bump * each, years) for each in np.eye(2)])
            for side in (1, -1)
        )
        found = run.evaluate(1 - years, spots)
        assert float(found.value) == pytest.approx(value, rel=0.005)
        assert found.delta.values == pytest.approx((up - down) / 2 / bump, abs=0.005)
        at_the_money = black_scholes(100, years)[2]
        gamma = (up + down - 2 * value) / bump**2
        assert found.gamma.values == pytest.approx(gamma, abs=0.05 * at_the_money)


@pytest.mark.slow
def test_an_outperformer_is_margrabes(stored):
    market = PAIR | {"dividend": [0.04, 0]}
    run = stored(market, {"maturity": 1, "underlying": "outperformer", "legs": [leg("call", 1)]})
    deviation = math.sqrt((0.04 + 0.09 - 2 * 0.3 * 0.06) * 0.7)
    expected = black("call", 90, 80 * math.exp(-0.04 * 0.7), deviation)
    assert float(run.evaluate(0.3, [80, 90]).value) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_a_bermudan_cannot_be_exercised_the_day_after(stored):
    run = stored(CERTAIN, {"maturity": 1, "legs": [leg("put", 100)], "exercise": [0.5]})
    before = run.evaluate(0.5 - DAY, 70)
    assert float(before.value) == pytest.approx(100 * math.exp(-RATE * DAY) - 70, abs=1e-4)
    years = 0.5 - DAY
    european = black_scholes(70, years)[0] - 70 + 100 * math.exp(-RATE * years)
    assert float(run.evaluate(0.5 + DAY, 70).value) == pytest.approx(european, abs=1e-4)


def american_put(spot, years, steps=1000):
    """On Cox, Ross and Rubinstein's tree."""
    up = math.exp(0.2 * math.sqrt(years / steps))
    growth = math.exp(RATE * years / steps)
    chance = (growth - 1 / up) / (up - 1 / up)
    values = np.zeros(steps + 2)
    for step in range(steps, -1, -1):
        continuation = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
        values = np.maximum(continuation, 100 - spot * up ** np.arange(-step, step + 1, 2))
    return values.item()


@pytest.mark.slow
def test_an_american_can_be_exercised_at_any_time(stored):
    contract = {"maturity": 1, "legs": [leg("put", 100)], "exercise": "american"}
    run = stored(CERTAIN, contract, steps=128)
    found = run.evaluate(0.301, [70, 100])
    assert found.value.values == pytest.approx([30, american_put(100, 0.699)], abs=0.01)
    assert found.value.values[0] == pytest.approx(30, abs=1e-9)
    assert found.delta.values[0] == pytest.approx(-1)
    history = pd.DataFrame({"asset 1": [100, 70, 120, 60]}, index=[0, 0.301, 0.402, 1])
    marked = run.hedge(history=history).marked_profit.values
    assert marked[2:] == pytest.approx(marked[1])  # exercised at 70, and the hedge is closed


@pytest.mark.slow
def test_default_takes_its_share_of_the_time_left(stored):
    run = stored(CERTAIN, CALL, {"intensity": 0.2, "recovery": 0.4}, steps=4)
    expected = black_scholes(SPOTS, 0.9)[0] * math.exp(-0.12 * 0.9)
    assert run.evaluate(0.1, SPOTS).value.values == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_hedge_that_has_matured_is_gone(price, tmp_path):
    cheap = {"kind": "call", "strike": 100, "maturity": 0.5, "bid": 5, "ask": 5.1, "limit": 1}
    quick = problem(CERTAIN | {"vol_min": 0.1}, CALL).to_dict()
    result = price(Problem(**quick, hedges=[cheap]), tmp_path)
    run = open_run(tmp_path)
    call = black_scholes(SPOTS, 0.5 - DAY)[0]
    assert run.evaluate(0.5 + DAY, SPOTS).value.values == pytest.approx(call, abs=1e-3)
    held = result.hedge_quantity.item()
    assert held > 0.1
    net = black_scholes(110, 0.5 + DAY)[0] - held * black_scholes(110, DAY)[0]
    assert float(run.evaluate(0.5 - DAY, 110).value) == pytest.approx(net, abs=1e-3)


@pytest.mark.parametrize("dividend", [pytest.param(0, marks=pytest.mark.slow), 5])
def test_a_history_is_hedged_and_marked_on_its_own_dates(stored, dividend):
    paid_today = [{"time": 0, "amount": dividend}] * bool(dividend)
    run = stored(CERTAIN | {"spot": 100 + dividend, "cash_dividends": paid_today}, CALL)
    times = np.array([0, 0.1, 0.35, 0.7])
    prices = np.array([100, 108, 97, 103.0])
    history = pd.DataFrame({"asset 1": [100 + dividend, *prices[1:]]}, times)
    found = run.hedge(history=history)
    values, deltas, *_ = np.transpose(list(map(black_scholes, prices, 1 - times)))
    discounts = np.exp(-RATE * times)
    gains = np.append(0, np.cumsum(deltas[:-1] * np.diff(prices * discounts)))
    assert found.time.values == pytest.approx(times)
    expected = found.premium + gains - discounts * values
    assert found.marked_profit.values == pytest.approx(expected, abs=1e-3)
