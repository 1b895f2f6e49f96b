"""Scenarios in a store: how they grow, resume and mend, and what is refused."""

import shutil
import signal

import dask.array
import numpy as np
import pytest
import xarray as xr

import dualvol
from dualvol import ControlProblem, InputError, Payoff, Problem, RunError, open_run
from dualvol.analysis.restore import REFITTED
from dualvol.cli import main
from dualvol.passes import scenarios as scenario_pass
from dualvol.store import lock
from dualvol.store.layout import pointing_to
from dualvol.store.location import Location
from dualvol_engine.schemes.trade_scheme import TradeScheme
from helpers import ONE_ASSET, contents, problem, standard_errors
from processes import start, wait_until
from stores import extracted

TINY = {"steps": 4, "knots": 16, "training_paths": 128, "policy_paths": 32, "dual_paths": 16}
MARKUP = "<b>$x$ & y"
PLAIN = problem({"names": [MARKUP], "date": "2027-01-04"}, **TINY)
BLOCK = 1024

pytestmark = pytest.mark.filterwarnings("ignore:An earlier dualvol")


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("priced")
    dualvol.price(PLAIN, store=folder)
    return folder


@pytest.fixture
def store(priced, tmp_path):
    return shutil.copytree(priced, tmp_path / "run.zarr")


def extended(store, paths, client=None, **options):
    run = open_run(store)
    run.extend_scenarios(paths, client, **options)
    return run.scenarios.compute()


def outside_scenarios(store):
    return {path: each for path, each in contents(store).items() if "scenarios" not in path.parts}


def test_a_kept_store_has_some_that_open_lazily_with_labels(priced):
    found = open_run(priced).scenarios
    assert found.sizes == {"path": 64, "date": 5, "time": 4, "asset": 1}
    assert found.price.dims == ("path", "date", "asset")
    assert found.volatility.dims == ("path", "time", "asset")
    assert {found[name].dims for name in ("underlying", "value", "cash")} == {("path", "date")}
    assert isinstance(found.payoff.data, dask.array.Array)
    assert found.asset.values.tolist() == [MARKUP]
    assert found.day.values[-1] == np.datetime64("2028-01-04")
    plain = xr.open_zarr(priced, group="scenarios", consolidated=False)
    np.testing.assert_array_equal(plain.price.sel(asset=MARKUP), found.price[..., 0])
    policy = open_run(priced).controls.underlying
    assert not np.isin(found.underlying[:, -1], policy[:, -1]).any()  # the noise is their own


def test_a_run_that_is_not_kept_has_none_and_the_same_price(priced, monkeypatch):
    monkeypatch.delattr(TradeScheme, "scenarios")
    assert dualvol.price(PLAIN).interval.equals(open_run(priced).result.interval)


def test_the_command_extends_them_and_leaves_the_rest_alone(store, capsys):
    before = open_run(store).scenarios.compute()
    rest = outside_scenarios(store)
    for asked in (BLOCK + 10, 5):  # fewer than there are changes nothing
        assert main(["scenarios", str(store), "--paths", str(asked)]) == 0
        assert capsys.readouterr().out == f"{store} has 1,034 scenarios\n"
    found = open_run(store).scenarios.compute()
    xr.testing.assert_identical(found.isel(path=slice(64)), before)
    assert len(np.unique(found.price[:, -1])) == BLOCK + 10
    assert outside_scenarios(store) == rest


@pytest.mark.slow
def test_they_depend_neither_on_the_steps_taken_nor_on_the_workers(client, tmp_path):
    dualvol.price(problem({"assets": 3, "correlation": 0.3}, **TINY), store=tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    whole = extended(tmp_path / "a", 2500, client)
    for paths in (70, 1100, 2500):
        xr.testing.assert_identical(extended(tmp_path / "b", paths), whole.isel(path=slice(paths)))
    mean = open_run(tmp_path / "a").scenarios.payoff.mean().compute(scheduler=client)
    assert float(mean) == pytest.approx(whole.payoff.values.mean())


def test_earlier_paths_stay_even_if_another_machine_rounds_differently(store, monkeypatch):
    before = open_run(store).scenarios.compute()
    simulate = TradeScheme.scenarios

    def rounded(*arguments):
        return {name: np.nextafter(each, np.inf) for name, each in simulate(*arguments).items()}

    monkeypatch.setattr(TradeScheme, "scenarios", rounded)
    xr.testing.assert_identical(extended(store, 100).isel(path=slice(64)), before)


@pytest.mark.slow
def test_a_killed_extension_shows_no_gap_and_resumes(store, priced, tmp_path, monkeypatch):
    paths = 24 * BLOCK
    process = start("scenarios", store, "--paths", paths)
    wait_until((store / "scenarios/payoff/c/3").exists)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    written = len(list((store / "scenarios/payoff/c").glob("*[0-9]")))
    assert written < 24
    xr.testing.assert_identical(open_run(store).scenarios, open_run(priced).scenarios)

    simulated = []
    simulate = scenario_pass._simulated
    with monkeypatch.context() as patch:
        patch.setattr(
            scenario_pass, "_simulated", lambda *at: simulated.append(at[1]) or simulate(*at)
        )
        found = extended(store, paths)
    assert 0 < len(simulated) <= 24 - written + 1  # the first block was there in part
    assert not list(store.rglob("*.partial"))
    xr.testing.assert_identical(found, extended(shutil.copytree(priced, tmp_path / "b"), paths))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mend", "keys"),
    [
        ("price", ["zarr.json", "cash/c/0/0"]),
        ("scenarios", ["price/c/1/0/0", "payoff/zarr.json", "asset/c/0"]),
    ],
)
def test_damage_is_named_and_mended(store, mend, keys):
    whole = extended(store, BLOCK + 10)
    for key in keys:
        path = store / "scenarios" / key
        content = path.read_bytes()
        path.unlink()
        if key != "cash/c/0/0":
            path.write_bytes(content[:-9] + bytes([content[-9] ^ 1]) + content[-8:])
        with pytest.raises(RunError, match=f"store: scenarios/{key.split('/')[0]}"):
            open_run(store).scenarios.compute()
        if mend == "price":
            dualvol.price(PLAIN, store=store)
        else:
            open_run(store).extend_scenarios(1)
        xr.testing.assert_identical(open_run(store).scenarios.compute(), whole)


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (0, "--paths: must be at least 1, not 0"),
        # Each has 5 × 4 + 4 + 2 numbers, and 64 are there.
        (10**13, f"--paths: {10**13:,} scenarios need up to {208 * (10**13 - 64):,} more bytes"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(store, capsys, paths, message):
    before = contents(store)
    assert main(["scenarios", str(store), "--paths", str(paths)]) == 2
    error = capsys.readouterr().err
    assert message in error and (not paths or "bytes free" in error)
    assert contents(store) == before


def test_what_cannot_be_extended_says_why(store):
    run = open_run(store)
    with pytest.raises(InputError, match="paths: expected a whole number"):
        run.extend_scenarios(100.5)
    with pytest.raises(InputError, match="problem: only a run with Python functions"):
        run.extend_scenarios(100, problem=PLAIN)
    with lock.hold(Location.parse(store)), pytest.raises(InputError, match="in use by a live run"):
        run.extend_scenarios(100)
    with pointing_to(Location.parse(store), "round"):
        with pytest.raises(InputError, match="has not finished"):
            run.extend_scenarios(100)
        assert "unfinished" in repr(run) and "unfinished" in run._repr_html_()


@pytest.mark.slow
def test_finite_differences_have_none(tmp_path):
    dualvol.price(problem(method="pde"), store=tmp_path)
    run = open_run(tmp_path)
    for ask in (lambda: run.scenarios, lambda: run.extend_scenarios(10)):
        with pytest.raises(InputError, match="'pde' method has no policy"):
            ask()
    assert "PDE value" in run._repr_html_()


@pytest.mark.slow
def test_both_sides_are_extended_together(tmp_path):
    result = dualvol.price(problem(contract={"side": "both"}, **TINY), store=tmp_path)
    found = extended(tmp_path, 200)
    assert found.payoff.sizes == {"side": 2, "path": 200}
    for side in ("bid", "ask"):
        own = open_run(tmp_path / side).scenarios
        xr.testing.assert_equal(found.sel(side=side, drop=True), own)
    first = found.volatility.isel(time=0, path=0, asset=0)
    assert first.sel(side="bid") != first.sel(side="ask")
    assert result.summary.startswith("bid in [") and "; ask in [" in result.summary


def payoff_problem(strike):
    payoff = Payoff(lambda prices: np.maximum(prices[:, 0] - strike, 0))
    return Problem(ONE_ASSET, {"maturity": 1, "payoff": payoff}, TINY | {"knots": None})


@pytest.mark.slow
def test_a_users_payoff_has_them_and_needs_its_function_for_more(tmp_path, capsys):
    dualvol.price(payoff_problem(100), store=tmp_path)
    run = open_run(tmp_path)
    before = run.scenarios.compute()
    assert main(["scenarios", str(tmp_path), "--paths", "100"]) == 2
    assert "extend_scenarios(paths, problem=...)" in capsys.readouterr().err
    with pytest.raises(InputError, match="its payoff gives other values"):
        run.extend_scenarios(100, problem=payoff_problem(101))
    found = extended(tmp_path, 500, problem=payoff_problem(100))
    xr.testing.assert_identical(found.isel(path=slice(64)), before)
    np.testing.assert_allclose(found.payoff, np.maximum(found.price[:, -1, 0] - 100, 0))


def control_problem(scale):
    return ControlProblem(
        start=0.0,
        maturity=2.0,
        drift=lambda t, x, a: 0.02 + 0.04 * a - (0.3 * a) ** 2 / 2,
        diffusion=lambda t, x, a: 0.3 * a,
        reward=lambda t, x, a: x[:, 0] / 10,
        discount=0.05,
        payoff=lambda x: scale * np.exp(x / 2),
        control_min=0.0,
        control_max=1.5,
        solver={"steps": 4, "training_paths": 256, "policy_paths": 64, "dual_paths": 16},
    )


@pytest.mark.slow
def test_a_control_problem_has_its_states_and_controls(tmp_path):
    result = dualvol.price(control_problem(2), store=tmp_path)
    with pytest.raises(InputError, match="problem: "):
        open_run(tmp_path).extend_scenarios(100, problem=control_problem(3))
    found = extended(tmp_path, 1024, problem=control_problem(2))
    states, shares = found.state.values[..., 0], found.control.values[..., 0]
    discounts = np.exp(-0.05 * found.date.values)
    by_hand = states[:, :-1] / 20 @ discounts[:-1] + 2 * np.exp(states[:, -1] / 2) * discounts[-1]
    np.testing.assert_allclose(found.payoff, by_hand)
    assert standard_errors(by_hand, float(result.lower)) < 4
    moves = np.diff(states) - (0.02 + 0.04 * shares - (0.3 * shares) ** 2 / 2) / 2
    assert standard_errors((moves**2 - (0.3 * shares) ** 2 / 2).ravel()) < 4


@pytest.mark.slow
@pytest.mark.parametrize(("version", "name"), [(1, "call_spread"), (2, "hedged")])
def test_an_earlier_format_gains_them_and_loses_nothing(tmp_path, version, name):
    run = extracted(version, name, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="has no scenarios yet"):
        _ = run.scenarios
    first = extended(tmp_path, 10)
    found = extended(tmp_path, 2048)
    xr.testing.assert_identical(found.isel(path=slice(10)), first)
    assert outside_scenarios(tmp_path) == before
    assert version > 1 or found.notes == [REFITTED]
    low, high = run.result.interval.values
    error = 4 * float(found.payoff.std()) / 2048**0.5
    assert low - error < float(found.payoff.mean()) < high + error


def test_results_read_well_and_names_stay_text(store):
    run = open_run(store)
    low, high = run.result.interval.values
    assert type(run.result) is xr.Dataset
    digits = 2 if high - low > 1 else 3  # three of the width's own
    assert run.result.summary.startswith(f"ask in [{low:.{digits}f}, {high:.{digits}f}], ")
    assert repr(run) == f"<Run at {store}: {run.result.summary}>"
    page = run._repr_html_()
    assert f"{high:.{digits}f}" in page and "64 paths of 4 steps" in page
    assert "&lt;b&gt;" in page and "<b>" not in page and "$x$" not in page
    (store / "result/interval/c/0").unlink()
    assert "is missing" in repr(run) and "is missing" in run._repr_html_()
