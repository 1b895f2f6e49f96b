import html.parser
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from dualvol import InputError, open_run
from dualvol.cli import main
from helpers import black, leg, problem, standard_errors

CALL = {"legs": [leg("call", 100)]}
UNEVEN = {"vol_min": [0.1, 0.25, 0.05], "vol_max": [0.3, 0.35, 0.5], "correlation": 0.3}
HOSTILE = ["<script>alert(1)</script>", "$\\frac{x$ \x1b[2J"]


@pytest.fixture
def stored(price, tmp_path):
    def run(*arguments, **solver):
        price(problem(*arguments, **{"training_paths": 2048} | solver), tmp_path / "run")
        return open_run(tmp_path / "run")

    return run


@pytest.mark.parametrize(("side", "vol"), [("ask", 0.2), ("bid", 0.1)])
def test_greeks_at_a_later_date_are_black_scholes(stored, side, vol):
    found = stored({"rate": 0.05}, CALL | {"side": side}).evaluate(0.5, [90, 100, 110])
    left, spots = 1 - float(found.time), np.array([90, 100, 110])
    forwards, deviation = spots * math.exp(0.05 * left), vol * math.sqrt(left)
    d1 = np.log(forwards / 100) / deviation + deviation / 2
    value = math.exp(-0.05 * left) * black("call", forwards, 100, deviation)
    assert found.value.values == pytest.approx(value, abs=1e-4)
    assert found.delta.values[:, 0] == pytest.approx(norm.cdf(d1), abs=1e-4)
    assert found.gamma.values[:, 0] == pytest.approx(norm.pdf(d1) / spots / deviation, rel=0.01)
    assert found.volatility.values == pytest.approx(vol)


def test_an_outperformers_later_value_is_margrabes(stored):
    market = {"assets": 2, "correlation": 0, "rate": 0.05, "dividend": [0.02, 0]}
    found = stored(market, {"underlying": "outperformer", "legs": [leg("call", 1)]}).evaluate(
        0.5, [80, 90]
    )
    left = 1 - float(found.time)
    assert float(found.value) == pytest.approx(
        black("call", 90, 80 * math.exp(-0.02 * left), (0.08 * left) ** 0.5), rel=1e-4
    )


def test_a_running_state_is_needed_and_used(stored):
    run = stored({}, CALL | {"observe": "average", "fixings": 2}, training_paths=8192)
    with pytest.raises(InputError, match="average so far"):
        run.evaluate(0.75)
    found = run.evaluate(0.75, 100, state=[52])
    assert float(found.value) == pytest.approx(
        black("call", 100, 96, 0.2 * (1 - float(found.time)) ** 0.5) / 2, abs=0.01
    )


@pytest.mark.parametrize(
    ("market", "contract"),
    [
        ({"rate": 0.05, "dividend": 0.02}, CALL),
        ({"rate": 0.05}, {"legs": [leg("put", 100)], "exercise": "american"}),
        ({"rate": 0.05}, {"legs": [leg("call", 100), leg("put", 100, maturity=0.5)]}),
        ({"assets": 2, "correlation": 0.3}, CALL | {"observe": "average", "fixings": 2}),
    ],
)
@pytest.mark.slow
def test_a_sellers_hedge_breaks_even_at_the_worst_volatility_and_gains_below(
    stored, market, contract
):
    run = stored(market, contract, steps=32, training_paths=4096)
    worst, calm = (run.hedge(vol, paths=1000) for vol in (0.2, 0.1))
    margin = worst.premium - float(run.result.lower)
    assert standard_errors(worst.profit.values, margin) < 3.5
    assert float(worst.profit.std()) < 0.25 * worst.premium
    assert float(calm.profit.quantile(0.02)) > 0


def test_a_hedge_on_a_history(stored):
    run = stored({"names": ["A", "B"], "correlation": 0.5}, {"legs": [leg("forward", 90)]})
    days = pd.date_range("2030-01-01", "2031-01-01", freq="MS")
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.1, (13, 2)), axis=0))
    history = pd.DataFrame(100 * prices / prices[0], days, ["B", "A"])
    assert float(run.hedge(history=history).profit) == pytest.approx(
        0, abs=0.01
    )  # a forward's is exact
    assert float(run.hedge(history=history[:4]).time[-1]) == pytest.approx(90 / 365)
    with pytest.raises(InputError, match="history: 'B' is missing"):
        run.hedge(history=history[["A"]])


def test_a_historys_dates_and_faults(stored):
    run = stored({"names": ["A", "B"], "correlation": 0.5})
    days = pd.date_range("2030-01-01", periods=8, freq="31D")
    history = pd.DataFrame({"A": np.linspace(100, 120, 8), "B": 100.0}, days)
    expected = run.hedge(history=history).profit
    for same in (history.set_axis(days.date), history.rename_axis("Date").reset_index()):
        assert run.hedge(history=same).profit == expected
    with pytest.raises(InputError, match="its index only numbers the rows"):
        run.hedge(history=history.reset_index(drop=True))
    with pytest.warns(UserWarning, match="far from the spot: B at 250, against 100"):
        run.hedge(history=history.assign(B=250.0))
    history.loc["2030-03-04", "B"] = np.nan
    with pytest.raises(InputError, match="'B' has no price on 2030-03-04"):
        run.hedge(history=history)


@pytest.mark.parametrize("market", [{}, {"assets": 3, "correlation": 0.2}])
def test_samples_and_the_width(stored, market):
    run = stored(market, knots=8, dual_paths=64)
    assert run.sample("policy").underlying.values == pytest.approx(run.controls.underlying.values)
    dual = run.sample("dual", 3)
    assert dual.volatility.sizes == {"path": 3, "time": 16, "asset": market.get("assets", 1)}
    width = run.width()
    assert float(width.width.sum()) == pytest.approx(np.ptp(run.result.interval.values))
    gap = float(width.width.sel(part="duality_gap"))
    noise = 3 * float(run.result.policy_values.std()) / 64**0.5
    assert float(width.gap_by_date.sum()) == pytest.approx(gap, abs=noise + 0.01 * gap)
    assert "raise solver." in width.advice


@pytest.mark.parametrize(
    ("market", "coarse", "advised"),
    [
        ({}, {"knots": 4}, {"knots": 8}),
        (UNEVEN, {"degree": 1, "knots": 5}, {"degree": 2, "knots": 10}),
    ],
)
@pytest.mark.slow
def test_the_advice_on_a_wide_gap_works(price, tmp_path, market, coarse, advised):
    sizes = {"steps": 48, "training_paths": None}
    before = price(problem(market, **sizes, **coarse), tmp_path)
    assert re.findall(r"solver\.(\w+)", open_run(tmp_path).width().advice) == list(advised)
    after = price(problem(market, **sizes, **advised))
    assert after.upper - after.lower < (before.upper - before.lower) / 2


@pytest.mark.slow
def test_the_audits_gain_is_in_the_interval_and_survives_a_resume(price, tmp_path):
    result = price(problem(UNEVEN, steps=8, dual_paths=40), tmp_path)
    assert result.audited_paths == 16  # the first of their block
    assert result.search_allowance >= result.search_gain > result.search_gain_stderr > 0
    above = 3 * result.upper_stderr + result.search_allowance + result.time_step_allowance
    assert result.interval.values[1] == pytest.approx(float(result.upper + above))
    for paths in (20, 64, 40):
        again = price(problem(UNEVEN, steps=8, dual_paths=paths), tmp_path)
    assert again.gap_by_date.equals(result.gap_by_date)
    assert again.interval.equals(result.interval)


class Page(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("changes", "plots"),
    [
        ({}, 8),
        ({"contract": {"side": "both"}}, 15),
        ({"contract": {"side": "bid"}, "credit": {"intensity": 0.1}}, 8),
        ({"method": "pde"}, 1),
    ],
)
@pytest.mark.slow
def test_the_report_is_offline_and_names_stay_text(price, tmp_path, capsys, changes, plots):
    price(problem({"names": HOSTILE, "correlation": 0.2}, **changes), tmp_path)
    assert main(["report", str(tmp_path)]) == 0
    page = Page(capsys.readouterr().out)
    assert HOSTILE[0] in page.text
    assert "long 1 call struck at 90; short 1 call struck at 110" in page.text
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == plots
    assert all(source.startswith("data:image/svg+xml") for source in sources)
    assert main(["show", str(tmp_path)]) == 0
    assert "\x1b" not in capsys.readouterr().out
