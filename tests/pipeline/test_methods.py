"""The PDE, the paper's method and uncertain correlation, end to end."""

import math

import pytest

from dualvol import InputError, open_run
from dualvol.reproduce import CVA_TABLES, UVM_EXAMPLES, reproduce
from dualvol.results.summary import summarise
from dualvol.results.text import describe
from dualvol_engine.reference.pde.solve import extrapolate
from dualvol_engine.reference.pde.two_factor import solve_two_factor
from helpers import CALL_SPREAD_PRICE, assert_holds, black, leg, problem, trade_of

PAIR = {"assets": 2, "correlation": -0.5}
RANGE = {"correlation_min": -0.5, "correlation_max": 0.5}
EXCHANGE = {"underlying": "outperformer", "legs": [leg("call", 1)]}
SPREAD = {"underlying": "outperformer", "legs": [leg("call", 0.9), leg("call", 1.1, -1)]}
BUTTERFLY = [leg("call", 90), leg("call", 100, -2), leg("call", 110)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "contract", "reference"),
    [
        ({}, {}, CALL_SPREAD_PRICE),
        ({}, {"side": "bid"}, 7.8158),
        ({}, {"legs": [leg("digital_call", 100, 100)]}, 64.01),
        (
            {"vol_min": 0.15, "vol_max": 0.25, "rate": 0.1},
            {"maturity": 0.25, "side": "bid", "legs": BUTTERFLY},
            2.2977,
        ),
        (PAIR, EXCHANGE, black("call", 100, 100, math.sqrt(0.12))),
        (PAIR, SPREAD, 11.4103),
        ({"assets": 2} | RANGE, SPREAD, 12.8569),
        (PAIR, {"weights": [1, -1], "legs": [leg("call", 0)]}, black("call", 100, 100, 0.12**0.5)),
        ({"vol_min": 0, "vol_max": 0, "rate": 0.05}, {}, 100 - 90 * math.exp(-0.05)),
    ],
)
def test_pde_matches_references_within_its_error_estimate(price, market, contract, reference):
    result = price(problem(market, contract, method="pde"))
    assert float(result.regression) == pytest.approx(reference, rel=5e-4)
    assert_holds(result, reference, width=3e-3 * reference, slack=1e-4 * reference)


@pytest.mark.slow
def test_two_factor_pde_agrees_with_the_reduction_to_one():
    trade = trade_of(problem({"assets": 2} | RANGE, SPREAD))
    solution = extrapolate([solve_two_factor(trade, level) for level in range(3)])
    assert solution.value == pytest.approx(12.8569, rel=5e-4)


def test_pde_result_is_stored_and_has_deltas(price, tmp_path):
    market = {"spot": [105, 100], "correlation": 1.0, "vol_min": [0.3, 0.1], "vol_max": [0.3, 0.1]}
    price(problem(market, {"weights": [1, -1], "legs": [leg("call", 0)]}, method="pde"), tmp_path)
    result = open_run(tmp_path).result.compute()
    assert_holds(result, black("call", 105, 100, 0.2), width=1)  # a singular stencil is blurred
    assert result.delta.values @ [105, 100] == pytest.approx(float(result.regression), rel=0.02)
    assert "PDE value" in describe(summarise(result))


@pytest.mark.parametrize(
    ("market", "contract", "reference"),
    [({"assets": 2} | RANGE, SPREAD, 12.8569), ({"assets": 5} | RANGE, EXCHANGE, 12.495)],
)
@pytest.mark.slow
def test_uncertain_correlation_holds_the_reference(price, market, contract, reference):
    result = price(problem(market, contract, steps=32, training_paths=2048))
    assert_holds(result, reference, width=0.03 * reference, slack=0.002)


@pytest.mark.parametrize("market", [{"correlation": 0.3}, RANGE])
@pytest.mark.parametrize("weights", [[0.7, 0.3], [1.5, -0.5]])
@pytest.mark.slow
def test_two_asset_baskets_hold_the_pde_price(price, market, weights):
    priced = problem(market, {"weights": weights}, steps=32, training_paths=4096)
    solved = price(priced.with_solver(method="pde"))
    value = float(solved.regression)
    assert_holds(price(priced), value, width=0.06 * value, slack=float(solved.error_estimate))


def test_a_convex_payoff_on_100_assets_takes_the_highest_correlation(price):
    call = {"underlying": "geometric", "legs": [leg("call", 100)]}
    market = {"assets": 100, "vol_min": 0.2, "correlation_min": -0.2, "correlation_max": 0.5}
    variance = 0.04 * (0.5 + 0.5 / 100)
    expected = black("call", 100 * math.exp((variance - 0.04) / 2), 100, math.sqrt(variance))
    assert_holds(price(problem(market, call, training_paths=2048)), expected, width=0.02)


@pytest.mark.parametrize("market", [{"assets": 2} | RANGE, {"assets": 3} | RANGE])
@pytest.mark.slow
def test_paper_method_brackets_the_price_and_says_its_dual_is_no_bound(price, market):
    sizes = {"training_paths": 2**14, "policy_paths": 4096, "dual_paths": 512}
    priced = problem(market, EXCHANGE, method="paper", steps=2, **sizes)
    result, reference = price(priced), float(price(priced.with_solver(method="pde")).regression)
    assert_holds(result, reference, width=0.5 * reference)
    assert result.search_gain >= 0
    assert "no bound on the continuous-time price" in describe(summarise(result))


@pytest.mark.parametrize(
    ("market", "method", "message"),
    [
        ({"assets": 3, "correlation": 0}, "pde", "one or two factors"),
        ({"assets": 11, "correlation": 0}, "paper", "at most 10 assets"),
        ({"assets": 2, "correlation_min": 0.1}, "tight", "correlation_max: required"),
        (PAIR | RANGE, "tight", "not both"),
        ({"assets": 2, "correlation_min": 0.5, "correlation_max": 0.1}, "tight", "0.5 is above"),
        ({"assets": 4, "correlation_min": -0.9, "correlation_max": -0.4}, "tight", "is empty"),
        (
            {
                "correlation_min": [[1, 0.8, 0.8], [0.8, 1, -0.9], [0.8, -0.9, 1]],
                "correlation_max": [[1, 0.9, 0.9], [0.9, 1, 0.0], [0.9, 0.0, 1]],
            },
            "tight",
            "is empty",
        ),
    ],
)
def test_refusals(price, market, method, message):
    with pytest.raises(InputError, match=message):
        price(problem(market, method=method))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_reproduce_prints_every_row(client):
    lines = list(reproduce(client, training_paths=2048, policy_paths=256, dual_paths=64))
    assert sum("our paper method" in line for line in lines) == len(UVM_EXAMPLES)
    assert sum(line.startswith("|  | ours") for line in lines) == len(CVA_TABLES)
    assert "| 0.7 | 20.08 |" in lines[-1]
