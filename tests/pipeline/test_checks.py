"""A wrong result is stopped before it is printed or stored, and a sound one is not."""

import json

import numpy as np
import pytest
import xarray as xr

import dualvol
from dualvol import ControlProblem, RunError, open_run
from dualvol.cli import main
from dualvol.problem.spec import spec_of
from dualvol.results.checks import checked
from dualvol.results.dataset import CROSSED
from dualvol.results.width import width_parts
from dualvol_engine.numerics.least_squares import Fit
from dualvol_engine.reference.constant_controls import plain_trade
from dualvol_engine.schemes.trade_scheme import TradeScheme
from helpers import black, leg, problem, standard_errors, trade_of
from monte_carlo import level_of, simulated
from term_sheets import random_market, random_note, random_terms

CALL = {"legs": [leg("call", 100)]}
CERTAIN = {"vol_min": 0.2}
SPREAD_FILE = """
[market]
spot = 100
vol_min = 0.1
vol_max = 0.2
[contract]
maturity = 1
legs = [{ kind = "call", strike = 90 }, { kind = "call", strike = 110, quantity = -1 }]
[solver]
steps = 8
substeps = 1
"""


def claiming(low, high):
    return xr.Dataset(
        {"interval": ("end", [low, high]), "regression": (low + high) / 2, "delta": ("asset", [0])}
    )


@pytest.mark.parametrize(
    ("market", "contract", "interval", "cause"),
    [
        ({}, CALL, (5.9, 6.0), "below a plain simulation at the highest volatility"),
        ({}, CALL | {"side": "bid"}, (5.9, 6.0), "above a plain simulation at the lowest"),
        (CERTAIN, CALL, (9.0, 9.1), "above a plain simulation at its volatility"),
        ({}, {}, (20.1, 20.2), r"outside the payoff's range, \[0, 20\]"),
        ({}, {"side": "bid"}, (-0.2, -0.1), r"outside the payoff's range, \[0, 20\]"),
        ({}, CALL, (2278, 788392), "the regression has diverged"),
        ({}, {}, (-5e39, 6e38), "the regression has diverged"),
        ({}, {}, (0, np.inf), "not finite"),
    ],
)
def test_a_wrong_interval_is_refused_with_the_cause(market, contract, interval, cause):
    with pytest.raises(RunError, match=cause):
        checked(claiming(*interval), spec_of(problem(market, contract)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("strike", "quantity"), [(100, 1), (230, -1e6), (300, -1), (45, 1e3)])
def test_an_exact_price_passes_however_rare_the_paths_that_make_it(seed, strike, quantity):
    kind = "call" if strike >= 100 else "put"
    value = quantity * black(kind, 100, strike, 0.2)
    priced = problem(CERTAIN, {"legs": [leg(kind, strike, quantity)]}, seed=seed)
    assert checked(claiming(value, value), spec_of(priced)).interval.values.tolist() == [value] * 2


def test_an_interval_is_cut_to_the_payoffs_range():
    priced = problem({"rate": 0.05}, {"legs": [leg("digital_call", 60, 10)]})
    result = checked(claiming(9.4, 9.7), spec_of(priced))
    assert result.interval.values == pytest.approx([9.4, 10 * np.exp(-0.05)], rel=1e-8)
    assert float(result.range_cut) == pytest.approx(9.7 - 10 * np.exp(-0.05), rel=1e-6)


def test_a_control_problem_is_checked_too():
    walk = ControlProblem(
        start=0.0,
        maturity=1,
        control_min=1,
        control_max=2,
        diffusion=lambda t, x, a: a,
        payoff=lambda x: x[:, 0] ** 2,
    )
    times = {"time": np.arange(8) / 8}
    checked(claiming(3.99, 4.01).assign_coords(times), spec_of(walk))
    with pytest.raises(RunError, match=r"below a plain simulation at the control \[2.0\]"):
        checked(claiming(2.99, 3.01).assign_coords(times), spec_of(walk))


def random_problem(seed, kind):
    rng = np.random.default_rng([7, seed])
    assets = int(rng.integers(1, 4))
    market = random_market(rng, assets, 1.0) | {"rate": rng.uniform(-0.02, 0.06)}
    underlying = str(rng.choice(["basket", "geometric", "min", "max"])) if assets > 1 else "basket"
    contract, spot = {"maturity": 1.0, "underlying": underlying}, np.array(market["spot"])
    if kind == "note":
        return market, contract | random_note(rng, spot)
    contract |= random_terms(rng, kind, level_of(contract, spot), 1.0)
    contract["legs"] = [each | {"quantity": rng.normal()} for each in contract["legs"]]
    return market, contract


KINDS = ["final", "average", "maximum", "minimum", "cliquet", "variance", "barrier", "note"]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS * 5)))
def test_every_path_is_in_the_range_and_their_mean_is_an_independent_simulations(seed, kind):
    market, contract = random_problem(seed, kind)
    trade = trade_of(dualvol.Problem(market, contract))
    (plain,) = plain_trade(trade, np.random.default_rng(seed))
    low, high = trade.value_range()
    assert low - 1e-9 <= plain.values.min() <= plain.values.max() <= high + 1e-9
    found = simulated(market, contract, paths=100_000)
    error = np.hypot(found.stderr, plain.values.std() / np.sqrt(len(plain.values)))
    assert abs(plain.values.mean() - found.value) <= 4.5 * error + 1e-9


@pytest.mark.parametrize(
    ("spoiled", "cause"), [(1e6, "span more than the payoff"), (np.inf, "no finite solution")]
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_diverged_fit_exits_1_and_leaves_no_result(tmp_path, monkeypatch, capsys, spoiled, cause):
    sound = TradeScheme.fit

    def fit(self, date, equations, later):
        row = sound(self, date, equations, later).coefficients
        row[-40:-30] += spoiled * (self.times[date] > 0.5)
        return Fit(row, 0.0)

    monkeypatch.setattr(TradeScheme, "fit", fit)
    (tmp_path / "spread.toml").write_text(SPREAD_FILE)
    store = tmp_path / "run.zarr"
    assert main(["price", str(tmp_path / "spread.toml"), "--json", "--store", str(store)]) == 1
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "the regression has diverged" in printed.err
    assert cause in printed.err
    assert not open_run(store).finished


def test_a_dual_below_the_policy_widens_the_interval(tmp_path, monkeypatch, capsys):
    (tmp_path / "spread.toml").write_text(SPREAD_FILE)
    sound, found = TradeScheme.dual, []

    def dual(self, *arguments):
        maxima = sound(self, *arguments)
        maxima.values[:] -= 0.05 * len(found)
        return maxima

    monkeypatch.setattr(TradeScheme, "dual", dual)
    for name in ("sound", "crossed"):
        arguments = [str(tmp_path / "spread.toml"), "--json", "--store", str(tmp_path / name)]
        assert main(["price", *arguments]) == 0
        found.append(json.loads(capsys.readouterr().out))
    before, after = found
    assert (before["crossing_allowance"], before["notes"]) == (0, [])
    assert after["notes"] == [CROSSED]
    assert after["interval"][0] < after["upper"]["value"] < after["lower"]["value"]
    assert after["interval"][1] > after["lower"]["value"] + after["time_step_allowance"]
    parts = width_parts(open_run(tmp_path / "crossed").result.compute())
    assert parts["time_step"] == pytest.approx(after["time_step_allowance"])


def test_default_is_simulated_at_its_full_intensity():
    priced = problem(CERTAIN, CALL, {"intensity": 0.5, "recovery": 0.4})
    (plain,) = plain_trade(trade_of(priced), np.random.default_rng(0))
    assert not plain.is_the_price
    assert standard_errors(plain.values, -np.exp(-0.3) * black("call", 100, 100, 0.2)) < 3.5
