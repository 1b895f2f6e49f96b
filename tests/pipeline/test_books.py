"""Books: what nets, what adds up, and what a desk is told."""

import json

import numpy as np
import pytest

import dualvol
from dualvol import InputError, Problem
from dualvol.cli import main
from dualvol.passes.progress import Progress
from dualvol.pricing.driver import run_problem
from dualvol.pricing.workers import Setting
from dualvol.problem.spec import spec_of
from dualvol.results.summary import summarise
from helpers import CALL_SPREAD, assert_holds, black, contents, leg, standard_errors
from random_books import SMALL, book, dispersion, random_pair, stocks, trade

OUT = {"barriers": [{"kind": "up_and_out", "level": 130}], "fixings": 4}
NOTE = {"autocall": {"dates": 4, "coupon": 0.02, "coupon_barrier": 0.8, "knock_in": 0.7}}
AVERAGE = {"observe": "average", "fixings": 4}
RANGE = {"correlation": None, "correlation_min": 0.2, "correlation_max": 0.6}
CALL = leg("call", 100)
BARRIERS = [
    trade("out at 130", CALL, **OUT),
    trade(
        "out at 75",
        leg("put", 100),
        quantity=-1,
        barriers=[{"kind": "down_and_out", "level": 75}],
        fixings=4,
    ),
    trade("call", leg("call", 110), quantity=-0.5, maturity=0.5),
]


def assert_consistent(result):
    """What every book must satisfy."""
    sign = 1 if result.attrs["side"] == "ask" else -1
    policy = float(result.lower if sign > 0 else result.upper)
    assert float(result.trade_value.sum() + result.get("hedge_value", 0)) == pytest.approx(policy)
    apart = result.trade_standalone_interval.sum("trade")
    np.testing.assert_allclose(result.unnetted_interval, apart, atol=1e-9)
    assert np.max(sign * result.interval.values) <= np.max(sign * apart.values) + 1e-9
    assert result.reserve <= result.unnetted_reserve + 1e-9
    assert result.reserve >= 0 or "hedge" in result.dims  # mid volatility need not match quotes
    assert result.interval[0] <= result.interval[1]
    json.dumps(summarise(result), allow_nan=False)


def parts_of(result):
    return [each["trades"] for each in json.loads(result.attrs["parts"])]


@pytest.mark.parametrize("side", ["ask", "bid"])
def test_a_book_of_one_trade_is_that_trade(side):
    alone = Problem(stocks(1), {"maturity": 1, "legs": CALL_SPREAD, "side": side}, SMALL)
    wanted = dualvol.price(alone)
    long = dualvol.price(book(stocks(1), [trade("spread", *CALL_SPREAD)], side))
    other = "bid" if side == "ask" else "ask"
    short = dualvol.price(book(stocks(1), [trade("spread", *CALL_SPREAD, quantity=-2)], other))
    for name in ("interval", "lower", "upper", "delta", "band_value", "time_step_allowance"):
        np.testing.assert_array_equal(long[name], wanted[name])
    np.testing.assert_allclose(short.interval, -2 * wanted.interval.values[::-1])
    np.testing.assert_allclose(short.delta, -2 * wanted.delta)
    assert_consistent(long)
    assert_consistent(short)


@pytest.mark.parametrize(
    "terms",
    [
        {"legs": CALL_SPREAD},
        pytest.param({"legs": [CALL], **OUT}, marks=pytest.mark.slow),
        pytest.param({"legs": [CALL], **AVERAGE}, marks=pytest.mark.slow),
        pytest.param({"legs": [leg("put", 100)], "exercise": [0.5]}, marks=pytest.mark.slow),
        pytest.param(NOTE, marks=pytest.mark.slow),
    ],
    ids=["spread", "barrier", "average", "bermudan", "note"],
)
def test_a_trade_and_its_opposite_net_to_zero(terms):
    trades = [trade("long", **terms), trade("short", quantity=-1, **terms)]
    result = dualvol.price(book(stocks(1), trades))
    assert result.interval.values.tolist() == [0, 0]
    assert result.unnetted_interval[1] > 0.5
    assert result.trade_value[0] > 1
    assert_consistent(result)


def test_a_call_less_a_put_is_a_forward_whatever_the_model():
    trades = [trade("call", CALL), trade("put", leg("put", 100), quantity=-1)]
    result = dualvol.price(book(stocks(1), trades))
    assert_holds(result, 100 - 100 * np.exp(-0.02), width=1e-3, slack=1e-9)
    assert result.reserve < 1e-3 < 3 < result.unnetted_reserve


def test_stocks_with_nothing_in_common_add_up():
    trades = [
        trade("on A", CALL, assets=["A"], quantity=2),
        trade("on B", leg("put", 90), assets=["B"], quantity=-3, maturity=0.5),
    ]
    result = dualvol.price(book(stocks(2), trades))
    on_a = 2 * np.exp(-0.02) * black("call", 100 * np.exp(0.02), 100, 0.25)
    on_b = -3 * np.exp(-0.01) * black("put", 100 * np.exp(0.01), 90, 0.225 * 0.5**0.5)
    assert parts_of(result) == [["on A"], ["on B"]]
    assert_holds(result, on_a + on_b, width=0.02, slack=1e-9)
    np.testing.assert_allclose(result.trade_value, [on_a, on_b], atol=0.01)
    np.testing.assert_allclose(result.interval, result.unnetted_interval)
    assert (result.delta > 0).all() and (result.band_value > 0).all()


def test_a_trade_that_expires_today_counts_at_what_it_pays():
    trades = [trade("due", leg("call", 90), maturity=0, quantity=2), trade("call", CALL)]
    result = dualvol.price(book(stocks(1), trades))
    assert float(result.trade_value.sel(trade="due")) == pytest.approx(20)
    assert_consistent(result)


def test_a_small_dispersion_book_holds_the_price_of_finite_differences():
    market = stocks(2, vol_min=[0.2, 0.25], vol_max=[0.3, 0.4], correlation=0.5, rate=0)
    result = dualvol.price(book(market, dispersion(2), knots=10))
    assert_holds(result, -0.7615, width=0.6, slack=0.001)  # by three meshes, in two dimensions
    assert result.unnetted_interval[0] > 3
    assert_consistent(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in range(2, 12))]
)
def test_random_books_of_two_assets_hold_the_price_of_finite_differences(seed):
    problem, value, error = random_pair(seed, steps=32, knots=10, policy_paths=1024, dual_paths=32)
    result = dualvol.price(problem)
    assert_holds(result, value, width=0.1 * float(result.unnetted_reserve) + 0.1, slack=error)
    assert_consistent(result)


@pytest.mark.slow
def test_barriers_on_one_asset_hold_the_price_of_finite_differences():
    market = {"spot": 100, "vol_min": 0.15, "vol_max": 0.3, "rate": 0.02}
    result = dualvol.price(
        Problem(market, trades=BARRIERS, solver={"steps": 128, "policy_paths": 512})
    )
    assert_holds(result, 4.7375, width=0.2, slack=0.0175)  # by three meshes
    assert result.attrs["search"] == "global"
    assert_consistent(result)


SHORT_CALL = trade("call", CALL, quantity=-0.5, maturity=0.5)
MIXED = {
    "a note and a barrier": (stocks(1), [trade("note", **NOTE), *BARRIERS[1:]], 1),
    "an average and a call": (stocks(1), [trade("average", CALL, **AVERAGE), SHORT_CALL], 1),
    "an average and a barrier": (stocks(1), [trade("average", CALL, **AVERAGE), *BARRIERS], 2),
    "an American put": (
        stocks(1, cash_dividends=[{"time": 0.6, "amount": 2}]),
        [trade("put", leg("put", 105), exercise="american"), SHORT_CALL],
        2,
    ),
    "a basket's barrier": (stocks(3), [BARRIERS[0], SHORT_CALL], 1),
    "a barrier in a dispersion": (
        stocks(3, cash_dividends=[{"time": 0.6, "amount": 2, "asset": "B"}]),
        [*dispersion(3), trade("out", CALL, assets=["A"], quantity=0.2, **OUT)],
        2,
    ),
    "a range of correlation": (stocks(3, **RANGE), dispersion(3), 1),
    "two baskets apart": (
        stocks(4, **RANGE),
        [trade("AB", CALL, assets=["A", "B"]), trade("DC", CALL, assets=["D", "C"], quantity=-1)],
        2,
    ),
    "a worst-of and its stock": (
        stocks(2),
        [trade("worst", CALL, underlying="min"), trade("A", CALL, assets=["A"], quantity=-0.3)],
        2,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MIXED)
def test_each_trades_share_lies_between_its_own_bid_and_ask(name):
    market, trades, parts = MIXED[name]
    result = dualvol.price(book(market, trades, knots=8 if name.endswith("sion") else None))
    assert len(parts_of(result)) == parts
    assert_consistent(result)
    slack = 4 * result.trade_stderr + 1e-9
    assert (result.trade_value <= result.trade_standalone_interval[:, 1] + slack).all()
    assert float(result.lower) > float(result.mid_value)
    apart = any(note.startswith("Priced apart") for note in result.attrs["notes"])
    assert apart == (parts > 1 and name != "two baskets apart")


@pytest.mark.slow
def test_a_short_american_option_is_bounded_apart_with_a_note():
    put = trade("put", leg("put", 100), exercise="american", quantity=-1)
    result = dualvol.price(book(stocks(1), [put, trade("call", CALL)]))
    contract = {"maturity": 1, "legs": put["legs"], "exercise": "american"}
    lowest = dualvol.price(Problem(stocks(1, vol_max=0.15), contract, SMALL))  # as it is convex
    low, high = result.trade_standalone_interval.sel(trade="put").values
    assert low < -float(lowest.lower) < high
    assert any("game" in note for note in result.attrs["notes"])
    assert_consistent(result)


@pytest.mark.slow
def test_what_a_trade_adds_is_narrower_than_two_runs_and_agrees_with_them():
    other = trade("other", *CALL_SPREAD, assets=["B"])
    trades = [trade("spread", *CALL_SPREAD, assets=["A"]), other]
    added = trade("new", leg("call", 110), assets=["A"], quantity=0.5)
    result = dualvol.price(book(stocks(2), [*trades, added], adding="new"))
    without = dualvol.price(book(stocks(2), trades))
    found = summarise(result)["adding"]
    low, high = found["interval"]
    separate = result.interval.values - without.interval.values[::-1]
    assert separate[0] < low < high < separate[1]
    assert found["separate_width"] == pytest.approx(np.ptp(separate))
    assert high < result.trade_standalone_interval.sel(trade="new")[0]  # it offsets the spread


@pytest.mark.slow
def test_a_tolerance_narrows_every_part(tmp_path):
    trades = [trade(name, *CALL_SPREAD, assets=[name]) for name in "AB"]
    first = dualvol.price(book(stocks(2), trades))
    wanted = float(np.ptp(first.interval.values)) / 3
    result = dualvol.price(book(stocks(2), trades, tolerance=wanted), store=tmp_path / "run")
    assert np.ptp(result.interval.values) <= wanted
    assert result.attrs["tolerance"]["met"]
    dualvol.open_run(tmp_path / "run").extend_scenarios(100)


QUOTE = {"kind": "call", "strike": 100, "maturity": 1}


@pytest.mark.slow
def test_hedges_on_the_stocks_of_a_basket_of_more_than_three_cut_its_ask():
    hedges = [QUOTE | {"asset": "D", "bid": 12.5, "ask": 12.7}]
    solver = SMALL | {"knots": 6}
    result = dualvol.price(
        Problem(stocks(4), {"maturity": 1, "legs": [CALL]}, solver, hedges=hedges)
    )
    assert result.hedge_quantity[0] > 0.05
    assert result.interval[1] < result.unhedged_interval[0]


@pytest.mark.slow
def test_a_book_that_is_hedged_exactly_costs_its_hedges():
    hedges = [QUOTE | {"bid": 8, "ask": 8.2}, QUOTE | {"asset": "A", "bid": 8.8, "ask": 9}]
    result = dualvol.price(book(stocks(2), dispersion(2)[:2], hedges=hedges, knots=6))
    low, high = result.interval.values
    assert low - 0.05 <= 8.2 - 0.5 * 8.8 <= high + 0.3
    np.testing.assert_allclose(result.hedge_quantity, [1, -0.5], atol=0.15)
    assert_consistent(result)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store = tmp_path_factory.mktemp("book") / "run.zarr"
    trades = [trade("<b>spread</b>", *CALL_SPREAD), SHORT_CALL]
    problem = book(stocks(1), trades, "both")
    return problem, store, dualvol.price(problem, store=store)


def test_both_sides_have_every_trade(stored):
    _, _, result = stored
    assert result.trade_value.dims == ("side", "trade")
    assert result.interval.sel(side="bid")[1] < result.interval.sel(side="ask")[0]
    fields = summarise(result)
    assert fields["unnetted_interval"][0] < fields["interval"][0]
    assert set(fields["ask"]["trades"][0]) >= {"name", "standalone_interval", "value", "stderr"}


def test_its_scenarios_pay_the_policys_value(stored):
    _, store, result = stored
    run = dualvol.open_run(store / "ask")
    first = run.scenarios.payoff.values
    run.extend_scenarios(8192)
    found = run.scenarios.compute()
    np.testing.assert_array_equal(found.payoff[: len(first)], first)
    assert standard_errors(found.payoff.values, float(result.lower.sel(side="ask"))) < 4
    np.testing.assert_allclose(found.trade_payoff.sum("trade"), found.payoff)
    np.testing.assert_allclose((found.cash * found.discount).sum("date"), found.payoff)
    assert found.value[0, 0] == pytest.approx(float(result.regression.sel(side="ask")))
    assert set(np.unique(found.volatility).round(9)) >= {0.15, 0.25}


def test_a_part_opens_as_a_run_and_the_whole_says_so(stored):
    problem, store, result = stored
    run = dualvol.open_run(store / "ask")
    with pytest.raises(InputError, match="a fit for each of its parts"):
        run.evaluate()
    (part,) = summarise(run.result)["parts"]
    value = dualvol.open_run(store / "ask" / part["store"]).evaluate().value
    assert float(value) == pytest.approx(float(result.regression.sel(side="ask")), abs=1e-3)
    assert dualvol.open_run(store).problem.to_dict() == problem.to_dict()
    assert float(run.width().width.sum()) == pytest.approx(np.ptp(run.result.interval.values))


@pytest.mark.slow
def test_it_resumes_from_its_runs_stores(stored):
    problem, store, result = stored
    before = {k: v for k, v in contents(store).items() if "coefficients" in k.parts}
    (lost, *_) = sorted(path for path in before if path.parts[-5] == "coefficients")
    lost.unlink()
    np.testing.assert_array_equal(dualvol.price(problem, store=store).interval, result.interval)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
def test_show_and_the_report_have_the_trades_as_text(stored, tmp_path, capsys):
    _, store, _ = stored
    assert main(["show", str(store)]) == 0
    assert "without netting" in capsys.readouterr().out
    assert main(["report", str(store), "--output", str(tmp_path / "book.html")]) == 0
    page = (tmp_path / "book.html").read_text()
    assert "&lt;b&gt;spread" in page and "<b>spread" not in page
    assert "Trades of the bid" in page


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers(client):
    problem = book(stocks(3), dispersion(3), knots=6)
    there = dualvol.price(problem, client)
    here = run_problem(spec_of(problem), Setting(None, Progress(False)), None)
    in_a_batch = dualvol.price_many([problem], client)
    np.testing.assert_array_equal(in_a_batch.interval[0], there.interval)
    np.testing.assert_array_equal(here.interval, there.interval)
    np.testing.assert_array_equal(here.trade_value, there.trade_value)
    assert_consistent(there)
