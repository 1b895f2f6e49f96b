"""A damaged store gives the same numbers or a line that names the damage. `price` mends it."""

import contextlib
import io
import itertools
import json
import re
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import dualvol
from dualvol import InputError, Problem, RunError, open_run
from dualvol.cli import main
from dualvol.store import lock
from dualvol.store.location import Location
from helpers import contents, leg, problem
from stores import extracted

TINY = {"steps": 4, "knots": 16, "training_paths": 128, "policy_paths": 32, "dual_paths": 16}
HARMS = ("flipped", "truncated", "deleted")
PLAIN = problem(**TINY)
NESTED = {
    "both sides": problem(contract={"side": "both"}, **TINY),
    "tolerance": problem(tolerance="2%", budget=4, **TINY),
    "credit": problem(
        contract={"side": "bid"}, credit={"intensity": 0.05, "recovery": 0.4}, **TINY
    ),
    "hedged": Problem(
        market={"spot": 100, "vol_min": 0.08, "vol_max": 0.32, "rate": 0.07},
        contract={"maturity": 0.5, "legs": [leg("call", 110)]},
        solver=TINY | {"steps": 8, "knots": 32},
        hedges=[{"kind": "call", "strike": 100, "maturity": 0.5, "bid": 6.35, "ask": 6.38}],
    ),
}

pytestmark = pytest.mark.filterwarnings("ignore:An earlier dualvol")


def harm(path, how, rng):
    content = bytearray(path.read_bytes())
    path.unlink()
    if how == "flipped":
        content[rng.integers(len(content))] ^= 1 << rng.integers(8)
        path.write_bytes(content)
    elif how == "truncated":
        path.write_bytes(content[: rng.choice([0, rng.integers(len(content))])])


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def files_of(store):
    return sorted(path.relative_to(store).as_posix() for path in contents(store))


def command(*arguments):
    """What it prints. Its errors are raised, after a check that they took one line."""
    printed, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        status = main(list(map(str, arguments)))
    if status:
        assert printed.getvalue() == ""
        raise (InputError if status == 2 else RunError)(errors.getvalue().removesuffix("\n"))
    return printed.getvalue()


def timeless(dataset):
    """As text, in which NaN equals NaN and the order of variables does not count."""
    found = dataset.compute().drop_vars("seconds", errors="ignore").to_dict()
    for side in (sides := json.loads(found["attrs"].pop("sides", "{}"))).values():
        del side["seconds"]
    return json.dumps([found, sides], sort_keys=True)


def shown(store):
    found = json.loads(command("show", store, "--json"))
    for each in (found, found.get("bid", {}), found.get("ask", {})):
        each.pop("seconds", None)
    return json.loads(json.dumps(found, sort_keys=True))


READERS = {
    "show": shown,
    "result": lambda store: timeless(open_run(store).result),
    "problem": lambda store: open_run(store).problem.to_dict(),
    "paths": lambda store: timeless(open_run(store).paths),
    "coefficients": lambda store: timeless(open_run(store).coefficients),
    "controls": lambda store: timeless(open_run(store).controls),
    "scenarios": lambda store: timeless(open_run(store).scenarios),
    "evaluate": lambda store: timeless(open_run(store).evaluate()),
}


def read(store):
    """By reader, what it gives or its error. Any other exception, or a warning, fails the test."""
    found = {}
    for name, reader in READERS.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", zarr.errors.ZarrUserWarning)
                found[name] = reader(store)
        except (InputError, RunError) as error:
            assert "\n" not in str(error)
            found[name] = error
    return found


def assert_caught_and_mended(priced, store, cases, rng, inner=""):
    """`inner` is a store inside this one, which is read as well."""

    def views():
        return [read(each) for each in dict.fromkeys([store, store / inner])]

    result, whole = timeless(dualvol.price(priced, store=store)), views()
    for key, how in cases(files_of(store)):
        harm(store / key, how, rng)
        for before, after in zip(whole, views(), strict=True):
            for name, found in after.items():
                if isinstance(found, RunError):
                    part = str(found).split("store: ")[1].split()[0]
                    assert part in key, (key, how, name, found)
                else:
                    assert repr(found) == repr(before[name]), (key, how, name)
        assert timeless(dualvol.price(priced, store=store)) == result, (key, how)
        assert repr(views()) == repr(whole), (key, how)


def test_a_sample_of_damage_is_caught_and_mended(store):
    before, rng = shown(store), np.random.default_rng(0)
    for key, how in [("result/interval/c/0", "flipped"), ("zarr.json", "truncated")]:
        harm(store / key, how, rng)
        with pytest.raises(RunError, match=f"store: {key} is damaged"):
            shown(store)
    dualvol.price(PLAIN, store=store)
    assert shown(store) == before


@pytest.mark.slow
@pytest.mark.exhaustive
def test_damage_to_each_file_is_caught_and_mended(tmp_path):
    def cases(keys):
        """A group's arrays are all written alike, so they take the harms in turn. Its own metadata
        takes every one. test_scenarios.py harms the scenarios' arrays."""
        keys = sorted(key for key in keys if not re.match(r"scenarios/\w+/", key))
        own = [key for key in keys if key.count("/") < 2]
        metadata = [key for key in keys if key not in own and key.endswith(".json")]
        chunks = [key for key in keys if key not in own + metadata]
        in_turn = [zip(each, itertools.cycle(HARMS)) for each in (metadata, chunks)]
        return [*itertools.product(own, HARMS), *itertools.chain(*in_turn)]

    assert_caught_and_mended(PLAIN, tmp_path, cases, np.random.default_rng(0))


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("kind", NESTED)
def test_damage_to_a_run_of_runs_is_caught_and_mended(tmp_path, kind):
    rng = np.random.default_rng(3)

    def cases(keys):
        roots = [key for key in keys if key.replace("zarr.json", "header/zarr.json") in keys]
        chosen = [key for key in roots if key.endswith(".json")] + list(rng.choice(keys, 5))
        return [(key, rng.choice(HARMS)) for key in chosen]

    inner = {"both sides": "bid", "credit": "riskless"}.get(kind, "")
    assert_caught_and_mended(NESTED[kind], tmp_path, cases, rng, inner=inner)


@pytest.mark.slow
@pytest.mark.parametrize(("format_version", "name"), [(1, "call_spread"), (2, "one_factor")])
@pytest.mark.exhaustive
def test_damage_to_an_earlier_format_gives_no_traceback(tmp_path, format_version, name):
    extracted(format_version, name, tmp_path)
    rng, errors = np.random.default_rng(format_version), 0
    for key in files_of(tmp_path):
        content = (tmp_path / key).read_bytes()
        harm(tmp_path / key, rng.choice(HARMS, p=[0.6, 0.2, 0.2]), rng)
        found = read(tmp_path)
        del found["scenarios"]  # which it never had
        errors += any(isinstance(each, Exception) for each in found.values())
        (tmp_path / key).write_bytes(content)
    assert errors > len(files_of(tmp_path)) / 2


@pytest.fixture(scope="module")
def whole_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    dualvol.price(PLAIN, store=folder)
    return folder


@pytest.fixture
def store(whole_store, tmp_path):
    return shutil.copytree(whole_store, tmp_path / "run.zarr")


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("zarr.json", '"format_version": 3', '"format_version": 2'),
        ("zarr.json", '"format_version": 3', '"format_version": 7'),
        ("zarr.json", '"checksum"', '"checksul"'),
        ("problem/zarr.json", '"checksum"', '"checksul"'),
        ("problem/zarr.json", '"maturity": 1.0', '"maturity": 3.0'),
    ],
)
def test_metadata_that_still_parses_is_not_believed(store, key, old, new):
    edit(store / key, old, new)
    with pytest.raises(RunError, match=f"store: {key} is damaged"):
        _ = open_run(store).problem


@pytest.mark.parametrize(
    ("folder", "reader"),
    [("result/level", "show"), ("paths/time", "paths"), ("controls", "controls")],
)
def test_a_lost_folder_is_missed(store, folder, reader):
    shutil.rmtree(store / folder)
    with pytest.raises(RunError, match=rf"{folder}/zarr\.json is missing"):
        READERS[reader](store)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["design/knots/zarr.json", "coefficients/coefficients/c/0/0/0"])
def test_the_report_does_not_just_leave_out_what_is_damaged(store, key):
    (store / key).unlink()
    with pytest.raises(RunError, match=key.rsplit("/c/")[0]):
        command("report", store)


@pytest.mark.slow
def test_a_batch_mends_its_stores(store):
    before = shown(store)
    for key in ("zarr.json", "result/zarr.json", "policy/samples/zarr.json"):
        (store / key).write_text("{")
    assert dualvol.price_many({"run": PLAIN}, store=store.parent).error.values.tolist() == [""]
    assert shown(store) == before


def test_progress_is_not_shown_from_damaged_samples(store):
    zarr.open_group(Location.parse(store).open()).attrs["finished"] = False
    harm(store / "dual/samples/c/0/0", "flipped", np.random.default_rng(0))
    with pytest.raises(RunError, match="dual/samples is damaged"):
        command("show", store)


@pytest.mark.parametrize(
    ("files", "priced", "message"),
    [
        ({"zarr.json": "{"}, PLAIN.with_solver(seed=1), "a different problem"),
        ({"zarr.json": "{", "header/zarr.json": "{"}, PLAIN, "nothing else there says which run"),
        ({"zarr.json": '{"zarr_format": 3, "node_type": "group"}'}, PLAIN, "something other"),
    ],
    ids=["another run", "no spare", "somebody else's"],
)
def test_a_root_is_rewritten_only_for_the_same_run(store, files, priced, message):
    for key, text in files.items():
        (store / key).write_text(text)
    before = contents(store)
    with pytest.raises(InputError, match=message):
        dualvol.price(priced, store=store)
    assert contents(store) == before


@pytest.mark.slow
def test_an_edit_of_the_root_is_set_aside_and_not_lost(store):
    zarr.open_group(store).attrs["desk"] = "precious"
    dualvol.price(PLAIN, store=store)
    assert ["precious" in each.read_text() for each in store.glob("header/damaged-*")] == [True]


@pytest.mark.slow
def test_a_reader_never_mixes_two_results(store):
    earlier = open_run(store).result
    dualvol.price(PLAIN.with_solver(dual_paths=32), store=store)
    with pytest.raises(RunError, match="has replaced the result"):
        earlier.interval.compute()


@pytest.mark.slow
@pytest.mark.exhaustive
def test_no_moment_of_a_run_looks_like_damage(tmp_path, monkeypatch):
    """After each write the store is as a reader could find it, and as kill -9 could leave it."""
    store, moments = tmp_path / "run", []

    def recorded(write):
        async def recording(self, *arguments):
            await write(self, *arguments)
            with contextlib.suppress(FileNotFoundError):  # another write was under way
                moments.append(contents(store))

        return recording

    with monkeypatch.context() as patch:
        for name in ("set", "delete_dir"):
            write = getattr(zarr.storage.LocalStore, name)
            patch.setattr(zarr.storage.LocalStore, name, recorded(write))
        for _ in range(2):  # the second replaces a finished result
            dualvol.price(PLAIN, store=store)
    whole = read(store)
    assert len(moments) > 100
    for number, moment in enumerate(moments):
        shutil.rmtree(store)
        for path, content in moment.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        (store / "lock-1.json").unlink()  # its process is this one, which lives
        found = read(store)
        assert not any(isinstance(each, RunError) for each in found.values()), found
        assert found["show"] == whole["show"] or found["show"]["status"] == "stopped"
        if number % 10 == 0:
            dualvol.price(PLAIN, store=store)
            assert read(store) == whole


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_it_is_still_plain_zarr(store):
    zarr.consolidate_metadata(store)
    plain = xr.open_zarr(store, group="result", consolidated=False)
    assert plain.interval.values.tolist() == shown(store)["interval"]
    harm(store / "result/interval/c/0", "flipped", np.random.default_rng(0))
    with pytest.raises(ValueError, match="checksum"):
        plain.interval.compute()


def test_a_damaged_lock_lapses(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_EXPIRY", 0.0)
    location = Location.parse(tmp_path)
    with lock.hold(location) as held:
        edit(tmp_path / held.name, '"process"', '"procesr"')
        edit(tmp_path / held.name, held.token, "gone")
    with lock.hold(location) as held:
        assert held.name == "lock-2.json"
