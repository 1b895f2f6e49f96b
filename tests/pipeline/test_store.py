import errno
import json
import shutil
from pathlib import Path

import dask.array
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr

from dualvol import InputError, RunError, open_run
from dualvol.store.location import Location
from dualvol_engine.numerics.noise import Stream, generator
from helpers import contents, planned, problem, regress

BASKET = {"assets": 3, "correlation": 0.3}


def test_a_run_opens_lazily_with_named_dimensions(price, tmp_path):
    priced = problem(BASKET, seed=7)
    result = price(priced, tmp_path)
    run = open_run(tmp_path)
    assert run.paths.states.sizes == {"time": 16, "path": 1024, "state": 3}
    assert isinstance(run.paths.states.data, dask.array.Array)
    assert run.paths.states.data.chunksize[0] == 1
    assert run.coefficients.coefficients.dims == ("time", "coefficient")
    assert 0.1 <= run.controls.control.min() < run.controls.control.max() <= 0.2
    xr.testing.assert_identical(run.result.compute(), result)
    assert run.problem.to_dict() == priced.to_dict() == json.loads(result.problem)
    assert (result.seed, result.format_version) == (7, 3)
    assert {"dualvol", "numba", "zarr"} <= json.loads(result.versions).keys()


@pytest.mark.parametrize("degree", [1, None])
def test_map_reduce_regression_equals_one_solve_on_all_the_paths(
    price, tmp_path, monkeypatch, degree
):
    """Ten blocks, so the sum is a tree. At a high degree, rounding moves coefficients in ways that
    no state sees."""
    priced = problem(BASKET, steps=4, training_paths=20_000, degree=degree)
    price(priced, tmp_path)
    run, scheme = open_run(tmp_path), planned(priced).scheme
    assert run.paths.states.data.numblocks[1] == 10
    first = scheme.simulate(generator(0, Stream.TRAINING, 0), 2048)
    np.testing.assert_array_equal(run.paths.states[:, :2048], first)
    monkeypatch.setattr(scheme, "simulate", lambda rng, paths: run.paths.states.values)
    stored, whole = run.coefficients.coefficients.values, regress(scheme)
    for date, states in enumerate(run.paths.states.values):
        values = (scheme.values(date, c[date], states) for c in (stored, whole))
        np.testing.assert_allclose(*values, atol=1e-6)
    if degree:
        np.testing.assert_allclose(stored, whole, atol=1e-6)


@pytest.mark.parametrize("kind", ["file", "folder", "zarr", "run"])
def test_a_store_that_holds_something_else_is_left_alone(price, tmp_path, kind):
    store = tmp_path / "store"
    if kind == "file":
        store.write_text("precious")
    elif kind == "folder":
        store.mkdir()
        (store / "notes.txt").write_text("precious")
    elif kind == "zarr":
        zarr.create_group(store, attributes={"precious": True})
    else:
        price(problem(steps=4, seed=1), store)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"store: .* holds"):
        price(problem(steps=4), store)
    assert contents(tmp_path) == before


def test_a_run_too_big_for_the_disk_is_refused_before_anything_is_written(price, tmp_path):
    with pytest.raises(InputError, match=r"solver\.training_paths: .* GB of disk"):
        price(problem(BASKET, training_paths=10**12), tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_newer_format_is_refused(price, tmp_path):
    price(problem(steps=4), tmp_path)
    zarr.open_group(Location.parse(tmp_path).open()).attrs["format_version"] = 4
    with pytest.raises(InputError, match="needs a newer dualvol"):
        open_run(tmp_path)


def test_a_store_cannot_make_its_reader_unpickle(price, tmp_path):
    """zarr's older format allows a pickle codec, so no part of a store is read in it."""
    price(problem(steps=4), tmp_path)
    shutil.rmtree(tmp_path / "result")
    group = zarr.create_group(tmp_path / "result", zarr_format=2)
    group.create_array("lower", shape=(1,), dtype="f8", filters=[numcodecs.Pickle()])
    with pytest.raises(RunError, match=r"result/zarr\.json is missing"):
        _ = open_run(tmp_path).result


@pytest.mark.filterwarnings("ignore:Object at copy")
def test_a_users_own_files_outlast_another_run(price, tmp_path):
    first = price(problem(steps=4), tmp_path)
    own = [tmp_path / "result/lower/why.txt", tmp_path / "result/interval/why.txt"]
    for group in ("", "result", "controls", "design", "paths", "scenarios"):
        (tmp_path / group / "mine").mkdir()
        own += [tmp_path / group / name for name in ("notes", "plot.partial", "mine/table.csv")]
    for path in own:
        path.write_text("mine")
    first.interval.to_zarr(tmp_path / "result/copy", consolidated=False)
    copy = contents(tmp_path / "result/copy")
    (killed := tmp_path / f"policy/zarr.{'0a' * 16}.partial").touch()
    (tmp_path / "design/times/c/0").write_bytes(b"damaged, so that its group is replaced too")

    again = price(problem(steps=4), tmp_path)
    assert [path.read_text() for path in own] == ["mine"] * len(own)
    assert contents(tmp_path / "result/copy") == copy
    assert not killed.exists()
    run = open_run(tmp_path)
    xr.testing.assert_identical(run.result.compute(), again)
    assert float(run.evaluate(0, 100).value.squeeze()) == pytest.approx(float(first.regression))
    assert run.scenarios.payoff.notnull().all()


def test_a_read_only_store_is_refused_and_still_opens(price, tmp_path, monkeypatch):
    first = price(problem(steps=4), tmp_path)

    def refuse(path, content):
        raise OSError(errno.EROFS, "Read-only file system", str(path))

    monkeypatch.setattr(Path, "write_bytes", refuse)
    with pytest.raises(InputError, match=r"cannot write .*: Read-only file system"):
        price(problem(steps=4), tmp_path)
    xr.testing.assert_identical(open_run(tmp_path).result.compute(), first)
