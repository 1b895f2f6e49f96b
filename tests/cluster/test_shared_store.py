"""A store that several machines see: its lock, and a file system that shows files late."""

import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import fsspec.implementations.local
import numpy as np
import pytest
import xarray as xr
import zarr.storage

import dualvol
from dualvol import InputError, RunError
from dualvol.clusters.local import local_client
from dualvol.store import lock
from dualvol.store.location import Location
from dualvol.store.patience import eventually
from helpers import contents, problem


@pytest.fixture
def quick_heart(monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.05)
    monkeypatch.setattr(lock, "_EXPIRY", 2.0)


def from_elsewhere(path, skew):
    holder = {"machine": "elsewhere", "host": "elsewhere", "time": time.time() + skew}
    path.write_text(json.dumps(holder))


def winners(location, runs):
    start, end = threading.Barrier(runs), threading.Barrier(runs)

    def attempt(_):
        start.wait()
        try:
            with lock.hold(location):
                end.wait()
                return True
        except InputError:
            end.wait()
            return False

    with ThreadPoolExecutor(runs) as pool:
        return sum(pool.map(attempt, range(runs)))


@pytest.mark.parametrize("links", [True, False])
def test_of_simultaneous_starts_one_takes_the_lock(tmp_path, monkeypatch, links):
    files = fsspec.implementations.local.LocalFileSystem
    exists = files.exists

    def slowly(*arguments, **options):
        found = exists(*arguments, **options)
        time.sleep(0.01)
        return found

    def unsupported(*_):
        raise PermissionError

    monkeypatch.setattr(files, "exists", slowly)
    if not links:
        monkeypatch.setattr(os, "link", unsupported)
    assert [winners(Location(str(tmp_path)), 4) for _ in range(20)] == [1] * 20
    assert not list(tmp_path.iterdir())


def test_a_live_lock_holds_however_slow_its_clock(tmp_path, quick_heart):
    done, path = threading.Event(), tmp_path / "lock-3.json"

    def beat():
        while not done.wait(0.2):
            from_elsewhere(path, -3600)

    from_elsewhere(path, -3600)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(beat)
        try:
            with (
                pytest.raises(InputError, match="on elsewhere"),
                lock.hold(Location(str(tmp_path))),
            ):
                pass
        finally:
            done.set()


def test_a_dead_lock_lapses_however_fast_its_clock(price, tmp_path, quick_heart):
    first = price(problem(steps=4), tmp_path)
    from_elsewhere(tmp_path / "lock-3.json", 3600)
    assert price(problem(steps=4), tmp_path).lower == first.lower
    assert not list(tmp_path.glob("lock*"))


def test_a_heartbeat_that_stalls_leaves_the_lock_whole(tmp_path, monkeypatch, quick_heart):
    """A busy disk can hold the heartbeat for seconds between opening its file and writing it."""
    stalled, freed = threading.Event(), threading.Event()

    def stalling(path, mode="r", *arguments, real=open, **options):
        file = real(path, mode, *arguments, **options)
        if str(path).endswith("lock-1.json") and mode != "rb":
            stalled.set()
            freed.wait(30)
        return file

    with lock.hold(Location(str(tmp_path))) as held:
        monkeypatch.setattr("builtins.open", stalling)
        try:
            assert stalled.wait(30)
            held.check()
            before = (tmp_path / held.name).read_bytes()
        finally:
            freed.set()
        after = eventually(lambda: {(tmp_path / held.name).read_bytes()} - {before}, 30).pop()
        assert len(after) == len(before)
        held.check()


def test_a_run_that_loses_its_lock_stops_writing(price, tmp_path, monkeypatch):
    write, then = zarr.storage.LocalStore.set, {}

    async def overtaken(self, key, value):
        await write(self, key, value)
        if key.startswith("coefficients/coefficients/c") and not then:
            from_elsewhere(tmp_path / "lock-2.json", 0)
            (tmp_path / "lock-1.json").unlink()
            then.update(contents(tmp_path))

    monkeypatch.setattr(zarr.storage.LocalStore, "set", overtaken)
    with pytest.raises(RunError, match="no longer holds the lock"):
        price(problem(steps=64), tmp_path)
    assert contents(tmp_path) == then


@pytest.mark.slow
def test_a_client_that_remembers_missing_files_gets_a_whole_run(price, tmp_path, monkeypatch):
    expected, read, missing = price(problem(steps=64)), zarr.storage.LocalStore.get, set()

    async def remembering(self, key, *arguments, **options):
        found = None if key in missing else await read(self, key, *arguments, **options)
        if found is None and key.startswith(("coefficients", "policy", "dual")) and "/c/0/" in key:
            missing.add(key)
        return found

    monkeypatch.setattr(zarr.storage.LocalStore, "get", remembering)
    with local_client(1, processes=True) as client:
        result = dualvol.price(problem(steps=64), client, tmp_path)
    xr.testing.assert_equal(result.drop_vars("seconds"), expected.drop_vars("seconds"))
    assert not np.isnan(dualvol.open_run(tmp_path).coefficients.coefficients).any()


def test_a_worker_waits_for_coefficients_that_appear_late(price, tmp_path, monkeypatch):
    expected, read, looks = price(problem(steps=4)), zarr.storage.LocalStore.get, []

    async def late(self, key, *arguments, **options):
        found = await read(self, key, *arguments, **options)
        if found is not None and key.startswith("coefficients/coefficients/c/"):
            looks.append(key)
            return found if len(looks) > 3 else None
        return found

    monkeypatch.setattr(zarr.storage.LocalStore, "get", late)
    assert price(problem(steps=4), tmp_path).lower == expected.lower
    assert len(looks) > 3
