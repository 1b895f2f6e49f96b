"""Against a real S3 server, on loopback."""

import collections
import contextlib
import gc
import itertools
import json
import os
import signal
import sys
import threading
import urllib.request
import uuid
from concurrent.futures import ThreadPoolExecutor

import botocore.auth
import botocore.awsrequest
import botocore.credentials
import psutil
import pytest
import s3fs
import xarray as xr

import dualvol
from dualvol import InputError, RunError
from dualvol.cli import main
from dualvol.passes import job
from dualvol.store import lock, s3
from dualvol.store.location import Location
from dualvol.store.outage import ServerError
from helpers import problem
from processes import finish, listening, numbers, start, undisturbed, wait_until, write_problem
from s3_server import (
    CUT_REPLY,
    HANG_UP,
    KEY,
    LOSE_REPLY,
    SECRET,
    Gateway,
    Minio,
    is_installed,
    variables,
)

SMALL = problem(steps=4)
UNAVAILABLE = 503, "ServiceUnavailable"
DENIED = 403, "AccessDenied"
HINT = "run the same command again"
KEPT = []  # connections, since asyncio logs an error for each that is collected


@contextlib.contextmanager
def pointed_at(port, **changes):
    """For this process, whose connections keep the variables that they were made with."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (variables(port) | changes).items():
            patch.setenv(name, value)
        patch.setattr(s3fs.S3FileSystem, "_cache", {})
        patch.setattr(s3, "_given_up", {})
        try:
            yield
        finally:
            KEPT.append(s3fs.S3FileSystem._cache)


@pytest.fixture(scope="module")
def minio(tmp_path_factory):
    if not os.environ.get("CI") and not is_installed():
        pytest.skip("needs cluster/s3/one-node.sh install")
    server = Minio(tmp_path_factory.mktemp("minio"))
    with pointed_at(server.port):
        try:
            server.start()
            assert listening([psutil.Process(server.process.pid)]) <= {"127.0.0.1", "::1"}
            server.files.mkdir("runs")
            yield server
        finally:
            server.kill()


@pytest.fixture(scope="module")
def standing_gateway(minio):
    with Gateway(minio) as gateway, pointed_at(gateway.server_port):
        yield gateway
        for thread in threading.enumerate():
            if thread.name == "release_lock":  # it must not outlast the variables
                thread.join(60)
        gateway.shutdown()


@pytest.fixture
def gateway(standing_gateway):
    """This process reaches the server through it."""
    yield standing_gateway
    standing_gateway.mend()
    s3._given_up.clear()


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(s3, "_PATIENCE", 0.0)


@pytest.fixture
def store():
    return f"s3://runs/{uuid.uuid4().hex}"


@pytest.fixture(scope="module")
def finished(standing_gateway):
    return dualvol.price(SMALL, store="s3://runs/finished")


def assert_same_numbers(result, expected):
    xr.testing.assert_equal(result.drop_vars("seconds"), expected.drop_vars("seconds"))


def assert_explains(said, store, cause):
    assert f"store: cannot use {store}" in said
    assert cause in said
    assert said.rstrip().endswith(HINT)
    assert not any(each in said for each in (KEY, SECRET, "Traceback", "damaged", "missing"))


@pytest.mark.slow
def test_a_run_on_s3_is_locked_killed_resumed_and_shown(minio, tmp_path):
    files, env = minio.files, variables(minio.port)
    command = "price", write_problem(tmp_path), "--json", "--store", "s3://runs/one.zarr"
    first = start(*command, env=env)
    wait_until(lambda: files.exists("runs/one.zarr/lock-1.json"))
    first.send_signal(signal.SIGSTOP)
    second = start(*command, env=env)
    assert "in use by a live run" in second.communicate()[1]
    first.send_signal(signal.SIGCONT)
    wait_until(lambda: files.find("runs/one.zarr/coefficients/coefficients/c"))
    first.kill()
    assert SECRET not in "".join(first.communicate())
    files.rm_file("runs/one.zarr/paths/states/c/0/0/0")
    files.pipe_file("runs/one.zarr/zarr.json", b"{")
    files.pipe_file("runs/one.zarr/dual/samples/zarr.json", b"{")
    refusal = start("show", "s3://runs/one.zarr", env=env).communicate()[1]
    assert refusal.startswith("dualvol: store: zarr.json is damaged")

    assert finish(start(*command, env=env)) == undisturbed()
    shown = start("show", "s3://runs/one.zarr", "--json", env=env).communicate()[0]
    assert numbers(json.loads(shown)) == undisturbed()
    keys = files.find("runs/one.zarr")
    objects = collections.Counter(key.split("/")[2] for key in keys)
    nodes = sum("one.zarr/result/" in key and key.endswith("zarr.json") for key in keys)
    assert objects.pop("design") < 15
    assert objects.pop("result") < 2 * nodes  # a chunk for each array
    assert objects.pop("scenarios") < 32  # a chunk for each array
    assert objects.total() < 45
    assert not any(SECRET.encode() in files.cat_file(key) for key in keys)


@pytest.mark.slow
def test_of_simultaneous_starts_one_takes_the_lock(gateway, store):
    runs = 4
    creating, ended = threading.Barrier(runs), threading.Barrier(runs)
    creations = itertools.count()

    def together(method, path):
        if method == "PUT" and next(creations) < runs:
            creating.wait(60)

    def attempt(_):
        with contextlib.ExitStack() as scope:
            try:
                scope.enter_context(lock.hold(Location.parse(store)))
                return "held"
            except InputError as error:
                return "refused" if "in use by a live run" in str(error) else error
            finally:
                ended.wait(60)

    gateway.fault = together
    with ThreadPoolExecutor(runs) as pool:
        assert sorted(pool.map(attempt, range(runs))) == ["held"] + ["refused"] * (runs - 1)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [(409, "ConditionalRequestConflict"), LOSE_REPLY])
def test_a_creation_that_is_tried_again_knows_whose_the_file_is(gateway, store, fault):
    location = Location.parse(store)
    for content, outcome in (
        (b"first", contextlib.nullcontext()),
        (b"second", pytest.raises(FileExistsError)),
    ):
        faults = [fault, fault]  # aiohttp sends a request twice by itself
        gateway.fault = lambda method, path, faults=faults: faults.pop() if faults else None
        with outcome:
            location.create("file", content)
    assert location.read("file") == b"first"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("store", "changes", "message"),
    [
        ("s3://runs/taken", {}, "something other"),
        ("s3://absent/run", {}, "the bucket does not exist"),
        ("s3://runs/a", {"AWS_SECRET_ACCESS_KEY": "wrong"}, "403 SignatureDoesNotMatch"),
        ("s3://runs/a", {"AWS_ACCESS_KEY_ID": "wrong"}, "refused the credentials"),
        ("s3://runs/a", {"AWS_SECRET_ACCESS_KEY": ""}, "no credentials were found"),
        ("s3://runs/a", {"AWS_ENDPOINT_URL_S3": SECRET}, "no request could be made"),
    ],
)
def test_a_wrong_place_or_key_is_bad_input(minio, tmp_path, capsys, store, changes, message):
    minio.files.pipe_file("runs/taken/notes.txt", b"precious")
    with pointed_at(minio.port, **changes):
        for command in (["price", str(write_problem(tmp_path)), "--store"], ["show"], ["report"]):
            assert main([*command, store]) == 2
            (said,) = capsys.readouterr().err.splitlines()
            assert message in said
            assert SECRET not in said


@pytest.mark.slow
def test_keys_that_may_only_read_are_bad_input(gateway, finished, store):
    gateway.fault = lambda method, path: DENIED if method == "PUT" else None
    for each in (store, finished.store):
        with pytest.raises(InputError, match="refused the credentials"):
            dualvol.price(SMALL, store=each)


@pytest.mark.slow
def test_a_users_own_objects_outlast_another_run(minio, gateway, finished, store):
    dualvol.price(SMALL, store=store)
    own = [f"{store}/result/{key}" for key in ("notes", "mine/table.csv", "lower/a", "interval/a")]
    minio.files.pipe(dict.fromkeys(own, b"mine"))
    dualvol.price(SMALL, store=store)
    assert [minio.files.cat_file(each) for each in own] == [b"mine"] * len(own)
    assert_same_numbers(dualvol.open_run(store).result.compute(), finished)


@pytest.mark.slow
def test_a_full_bucket_is_named_and_the_run_goes_on_once_it_has_room(minio, gateway, finished):
    def limit(size):
        url = f"{minio.url}/minio/admin/v3/set-bucket-quota?bucket=small"
        body = json.dumps({"quota": size, "quotatype": "hard"}).encode()
        request = botocore.awsrequest.AWSRequest("PUT", url, data=body)
        keys = botocore.credentials.Credentials(KEY, SECRET)
        botocore.auth.S3SigV4Auth(keys, "s3", "us-east-1").add_auth(request)
        signed = urllib.request.Request(url, body, dict(request.headers), method="PUT")
        urllib.request.urlopen(signed).close()

    minio.files.mkdir("small")
    limit(5000)
    with pytest.raises(RunError) as raised:
        dualvol.price(SMALL, store="s3://small/run")
    assert_explains(str(raised.value), "s3://small/run", "the bucket is full")
    limit(10**9)
    assert_same_numbers(dualvol.price(SMALL, store="s3://small/run"), finished)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (HANG_UP, "connection to the server broke"),
        (CUT_REPLY, "connection to the server broke"),
        (UNAVAILABLE, "503 ServiceUnavailable"),
        ((502, None), "answered 502"),
        ((404, None), "answered 404"),
        ((404, "NoSuchBucket"), "the bucket does not exist"),
        ((400, "InvalidToken"), "refused the credentials"),
        ((400, "InvalidRequest"), "400 InvalidRequest"),
    ],
)
def test_no_fault_passes_for_damage(gateway, finished, impatient, caplog, fault, cause):
    run = dualvol.open_run(finished.store)
    states = run.paths.states
    gateway.fail_from(fault, lambda method, path: "result/lower" in path)
    for read in (lambda: run.result, states.compute):
        with pytest.raises(RunError) as raised:
            read()
        assert_explains(str(raised.value), finished.store, cause)
    del raised
    gc.collect()  # which is when asyncio logs the failures that nobody asked for
    assert not caplog.records


@pytest.mark.slow
def test_a_404_with_no_code_is_checked(gateway, finished):
    expected = dualvol.open_run(finished.store).paths.states[0].compute()
    gateway.fault = lambda method, path: (404, None) if method == "HEAD" else None
    xr.testing.assert_equal(dualvol.open_run(finished.store).paths.states[0].compute(), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "part"), [("show", ""), ("show", "result/upper/c"), ("report", "design/")]
)
def test_an_outage_stops_a_reader_in_a_line(gateway, finished, impatient, capsys, command, part):
    gateway.fail_from(UNAVAILABLE, lambda method, path: part in path)
    assert main([command, finished.store]) == 1
    printed, said = capsys.readouterr()
    assert (printed, said.count("\n")) == ("", 1)
    assert_explains(said, finished.store, "503")


@pytest.mark.slow
def test_a_run_goes_on_after_an_outage_in_each_part(gateway, finished, impatient, store):
    outages = {
        "lock-": LOSE_REPLY,
        "paths/states/c/": UNAVAILABLE,
        "dual/samples/c/": DENIED,
        "result/": HANG_UP,
    }
    for part, fault in outages.items():
        gateway.fail_from(fault, lambda method, path, part=part: method == "PUT" and part in path)
        with pytest.raises(RunError) as raised:
            dualvol.price(SMALL, store=store)
        assert_explains(str(raised.value), store, "the server")
    gateway.mend()
    assert_same_numbers(dualvol.price(SMALL, store=store), finished)


@pytest.mark.slow
def test_a_lock_left_by_an_outage_is_removed_after_it(gateway, impatient, monkeypatch, store):
    monkeypatch.setattr(lock, "_HEARTBEAT", 0.05)
    location = Location.parse(store)
    with lock.hold(location):
        gateway.fail_from(UNAVAILABLE)
    assert gateway.minio.files.find(store)
    gateway.mend()
    wait_until(location.is_empty, 60)


@pytest.mark.slow
def test_a_batch_gives_each_problem_the_cause(gateway, impatient, store):
    gateway.fail_from(UNAVAILABLE, lambda method, path: "lock-" in path)
    table = dualvol.price_many({"a": SMALL, "b": SMALL}, store=store)
    assert table.status.values.tolist() == ["failed", "failed"]
    assert_explains(table.error.values[1], f"{store}/b.zarr", "503")


@pytest.mark.slow
def test_once_a_request_has_given_up_the_next_does_not_wait(gateway, monkeypatch, store):
    def look():
        with pytest.raises(ServerError):
            Location(store).read("file")

    requests = []
    gateway.fault = lambda method, path: requests.append(path) or UNAVAILABLE
    with monkeypatch.context() as patch:
        patch.setattr(s3, "_PATIENCE", 0.0)
        look()
    look()
    assert sum(path.endswith("/file") for path in requests) == 2


@pytest.mark.slow
def test_a_brief_outage_is_ridden_out(gateway, finished, monkeypatch, store):
    """The server is killed in mid-run, and started again."""
    monkeypatch.setattr(s3, "_PATIENCE", 300.0)  # however busy this machine is
    first = threading.Lock()
    killed = threading.Event()

    def restart():
        assert killed.wait(300)
        gateway.minio.start()

    def crash(method, path):
        if method == "PUT" and "coefficients/c/" in path and first.acquire(blocking=False):
            gateway.minio.kill()
            killed.set()

    gateway.fault = crash
    with ThreadPoolExecutor(1) as pool:
        restarted = pool.submit(restart)
        assert_same_numbers(dualvol.price(SMALL, store=store), finished)
        restarted.result()


@pytest.mark.slow
def test_a_server_that_is_down_or_frozen_is_named(minio, impatient, monkeypatch, store):
    monkeypatch.setattr(s3fs.S3FileSystem, "read_timeout", 0.2)
    with pointed_at(minio.port):
        minio.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(RunError) as frozen:
                dualvol.open_run(store)
            minio.kill()
            with pytest.raises(RunError) as down:
                dualvol.open_run(store)
        finally:
            minio.kill()
            minio.start()
    assert_explains(str(frozen.value), store, "did not answer in time")
    assert_explains(str(down.value), store, "cannot be reached")


@pytest.mark.slow
def test_a_workers_failure_ends_the_command_with_its_cause(gateway, tmp_path, store):
    gateway.fault = lambda method, path: DENIED if "paths/states/c/0/0/0" in path else None
    command = "price", write_problem(tmp_path), "--workers", 1, "--store", store
    process = start(*command, env=variables(gateway.server_port))
    said = process.communicate(timeout=400)[1]
    assert process.returncode == 1
    assert_explains(said, store, "403 AccessDenied")


@pytest.mark.slow
def test_a_worker_that_starts_in_an_outage_says_so(gateway, impatient, store):
    with lock.hold(Location.parse(store)) as held:
        gateway.fail_from(UNAVAILABLE)
        with pytest.raises(RunError, match="on a worker at") as raised:
            job.call(print, job.Job(None, None, held, client_process="another"))
        gateway.mend()
    assert_explains(str(raised.value), store, "503")


def test_credentials_in_a_url_are_refused_and_not_repeated(price):
    with pytest.raises(InputError, match="no credentials") as raised:
        price(problem(), f"s3://key:{SECRET}@runs/a")
    assert SECRET not in str(raised.value)


def test_a_missing_extra_is_named(price, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    with pytest.raises(InputError, match="the extra 's3'"):
        price(problem(), "s3://runs/a")
