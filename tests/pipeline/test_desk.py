"""From a stored run: theta, cross-gammas, other bands, the backtest and the report."""

import datetime
import html
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from dualvol import InputError, Problem, open_run
from dualvol.analysis.analysis import Analysis
from dualvol.analysis.report import report
from dualvol.problem.spec import spec_of
from dualvol.understood.facts import facts_of
from finite_differences import one_asset
from helpers import CALL_SPREAD, black, leg

TODAY = datetime.date(2027, 1, 4)
RATE = 0.05
MARKET = {
    "date": TODAY,
    "spot": 100,
    "vol_min": 0.15,
    "vol_max": 0.25,
    "rate": RATE,
    "names": ["A"],
}
CALL = {"maturity": 1, "legs": [leg("call", 100)]}
SMALL = {"steps": 32, "substeps": 1, "policy_paths": 64, "dual_paths": 16}


def call(vol, spot=100, years=1.0):
    return np.exp(-RATE * years) * black("call", spot * np.exp(RATE * years), 100, vol * years**0.5)


@pytest.fixture(scope="module")
def sold_call(client, tmp_path_factory):
    from dualvol import price

    store = tmp_path_factory.mktemp("desk") / "run"
    price(Problem(MARKET, CALL, SMALL), client, store)
    return open_run(store)


def history(vols):
    """Daily moves of exactly those volatilities, up and down in turn."""
    moves = np.asarray(vols) / 365**0.5 * (-1) ** np.arange(len(vols))
    prices = 100 * np.exp(np.append(0, moves.cumsum()))
    return pd.DataFrame({"A": prices}, pd.date_range(TODAY, periods=len(prices)))


@pytest.mark.parametrize("time", [0, 0.37])
def test_theta_is_black_scholess(sold_call, time):
    spots = np.array([85, 100, 120])
    expected = (call(0.25, spots, 1 - time - 1e-5) - call(0.25, spots, 1 - time)) / 1e-5
    np.testing.assert_allclose(sold_call.greeks(time, spots).theta, expected, rtol=0.01)


def test_the_ladder_moves_a_calls_ask_with_the_top_of_the_band_alone(sold_call):
    found = sold_call.band_ladder([-0.2, 0, 0.02], paths=256)
    assert np.isnan(found.change.sel(shift=-0.2)).all() and not found.change.sel(shift=0).any()
    moved = found.sel(shift=0.02)
    assert abs(moved.change.sel(end="vol_min")) < 1e-6
    top = moved.sel(end=["vol_max", "both"])
    assert (abs(top.value - call(0.27)) < 4 * top.stderr).all() and (top.stderr < 0.03).all()


def test_constant_volatilities_give_blacks_prices(sold_call):
    found = sold_call.at_constant_volatilities()
    assert (abs(found.value - call(np.array([0.15, 0.2, 0.25]))) < 4 * found.stderr + 1e-6).all()
    assert (found.stderr < 0.03).all()


def test_a_backtest_explains_its_profit_and_says_when_the_band_failed(sold_call):
    prices = history([0.2] * 10 + [0.5] * 5 + [0.2] * 10)
    found = sold_call.hedge(history=prices, cost=0.001, window=3)
    spots = prices.A.values
    years = 1 - found.time.values
    deviations = 0.25 * years**0.5
    d1 = (np.log(spots / 100) + RATE * years) / deviations + deviations / 2
    np.testing.assert_allclose(found.position.sel(asset="A"), norm.cdf(d1), atol=1e-3)
    traded = np.abs(np.diff(norm.cdf(d1), prepend=0)) @ (spots * np.exp(-RATE * found.time.values))
    assert float(found.trading_cost) == pytest.approx(0.001 * traded, rel=1e-3)

    explained = found.explained.to_pandas()
    np.testing.assert_allclose(explained.sum(axis=1)[1:], np.diff(found.marked_profit), atol=1e-12)
    gammas = (norm.pdf(d1) / (spots * deviations))[:-1]
    np.testing.assert_allclose(explained.gamma[1:], -gammas * np.diff(spots) ** 2 / 2, rtol=0.03)
    earned = gammas * (0.25 * spots[:-1]) ** 2 / 2 / 365
    np.testing.assert_allclose(explained.time[1:], earned, rtol=0.05)
    assert abs(explained.other).max() < 0.05 * abs(explained.gamma).max()

    assert found.outside_band.values.ravel().nonzero()[0].tolist() == list(range(11, 18))
    assert found.left_band == ["A was above its band: 2027-01-15 to 2027-01-21."]
    assert (found.day.values == prices.index.values).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: run.hedge(0.2, cost=5), r"cost: must be 0 to 0.1 \(0.0005 is 5 bp\)"),
        (lambda run: run.hedge(history=history([0.2] * 3), window=1), "window: must be between"),
        (lambda run: run.band_ladder([2]), "shifts: expected up to"),
        (lambda run: run.greeks(assets=["B"]), "assets: .*'B'"),
    ],
)
def test_bad_arguments_are_named(sold_call, call, message):
    with pytest.raises(InputError, match=message):
        call(sold_call)


@pytest.mark.slow
def test_a_ladder_on_a_spread_is_near_the_prices_in_those_bands(price, tmp_path):
    market = MARKET | {"rate": 0}
    price(Problem(market, CALL | {"legs": CALL_SPREAD}, {"steps": 128}), tmp_path / "run")
    found = open_run(tmp_path / "run").band_ladder([0.02]).squeeze("shift")
    for end, band in (("vol_min", (0.17, 0.25)), ("vol_max", (0.15, 0.27))):
        value, error = one_asset(CALL_SPREAD, 100, *band, maturity=1)
        own = found.sel(end=end)
        assert abs(own.value - value) < 4 * own.stderr + error + 0.05 * abs(own.change)


@pytest.mark.slow
@pytest.mark.parametrize("time", [0, 0.3])
@pytest.mark.parametrize(
    "contract",
    [
        {"underlying": "outperformer", "legs": [leg("call", 1)]},
        {"weights": [-1, 1], "legs": [leg("call", 0)]},
    ],
    ids=["one factor", "a basket"],
)
def test_cross_gammas_and_theta_of_an_exchange_are_margrabes(price, tmp_path, contract, time):
    market = {"spot": [100, 100], "vol_min": [0.2, 0.3], "vol_max": [0.2, 0.3], "correlation": 0.5}
    price(Problem(market, {"maturity": 1} | contract, SMALL), tmp_path / "run")
    found = open_run(tmp_path / "run").greeks(time)
    deviation = (0.07 * (1 - time)) ** 0.5
    gamma = norm.pdf(deviation / 2) / (100 * deviation)
    np.testing.assert_allclose(found.cross_gamma, gamma * np.array([[1, -1], [-1, 1]]), rtol=0.03)
    assert float(found.theta) == pytest.approx(-gamma * 100**2 * 0.07 / 2, rel=0.03)


@pytest.mark.slow
def test_a_notes_report_is_fit_to_file(price, tmp_path):
    dates = [datetime.date(2027, month, 5) for month in (4, 7, 10)]
    note = {"dates": dates, "coupon": 0.010625, "coupon_barrier": 0.8, "memory": True}
    note |= {"knock_in": 0.7, "knock_in_dates": "continuous", "issuer_call": dates[:1]}
    contract = {"name": "XS <1>", "maturity": dates[-1], "autocall": note}
    problem = Problem(MARKET, contract, SMALL)
    result = price(problem, tmp_path / "run")
    page = report(Analysis(tmp_path / "run"))
    text = html.unescape(re.sub(r"<[^>]+>", " ", page[page.index("<body>") :]))
    assert "<h1>XS &lt;1&gt;</h1>" in page
    assert (
        result.seconds.priced_at[:10] in text
        and facts_of(spec_of(problem))["inputs_digest"] in text
    )
    assert all(f"<td>{each}</td>" in page for each in dates)
    assert "1.0625%" in text and not re.search(r'[{}]|"dates"|lower bound|upper bound', text)

    middle = price(Problem(MARKET | {"vol_min": 0.2, "vol_max": 0.2}, contract)).regression
    shown = {k: float(re.search(rf"{k} +([\d.]+)", text)[1]) for k in ("in the middle", "reserve")}
    assert shown["in the middle"] == pytest.approx(float(middle), abs=0.006)
    assert shown["reserve"] == pytest.approx(float(result.interval[1] - middle), abs=0.01)
    mesh = open_run(tmp_path / "run").plot("volatility").axes[0].collections[0]
    assert mesh.get_coordinates()[..., 0].max() == pytest.approx(274 / 365)
