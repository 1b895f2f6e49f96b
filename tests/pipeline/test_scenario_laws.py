"""Scenarios have the law that they claim, and pay what their prices say, on every route."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

import dualvol
from dualvol import Problem, open_run
from helpers import CALL_SPREAD, black, leg, standard_errors

PATHS = 4096
ERRORS = 4.5  # standard errors: there are about a thousand comparisons, on fixed seeds
SMALL = {"steps": 8, "training_paths": 1024, "policy_paths": 128, "dual_paths": 16}
ONE = {"spot": 100, "vol_min": 0.15, "vol_max": 0.35, "rate": 0.05, "dividend": 0.02}
MATRIX = [[1, 0.6, -0.2], [0.6, 1, 0.3], [-0.2, 0.3, 1]]
BANDS = {
    "names": ["a", "b", "c"],
    "spot": [100, 90, 110],
    "vol_min": [0.1, 0.2, 0.15],
    "vol_max": [0.3, 0.25, 0.4],
    "rate": 0.05,
    "dividend": [0.0, 0.03, 0.06],
}
THREE = BANDS | {"correlation": MATRIX}
RANGE = BANDS | {"correlation_min": -0.1, "correlation_max": 0.7}
PAIR = {key: value[:2] if isinstance(value, list) else value for key, value in RANGE.items()}
RATIO_SPREAD = [leg("call", 0.8), leg("call", 1.0, -1)]
NOTE = {"dates": 4, "coupon": 0.03, "coupon_barrier": 0.8, "knock_in": 0.75, "knock_in_dates": 4}
QUARTERS = [0.25, 0.5, 0.75, 1.0]
DIVIDEND = {"time": 0.5, "amount": 6.0, "asset": 1}


class Case(NamedTuple):
    market: dict
    contract: dict
    pays: Callable  # each path's discounted payoff, from the scenarios' prices
    solver: dict = {}  # noqa: RUF012
    more: dict = {}  # noqa: RUF012


def at(found, time):
    return found.price.sel(date=time, method="nearest", tolerance=1e-9).values


def spread(level, low=90, high=110):
    return np.clip(level, low, high) - low


def today(amount, time=1.0):
    return amount * np.exp(-0.05 * time)


def basket_spread(found):
    return today(spread(at(found, 1).mean(axis=1)))


def geometric_spread(found):
    return today(spread(at(found, 1).prod(axis=1) ** (1 / found.sizes["asset"])))


def outperformer_spread(found):
    first, *others = at(found, 1).T
    mean = np.prod(others, axis=0) ** (1 / len(others))
    return today(np.maximum(mean - 0.8 * first, 0) - np.maximum(mean - first, 0))


def asian_spread(found):
    return today(spread(np.mean([at(found, time) for time in QUARTERS], axis=(0, 2))))


def exercised(payoff):
    def pays(found):
        level = found.price.sel(date=found.end_time).mean("asset").values
        return today(payoff(level, found.end_time.values), found.end_time.values)

    return pays


def call_before_the_dividend(level, time):
    return np.maximum(level + DIVIDEND["amount"] * (time == DIVIDEND["time"]) - 90, 0)


def note(found):
    total = 0.0
    live = np.ones(found.sizes["path"], bool)
    knocked_in = ~live
    for time in QUARTERS:
        worst = (at(found, time) / at(found, 0)).min(axis=1)
        knocked_in = knocked_in | (worst < 0.75)
        paid = 3 * (worst >= 0.8) + 100 * (worst >= 1)
        if time == 1:
            paid = paid + 100 * (worst < 1) * np.where(knocked_in, worst, 1)
        total = total + today(live * paid, time)
        live = live & (worst < 1)
    return total


def knocked_out_call(found):
    levels = np.array([at(found, time).mean(axis=1) for time in QUARTERS])
    return today((levels.max(axis=0) < 125) * np.maximum(levels[-1] - 100, 0))


def risky_call(found):
    """A call is never a debt, so it always loses at the rate of 0.1 × (1 − 0.4)."""
    return np.exp(-0.06) * today(np.maximum(at(found, 1)[:, 0] + 1000, 0))


def hedged_spread(found):
    return basket_spread(found) - 0.5 * today(np.maximum(at(found, 0.5)[:, 0] - 100, 0), 0.5) + 4


def hedged_note(found):
    return note(found) + 0.5 * today(np.maximum(80 - at(found, 1)[:, 0], 0)) - 1


HALF_A_CALL = {"kind": "call", "strike": 100, "maturity": 0.5, "bid": 8, "ask": 8, "quantity": 0.5}
PUT_SOLD = {"kind": "put", "strike": 80, "maturity": 1, "bid": 2, "ask": 2, "quantity": -0.5}
CREDIT = {"credit": {"intensity": 0.1, "recovery": 0.4}}
PAPER = {"method": "paper", "steps": 2, "training_paths": 4096, "policy_paths": 1024}
CASES = {
    "bid": Case(ONE, {"side": "bid"}, basket_spread),
    "geometric": Case(THREE, {"underlying": "geometric"}, geometric_spread),
    "geometric, uncertain": Case(RANGE, {"underlying": "geometric"}, geometric_spread),
    "outperformer": Case(
        THREE, {"underlying": "outperformer", "legs": RATIO_SPREAD}, outperformer_spread
    ),
    "outperformer, uncertain": Case(
        PAIR, {"underlying": "outperformer", "legs": RATIO_SPREAD}, outperformer_spread
    ),
    "normal": Case(
        THREE | {"dynamics": "normal", "vol_min": 10, "vol_max": [30, 25, 40], "dividend": -0.3},
        {},
        basket_spread,
    ),
    "basket": Case(THREE, {}, basket_spread),
    "basket, uncertain": Case(RANGE, {"side": "bid"}, basket_spread),
    "curves and a dividend": Case(
        THREE
        | {
            "vol_max": {"until": [0.3, 1], "values": [0.5, [0.3, 0.25, 0.4]]},
            "rate": {"times": [0.6, 1], "zero": [0.15, 0.05]},
            "cash_dividends": [DIVIDEND],
        },
        {},
        basket_spread,
    ),
    "geometric with a dividend": Case(
        PAIR | {"cash_dividends": [DIVIDEND]},
        {"underlying": "geometric"},
        geometric_spread,
        {"steps": 4, "knots": 16},
    ),
    "asian": Case(THREE, {"observe": "average", "fixings": 4}, asian_spread, {"steps": 4}),
    "barrier": Case(
        ONE,
        {
            "legs": [leg("call", 100)],
            "fixings": 4,
            "barriers": [{"kind": "up_and_out", "level": 125}],
        },
        knocked_out_call,
    ),
    "best of": Case(
        THREE,
        {"underlying": "max", "legs": [leg("call", 110)]},
        lambda found: today(np.maximum(at(found, 1).max(axis=1) - 110, 0)),
        {"steps": 4},
    ),
    "worst-of note": Case(
        RANGE,
        {"underlying": "min", "legs": None, "autocall": NOTE},
        note,
        {"knots": 12, "steps": 4},
    ),
    "american": Case(
        ONE | {"cash_dividends": [DIVIDEND], "dividend": 0},
        {"legs": [leg("call", 90)], "exercise": "american"},
        exercised(call_before_the_dividend),
    ),
    "bermudan basket": Case(
        THREE,
        {"legs": [leg("put", 105)], "exercise": QUARTERS},
        exercised(lambda level, time: np.maximum(105 - level, 0)),
    ),
    "credit": Case(ONE, {"legs": [leg("call", -1000)], "side": "bid"}, risky_call, {}, CREDIT),
    "hedged": Case(ONE, {}, hedged_spread, {}, {"hedges": [HALF_A_CALL]}),
    "hedged note": Case(
        ONE, {"legs": None, "autocall": NOTE}, hedged_note, {"steps": 4}, {"hedges": [PUT_SOLD]}
    ),
    "tolerance": Case(ONE, {}, basket_spread, {"tolerance": "2%", "budget": 4}),
    "paper": Case(
        PAIR, {"underlying": "outperformer", "legs": RATIO_SPREAD}, outperformer_spread, PAPER
    ),
    "paper's credit": Case(
        ONE | {"vol_min": 0.35},
        {"legs": [leg("call", -1000)]},
        risky_call,
        {"method": "paper"},
        CREDIT,
    ),
}
QUICK = ("outperformer, uncertain",)
# Their steps are many, or their policies dear, so they take a quarter of the paths.
DEAR = ("paper", "paper's credit", "worst-of note", "best of", "geometric with a dividend")


def simulated(case, store, paths=PATHS):
    contract = {"maturity": 1.0, "legs": CALL_SPREAD} | case.contract
    result = dualvol.price(
        Problem(case.market, contract, SMALL | case.solver, **case.more), store=store
    )
    run = open_run(store)
    run.extend_scenarios(paths)
    return result, run.scenarios.compute()


@pytest.fixture(scope="module")
def outcome_of(tmp_path_factory):
    """Each case is priced once."""

    @functools.cache
    def outcome(name):
        paths = PATHS // 4 if name in DEAR else PATHS
        result, found = simulated(CASES[name], tmp_path_factory.mktemp("case"), paths)
        assert found.sizes["path"] == paths
        return result, found

    return outcome


def before_dividends(found, market):
    """(path, time, asset): the prices at the end of each step."""
    prices = found.price.values.copy()
    for paid in market.get("cash_dividends", ()):
        prices[:, np.isclose(found.date, paid["time"]), paid["asset"] - 1] += paid["amount"]
    return prices[:, 1:]


def growth(found, market):
    """(time, asset): of the mean prices over each step."""
    rate = market["rate"]
    logs = rate * found.date.values if np.isscalar(rate) else None
    if logs is None:
        times = np.array([0, *rate["times"]])
        logs = np.interp(found.date, times, times * [0, *rate["zero"]])
    np.testing.assert_allclose(found.discount, np.exp(-logs))
    lengths = np.diff(found.date)[:, None]
    return np.exp(np.diff(logs)[:, None] - lengths * market["dividend"])


def shocks(found, market):
    """(path, time, asset): the standard normals that the prices and the volatilities imply."""
    lengths = np.diff(found.date)[:, None]
    factors = growth(found, market)
    means = found.price.values[:, :-1] * factors
    after = before_dividends(found, market)
    if market.get("dynamics") == "normal":
        spans = lengths * (factors**2 - 1) / np.log(factors**2)
        return (after - means) / (found.volatility.values * np.sqrt(spans))
    deviations = found.volatility.values * np.sqrt(lengths)
    return np.log(after / means) / deviations + deviations / 2


def correlation_of(found, market, first, second):
    if first == second:
        return 1.0
    if "correlation" in market:
        return market["correlation"][first][second]
    names = found.asset.values
    return found.correlation.sel(pair=f"{names[first]} / {names[second]}").values


def covariance_errors(found, market):
    """The largest, in standard errors. Weighting by what is known before each step would show a
    volatility or a correlation that is right only on average."""
    normals = shocks(found, market)
    errors = []
    for first, second in itertools.combinations_with_replacement(range(found.sizes["asset"]), 2):
        rho = correlation_of(found, market, first, second)
        excess = normals[..., first] * normals[..., second] - rho
        for weight in (1.0, rho + 2.0**-30, 1 / found.volatility.values[..., first]):
            errors.append(standard_errors((weight * excess).ravel()))
    return max(errors)


def bound_errors(payoffs, result):
    """Scenarios follow the policy that holds its control over each step."""
    error = np.hypot(payoffs.std() / len(payoffs) ** 0.5, float(result.grid_stderr[0]))
    return abs(payoffs.mean() - float(result.grid_value[0])) / error


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
def test_scenarios_follow_the_model_and_the_contract(name, outcome_of):
    case = CASES[name]
    market = case.market
    result, found = outcome_of(name)
    assert (found.price.isel(date=0) == market["spot"]).all()

    np.testing.assert_allclose(found.payoff, case.pays(found), atol=1e-6)
    cash = found.cash * found.discount * found.get("survival", 1)
    np.testing.assert_allclose(found.payoff, cash.sum("date"), atol=1e-9)
    assert bound_errors(found.payoff.values, result) < ERRORS

    gains = before_dividends(found, market) - found.price.values[:, :-1] * growth(found, market)
    assert max(map(standard_errors, gains.sum(axis=1).T)) < ERRORS
    assert covariance_errors(found, market) < ERRORS

    assert (found.vol_min - 1e-12 <= found.volatility).all()
    assert (found.volatility <= found.vol_max + 1e-12).all()
    assert (found.vol_min == market["vol_min"]).all()
    if "correlation_min" in market:
        assert -0.1 - 1e-6 <= found.correlation.min() < found.correlation.max() <= 0.7 + 1e-6
        np.testing.assert_allclose(
            found.mean_correlation, found.correlation.mean("pair"), atol=1e-9
        )
    np.testing.assert_allclose(found.value.isel(date=0), result.regression, rtol=0.02)
    np.testing.assert_array_equal(found.value.isel(date=-1), found.cash.isel(date=-1))


@pytest.mark.slow
def test_the_checks_fail_on_scenarios_that_are_wrong(outcome_of):
    case = CASES["outperformer, uncertain"]
    result, found = outcome_of("outperformer, uncertain")
    others = np.roll(np.arange(PATHS), 1)
    for name in ("volatility", "correlation"):
        mixed_up = found.assign({name: found[name].isel(path=others)})
        assert covariance_errors(mixed_up, case.market) > 2 * ERRORS
    # Margrabe's formula at the middle of the bands: a model that is not the worst case.
    deviation = np.sqrt(0.2**2 + 0.225**2 - 2 * 0.3 * 0.2 * 0.225)
    forward = 90 * np.exp(-0.03)
    middle = black("call", forward, 80, deviation) - black("call", forward, 100, deviation)
    assert standard_errors(found.payoff.values, middle) > 2 * ERRORS
    assert bound_errors(found.payoff.values, result) < ERRORS


@pytest.mark.slow
def test_the_value_is_black_scholes_and_is_in_money_under_another_numeraire(tmp_path):
    market = PAIR | {"correlation_min": None, "correlation_max": None, "correlation": 0.0}
    case = Case(market, {"underlying": "outperformer", "legs": [leg("call", 1)]}, None)
    _, found = simulated(case, tmp_path, 256)
    middle = found.isel(date=4)
    left = 1 - float(middle.date)
    first, second = middle.price.values.T
    exact = black("call", second * np.exp(-0.03 * left), first, np.hypot(0.3, 0.25) * left**0.5)
    np.testing.assert_allclose(middle.value, exact, atol=0.01)
    np.testing.assert_allclose(middle.underlying, second / first)


@pytest.mark.slow
def test_a_note_says_when_it_ended_and_which_name_knocked_it_in(outcome_of):
    result, found = outcome_of("worst-of note")
    performance = np.array([at(found, time) / BANDS["spot"] for time in QUARTERS])
    for path, own in enumerate(performance.swapaxes(0, 1)):
        worst = own.min(axis=1)
        last = next((k for k in range(4) if worst[k] >= 1), 3)
        knock = next((k for k in range(last + 1) if worst[k] < 0.75), None)
        assert found.end_time.values[path] == pytest.approx(QUARTERS[last])
        name = "" if knock is None else "abc"[own[knock].argmin()]
        assert found.knock_asset.values[path] == name
        time = np.nan if knock is None else QUARTERS[knock]
        assert found.knock_time.values[path] == pytest.approx(time, nan_ok=True)
    knocked_in = found.state.sel(entry="knocked in").isel(date=-1).values
    assert (knocked_in == found.knock_time.notnull()).all()
    assert standard_errors(knocked_in, float(result.knock_in_probability)) < ERRORS
    after = found.date > found.end_time
    assert after.any() and not (found.value * after).any() and not (found.cash * after).any()


@pytest.mark.slow
def test_a_baskets_barrier_is_blamed_on_the_name_that_moved_it_most(tmp_path):
    barrier = {"kind": "down_and_in", "level": 90}
    contract = {"legs": [leg("put", 100)], "fixings": 4, "barriers": [barrier]}
    _, found = simulated(Case(THREE, contract, None, {"steps": 4}), tmp_path, 256)
    knocked = found.isel(path=found.knock_time.notnull().values)
    falls = BANDS["spot"] - knocked.price.sel(date=knocked.knock_time).values
    assert len(falls) > 20
    assert knocked.knock_asset.values.tolist() == ["abc"[each] for each in falls.argmax(axis=1)]


@pytest.mark.slow
def test_many_assets_have_only_the_mean_correlation(tmp_path):
    market = ONE | {"assets": 32, "correlation_min": 0.1, "correlation_max": 0.6}
    result, found = simulated(Case(market, {}, None, {"steps": 4}), tmp_path, 1024)
    assert "correlation" not in found and found.price.dtype == np.float32
    assert (found.volatility == found.vol_max).any()  # the bands are rounded alike
    normals = shocks(found, market)
    products = (normals.sum(axis=2) ** 2 - (normals**2).sum(axis=2)) / (32 * 31)
    for chosen in (0.1, 0.6):
        steps = np.isclose(found.mean_correlation, chosen, atol=1e-3)
        assert standard_errors(products[steps], chosen) < ERRORS
    assert bound_errors(found.payoff.values, result) < ERRORS
