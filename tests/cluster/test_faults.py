"""Whatever happens to a run, it ends with the numbers of an undisturbed one."""

import contextlib
import errno
import json
import os
import signal
import threading
from pathlib import Path

import dask
import distributed
import psutil
import pytest
import zarr.storage

import dualvol
from dualvol import InputError, RunError
from dualvol.cli import main
from dualvol.clusters.local import local_client
from dualvol.passes.on_cluster import ClusterRunner
from dualvol.passes.progress import Progress
from dualvol.pricing.driver import run_problem
from dualvol.pricing.workers import Setting
from dualvol.problem.spec import spec_of
from dualvol.results.summary import summarise
from dualvol.store.location import Location
from helpers import problem
from processes import finish, numbers, start, undisturbed, wait_until, write_problem

pytestmark = pytest.mark.slow

FIRST_CHECKPOINT = "coefficients/coefficients/c/0/2/0"


def priced(folder, client):
    return numbers(summarise(dualvol.price(write_problem(folder), client, folder / "run")))


def written(store):
    return {path: path.stat().st_mtime_ns for path in store.rglob("c/**/*") if path.is_file()}


@pytest.mark.parametrize(
    ("workers", "solver", "regression"),
    [
        (2, {}, ["regress_alone"]),
        (3, {}, ["regress_block", "regress_solve"]),
        (2, {"training_paths": 65536, "steps": 8}, ["regress_alone", "regress_pool"]),
    ],
    ids=["by grid", "by blocks", "in teams"],
)
def test_a_worker_is_killed_in_each_pass(tmp_path, monkeypatch, workers, solver, regression):
    passes = ["simulate_block", *regression, "policy_block", "dual_block"]
    given = dualvol.Problem.load(write_problem(tmp_path)).with_solver(**solver)

    class Killer(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            name = key[0].split("-")[0]
            if finish == "memory" and name in passes and not (tmp_path / name).exists():
                (tmp_path / name).touch()
                os.kill(os.getpid(), signal.SIGKILL)

    count = ClusterRunner.places

    def once_replaced(runner):
        """The count of workers picks the regression's tasks, so wait for the dead one's heir."""
        wait_until(lambda: count(runner) == workers)
        return workers

    monkeypatch.setattr(ClusterRunner, "places", once_replaced)
    with local_client(workers, processes=True) as client:
        client.register_plugin(Killer())
        disturbed = dualvol.price(given, client, tmp_path / "run")
    assert numbers(summarise(disturbed)) == numbers(summarise(dualvol.price(given)))
    assert [name for name in passes if not (tmp_path / name).exists()] == []


def test_a_killed_worker_is_replaced_however_slowly_its_heir_starts():
    hasty = {"distributed.deploy.lost-worker-timeout": "1 ms"}
    with dask.config.set(hasty), local_client(1, processes=True) as client:
        ((address, process),) = client.run(os.getpid).items()
        os.kill(process, signal.SIGKILL)
        wait_until(lambda: client.nthreads().keys() - {address}, 60)
        assert client.submit(abs, -1).result(60) == 1


def test_workers_are_added_during_the_run(tmp_path):
    with local_client(1, processes=True) as client, distributed.get_task_stream(client) as stream:

        def grow():
            wait_until((tmp_path / "run/paths/states/c").exists)
            client.cluster.scale(2)

        threading.Thread(target=grow).start()
        assert priced(tmp_path, client) == undisturbed()
    assert len({task["worker"] for task in stream.data}) == 2


@pytest.mark.parametrize("workers", [[], ["--workers", 2]])
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_the_client_is_stopped_and_the_run_resumes(tmp_path, client, capsys, how, workers):
    store = tmp_path / "run"
    options = "--store", store, *workers
    process = start("price", write_problem(tmp_path), *options, start_new_session=True)
    wait_until((store / FIRST_CHECKPOINT).exists)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(InputError, match="in use by a live run"):
        priced(tmp_path, client)
    assert main(["show", str(store), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "running"
    process.send_signal(signal.SIGCONT)

    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)  # Ctrl-C reaches the group
    errors = process.communicate(timeout=60)[1]
    wait_until(lambda: not any(p.is_running() and p.status() != "zombie" for p in family), 30)
    if how != signal.SIGKILL:
        assert process.returncode == 1
        assert errors.endswith("interrupted; run the same command to continue\n")
        assert "Traceback" not in errors
    assert main(["show", str(store)]) == 0
    assert "stopped" in capsys.readouterr().out

    before = written(store)
    assert priced(tmp_path, client) == undisturbed()
    assert written(store)[store / FIRST_CHECKPOINT] == before[store / FIRST_CHECKPOINT]
    assert not list(store.glob("lock*"))


def spoil(path, how):
    content = path.read_bytes()
    body = max(len(content) - 2000, 1)  # a shard's index is at its end
    path.unlink()
    if how == "truncated":
        path.write_bytes(content[:9])
    elif how == "garbled":
        path.write_bytes(bytes(byte ^ 1 for byte in content[:body]) + content[body:])


@pytest.mark.parametrize("how", ["deleted", "truncated", "garbled"])
def test_damaged_chunks_are_recomputed(tmp_path, client, how):
    priced(tmp_path, client)
    keys = "paths/states/c/0/1/0", FIRST_CHECKPOINT, "policy/samples/c/0/1", "dual/samples/c/0/0"
    for key in keys:
        spoil(tmp_path / "run" / key, how)
    assert priced(tmp_path, client) == undisturbed()


def test_a_damaged_result_is_reported(tmp_path, price, capsys):
    price(problem(steps=4), tmp_path)
    (tmp_path / "result/interval/c/0").unlink()
    assert main(["show", str(tmp_path)]) == 1
    assert "result/interval/c/0 is missing" in capsys.readouterr().err


def test_more_paths_keep_the_regression_and_the_earlier_samples(price, tmp_path):
    small = problem({"assets": 3, "correlation": 0.3}, policy_paths=600, dual_paths=20)
    large = small.with_solver(policy_paths=1100, dual_paths=40)
    first, before = price(small, tmp_path), written(tmp_path / "coefficients/coefficients")
    second = price(large, tmp_path)
    assert written(tmp_path / "coefficients/coefficients") == before
    assert (second.policy_values[:600] == first.policy_values).all()
    earlier, later = (each.dual_values - each.time_step_correction for each in (first, second))
    assert later[:20].values == pytest.approx(earlier.values, rel=1e-14)
    assert numbers(summarise(second)) == numbers(summarise(price(large)))
    assert numbers(summarise(price(small, tmp_path))) == numbers(summarise(first))


def test_show_gives_running_estimates(price, tmp_path, capsys):
    result = price(problem(contract={"side": "bid"}, dual_paths=512), tmp_path)
    zarr.open_group(Location.parse(tmp_path).open()).attrs["finished"] = False
    (tmp_path / "dual/samples/c/0/7").unlink()  # the last of eight
    assert main(["show", str(tmp_path), "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["progress"]["dual"] == {"done": 448, "total": 512}
    assert shown["upper"]["value"] == float(result.upper)
    assert shown["lower"]["value"] == pytest.approx(float(result.dual_values[:448].mean()))


@pytest.mark.parametrize(
    ("disabled", "message"), [("terminate", "workers have paused"), ("pause", "workers keep dying")]
)
def test_workers_that_lack_memory_stop_the_run_and_say_how_much(tmp_path, disabled, message):
    settings = {f"worker.memory.{disabled}": False, "scheduler.allowed-failures": 1}
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({f"distributed.{key}": value for key, value in settings.items()}),
        distributed.Client(
            n_workers=1, memory_limit="200MB", set_as_default=False, **loopback
        ) as client,
        pytest.raises(RunError, match=rf"{message}.* needs about [\d.]+ GB .* has 0\.2 GB"),
    ):
        priced(tmp_path, client)


def test_a_full_disk_elsewhere_is_not_blamed_on_the_store():
    def connect():
        raise OSError(errno.EDQUOT, "Disk quota exceeded", "/home/quant/certificates")

    with pytest.raises(RunError, match=r"cluster did not start.*/home/quant"):
        run_problem(spec_of(problem(steps=4)), Setting(connect, Progress(False)), None)


def test_a_full_disk_is_a_clear_error_and_the_run_resumes(client, tmp_path, monkeypatch):
    write = zarr.storage.LocalStore.set

    async def full(self, key, value):
        if key.startswith("policy/samples/c"):
            raise OSError(errno.ENOSPC, "No space left on device")
        await write(self, key, value)

    with monkeypatch.context() as patch, pytest.raises(RunError, match="is full"):
        patch.setattr(zarr.storage.LocalStore, "set", full)
        priced(tmp_path, client)
    assert priced(tmp_path, client) == undisturbed()


def test_workers_that_are_unfit_or_absent_give_a_clear_error(tmp_path):
    def blind():
        from dualvol.store import location

        location.Location.read = lambda self, key: None

    with local_client(1, processes=True) as client:
        client.run(blind)
        with pytest.raises(RunError, match="cannot see the store"):
            priced(tmp_path, client)
        assert not Path(tmp_path, "run/paths/states/c").exists()
        client.run(lambda: setattr(dualvol, "__version__", "0.0.1"))
        with pytest.raises(RunError, match=r"runs dualvol 0\.0\.1, and the client"):
            priced(tmp_path, client)
        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        setting = Setting(lambda: contextlib.nullcontext(client), Progress(False), 1)
        with pytest.raises(RunError, match="no workers for 1 s"):
            run_problem(spec_of(problem(steps=4)), setting, None)


def test_a_performance_report_names_the_passes(tmp_path):
    report = tmp_path / "report.html"
    options = "--json", "--workers", 2, "--performance-report", report
    assert finish(start("price", write_problem(tmp_path), *options)) == undisturbed()
    for name in ("simulate_block", "regress_alone", "policy_block", "dual_block"):
        assert name in report.read_text()
