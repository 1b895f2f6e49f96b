"""Hedged prices against independent values."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dualvol import Payoff, Problem, open_run
from dualvol.cli import main
from dualvol.pricing.hedging.search import Search
from dualvol.results.summary import summarise
from finite_differences import one_asset
from helpers import CALL_SPREAD, ONE_ASSET, QUICK, assert_holds, black, contents, leg

CALL = {"legs": [leg("call", 110)]}


def quote(strike, vol, spread=0.0, kind="call", maturity=1, **more):
    price = float(black(kind, 100, strike, vol * maturity**0.5))
    prices = {"bid": price - spread / 2, "ask": price + spread / 2}
    return {"kind": kind, "strike": strike, "maturity": maturity} | prices | more


def hedged(contract, hedges, market=None, **solver):
    contract = {"maturity": 1} | contract
    return Problem(ONE_ASSET | (market or {}), contract, solver, hedges=hedges)


def by_finite_differences(legs, hedge, sign):
    """The price, its error and the quantity, for one hedge of the same maturity."""

    def cost(bought):
        left = [each | {"quantity": sign * each.get("quantity", 1)} for each in legs]
        left.append(leg(hedge["kind"], hedge["strike"], -bought))
        value, error = one_asset(left, 100, 0.1, 0.2, 1)
        return value + bought * hedge["ask" if bought > 0 else "bid"], error

    most = hedge.get("limit", 3)
    best = minimize_scalar(lambda q: cost(q)[0], bounds=(-most, most), options={"xatol": 1e-3})
    bought = min((best.x, -most, most), key=cost)  # the minimiser stops short of its bounds
    value, error = cost(bought)
    return sign * value, error, sign * bought


@pytest.mark.parametrize(
    ("legs", "hedge", "side"),
    [
        (CALL["legs"], quote(100, 0.15, 0.1), "ask"),
        (CALL["legs"], quote(100, 0.15, 0.1), "bid"),
        (CALL_SPREAD, quote(115, 0.14, kind="put"), "ask"),
        (CALL["legs"], quote(100, 0.08, limit=0.5), "ask"),
    ],
    ids=["ask", "bid", "spread", "outside the band, with a limit"],
)
@pytest.mark.slow
def test_one_hedge_against_finite_differences(price, legs, hedge, side):
    value, error, quantity = by_finite_differences(legs, hedge, 1 if side == "ask" else -1)
    result = price(hedged({"legs": legs, "side": side}, [hedge]))
    assert_holds(result, value, 0.02 * value, error)
    assert result.hedge_quantity.item() == pytest.approx(quantity, abs=0.1)
    assert not result.unhedged_interval[0] <= value <= result.unhedged_interval[1]


def test_a_mixture_that_misses_the_quotes_gives_no_bound(price, monkeypatch):
    """The negative control: the unhedged policy's own value is far above the hedged price."""
    hedge, floor = quote(100, 0.15), Search.floor
    value = float(price(hedged(CALL, [hedge], **QUICK)).interval[1])
    monkeypatch.setattr(Search, "_mixture", lambda self: [(1.0, self.bundle.policies[0])])
    monkeypatch.setattr(Search, "_corrected", lambda self, turn: False)
    assert price(hedged(CALL, [hedge], **QUICK)).interval[0] < value

    def unchecked(self, found, *arguments):
        return dataclasses.replace(floor(self, found, *arguments), value=found.means[0])

    monkeypatch.setattr(Search, "floor", unchecked)
    assert price(hedged(CALL, [hedge], **QUICK)).interval[0] > value + 0.5


def test_what_can_be_replicated_costs_what_its_parts_do(price):
    hedges = [quote(90, 0.16, 0.2), quote(100, 0.15, 0.2), quote(110, 0.14, 0.2)]
    result = price(hedged({"legs": CALL_SPREAD, "side": "both"}, hedges, **QUICK))
    low, _, high = hedges
    assert_holds(result.sel(side="ask"), low["ask"] - high["bid"], 0.02)
    assert_holds(result.sel(side="bid"), low["bid"] - high["ask"], 0.02)
    assert result.hedge_quantity.values == pytest.approx(np.array([[1, 0, -1]] * 2), abs=0.01)
    trades = {side: summarise(result)[side]["hedges"] for side in ("bid", "ask")}
    assert [each["trade"] for each in trades["ask"]] == ["buy", "none", "sell"]
    assert [each["trade"] for each in trades["bid"]] == ["sell", "none", "buy"]
    assert trades["ask"][1]["implied_volatility"] == pytest.approx(0.15)


@pytest.mark.slow
def test_the_mixture_gets_more_paths_where_it_is_noisy(price, monkeypatch):
    shares, estimate = [], Search.estimate

    def counted(self):
        shares.append(self.paths / (self.effort * self.oracle.paths))
        return estimate(self)

    monkeypatch.setattr(Search, "estimate", counted)
    price(hedged({"legs": CALL_SPREAD}, [quote(90, 0.16, 0.2), quote(110, 0.14, 0.2)], steps=64))
    price(hedged({"legs": [leg("digital_call", 110)]}, [quote(100, 0.15)], steps=64))
    assert shares == [0.25, 1]


def test_a_quote_wider_than_the_band_is_not_traded(price):
    result = price(hedged(CALL, [quote(100, 0.15, 6)], **QUICK))
    assert result.hedge_quantity.item() == 0
    assert_holds(result, black("call", 100, 110, 0.2), 0.02, 1e-6)


def test_a_given_quantity_is_kept(price):
    hedge = quote(100, 0.15, 0.1, quantity=2)
    value, error = one_asset([*CALL["legs"], leg("call", 100, -2)], 100, 0.1, 0.2, 1)
    assert_holds(price(hedged(CALL, [hedge], steps=64)), value + 2 * hedge["ask"], 0.05, error)


@pytest.mark.slow
def test_a_hedged_store_resumes_and_opens(price, tmp_path, capsys):
    problem = hedged(CALL | {"side": "both"}, [quote(100, 0.15, 0.1, maturity=0.5)], **QUICK)
    first = price(problem, tmp_path)

    def all_but_results():
        """A root lists its result's files, which have the times taken."""
        found = {p: c for p, c in contents(tmp_path).items() if "result" not in p.parts}
        for path in (each for each in found if (each.parent / "result").is_dir()):
            if path.name == "zarr.json":
                found[path] = json.loads(found[path])["attributes"] | {"files": 0, "checksum": 0}
        return found

    before = all_but_results()
    assert price(problem, tmp_path).interval.equals(first.interval)
    assert before == all_but_results()
    assert open_run(tmp_path).result.interval.equals(first.interval)
    ask = open_run(tmp_path / "ask")
    assert ask.result.interval.values.tolist() == first.interval.sel(side="ask").values.tolist()
    profit = ask.hedge(0.15, paths=2000).profit
    assert 0 < float(profit.mean()) < float(ask.result.upper - black("call", 100, 110, 0.14))
    assert main(["show", str(tmp_path)]) == 0
    assert "of the 0.5-year 100 call at" in capsys.readouterr().out


PAIR = {"assets": 2, "correlation": 0.5}
OWN = [quote(100, 0.15, asset=1), quote(100, 0.15, asset=2)]
DISTANCE = Payoff(lambda prices: np.hypot(*(prices - 100).T))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "contract", "hedges"),
    [
        ({}, CALL | {"fixings": 4, "barriers": [{"kind": "down_and_out", "level": 90}]}, None),
        ({}, {"legs": [leg("call", 100)], "observe": "average", "fixings": 4}, None),
        ({}, {"autocall": {"dates": 2, "coupon": 0.03, "knock_in": 1}, "side": "bid"}, None),
        ({"assets": 4, "correlation": 1 / 3}, CALL, [quote(105, 0.15 / 2**0.5, 0.05)]),
        (PAIR, CALL | {"underlying": "max", "side": "bid"}, OWN),
        pytest.param(PAIR, {"payoff": DISTANCE}, OWN, marks=pytest.mark.exhaustive),
    ],
    ids=["barrier", "average", "note", "basket", "best of two", "a function"],
)
def test_hedges_narrow_any_contract_around_a_model_that_matches_them(
    price, market, contract, hedges
):
    """That of 15%, whose price must lie between the hedged bid and the hedged ask."""
    hedges = hedges or [quote(100, 0.15, 0.05), quote(100, 0.15, 0.05, "put", 0.5)]
    # A note's jumps need more steps. So does a best-of's crease: on 16, the allowance is a sixth
    # of its price.
    steps = 64 if "autocall" in contract else 32 if "underlying" in contract else 16
    result = price(hedged(contract, hedges, market, steps=steps, policy_paths=1024, dual_paths=32))
    model = price(hedged(contract, None, market | {"vol_min": 0.15, "vol_max": 0.15}, steps=16))
    sign = -1 if contract.get("side") == "bid" else 1
    (floor, ceiling), least = sorted(sign * result.interval.values), min(sign * model.interval)
    assert least <= floor < ceiling
    assert ceiling - least < 0.8 * (min(sign * result.unhedged_interval) - least)


@pytest.mark.slow
def test_the_policy_is_the_best_on_its_grid_where_hedges_cancel_the_gamma(price):
    """The Hamiltonian alone leaves a gap of 7% here, which the allowance then extrapolates."""
    held = [each | {"quantity": 0.5} for each in OWN]
    contract = CALL | {"underlying": "max", "side": "bid"}
    result = price(
        hedged(contract, held, PAIR, steps=16, knots=64, policy_paths=512, dual_paths=32)
    )
    assert result.upper - result.lower < 0.005 * result.lower


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "contract", "hedges", "ends", "width", "quantities"),
    [
        (
            {"vol_min": 0.08, "vol_max": 0.32, "rate": 0.07},
            {"maturity": 0.5} | CALL,
            [(100, 0.5, 6.3635, 6.3635)],
            (4.163, 4.166),
            0.007,
            [0.83],
        ),
        (
            {"vol_min": 0.12, "vol_max": 0.32, "rate": 0.02},
            {"maturity": 0.75, "legs": [leg("call", 91), leg("call", 103, -2), leg("call", 115)]},
            [
                (90, 0.75, 14.4232, 14.5232),
                (100, 0.75, 7.9102, 8.0102),
                (110, 0.75, 3.5551, 3.6551),
                (100, 0.25, 4.5791, 4.6791),
            ],
            (4.62, 4.632),
            0.01,
            [1.25, -2.12, 0.75, 0],
        ),
    ],
    ids=["call", "butterfly"],
)
def test_reference_prices(price, market, contract, hedges, ends, width, quantities):
    """From finite differences on three meshes, minimised over the quantities."""
    keys = ("kind", "strike", "maturity", "bid", "ask")
    hedges = [dict(zip(keys, ("call", *each), strict=True)) for each in hedges]
    result = price(hedged(contract, hedges, market))
    assert_holds(result, np.mean(ends), width * ends[0], np.ptp(ends) / 2)
    assert result.hedge_quantity.values == pytest.approx(quantities, abs=0.1)
