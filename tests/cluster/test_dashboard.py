"""The dashboard's page and metrics, during real runs. A gate holds each run where it is wanted."""

import concurrent.futures
import contextlib
import json
import os
import pickle
import re
import subprocess
import sys
import threading
import urllib.error
import urllib.request

import distributed
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

import dualvol
from browser import chromium, programs, texts
from dualvol.cli import main
from dualvol.clusters.local import local_client
from dualvol.examples import examples
from dualvol.monitoring import stored
from dualvol.monitoring.board import Board
from dualvol.monitoring.estimate import Estimate
from dualvol.monitoring.pace import Pace
from dualvol.monitoring.plugin import Monitor
from dualvol.passes import bounds
from dualvol.results.summary import summarise
from helpers import ONE_ASSET, QUICK, black, leg, problem
from processes import ENVIRONMENT, free_port, listening, numbers, start, wait_until

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="window.hacked=1">'
DUAL_BLOCK = 64  # paths, for one asset
FOUR_BLOCKS = {"dual_paths": 4 * DUAL_BLOCK}


def fetch(url):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, timeout=60) as reply:
        return reply.read().decode()


def feed(root, run=""):
    return json.loads(fetch(f"{root}/dualvol/runs.json?run={run}"))


def metrics(root):
    families = text_string_to_metric_families(fetch(f"{root}/metrics"))
    return [sample for family in families for sample in family.samples]


def values(samples, name, **labels):
    return [s.value for s in samples if s.name == name and labels.items() <= s.labels.items()]


def root_of(client):
    return client.dashboard_link.removesuffix("/status")


def bounds_of(figures):
    return {
        name: {key: figures[name][key] for key in ("value", "stderr")}
        for name in ("lower", "upper")
    }


@pytest.fixture
def watched():
    with local_client(1, dashboard=True) as client:
        yield client


class Gate:
    """Lets blocks of the dual be saved a few at a time, while a call goes on in a thread."""

    def __init__(self, pool):
        self.submit = pool.submit
        self._permits = threading.Semaphore(0)
        self._save = bounds._save

    def save(self, job, name, *arguments):
        assert name != "dual" or self._permits.acquire(timeout=300)
        return self._save(job, name, *arguments)

    def let(self, blocks=10_000):
        self._permits.release(blocks)


@pytest.fixture
def gate(watched, monkeypatch):
    with concurrent.futures.ThreadPoolExecutor() as pool:
        gate = Gate(pool)
        monkeypatch.setattr(bounds, "_save", gate.save)
        yield gate
        gate.let()


@pytest.fixture(scope="module")
def browser():
    if not os.environ.get("CI") and not all(programs()):
        pytest.skip("needs chromium and chromedriver")
    with chromium() as opened:
        yield opened


def dual_so_far(root, paths):
    """The run's figures, once its dual has that many."""

    def found():
        with contextlib.suppress(urllib.error.HTTPError):  # until the plugin is there
            run = feed(root)["run"]
            for stage in run["stages"][-1:] if run else ():
                return (stage[stage["dual_gives"]] or {}).get("paths") == paths and run

    return wait_until(found, 60)


def test_a_browser_follows_a_run_and_keeps_names_as_text(browser, watched, gate):
    def shown(selector):
        return "".join(texts(browser, selector))

    def points():
        return browser.execute_script("return document.querySelector('.lower .mean').points.length")

    root = root_of(watched)
    bid = problem({"names": [MARKUP]}, {"side": "bid"}, **FOUR_BLOCKS)
    running = gate.submit(dualvol.price_many, {MARKUP: bid, "typo": "absent.toml"}, watched)
    gate.let(1)
    dual_so_far(root, DUAL_BLOCK)
    browser.get(f"{root}/dualvol")
    wait_until(lambda: shown(".pass.running .share") == "25%", 60)
    assert (shown("#name"), shown("#state"), shown("#where")) == (MARKUP, "running", "bid")
    assert shown("#assets") == f"1 asset: {MARKUP}"
    assert MARKUP in shown("#contract") and "call struck at 90" in shown("#contract")
    assert texts(browser, ".pass b") == ["simulate", "regress", "dual", "policy"]
    assert shown(".figure.lower small") == "from the dual: 64 of 256 paths"
    assert texts(browser, "#runs .state") == ["running", "bad input"]
    early = float(shown(".figure.lower .error").removeprefix("±")), points()

    gate.let(2)
    wait_until(lambda: "192 of 256" in shown(".figure.lower small"), 60)
    wait_until(lambda: shown(".pass.running .share") == "75%", 60)
    assert float(shown(".figure.lower .error").removeprefix("±")) < early[0]
    assert points() > 2 * early[1]
    assert re.fullmatch(r"about \d+ (s|min) left", shown("#left"))

    gate.let()
    result = running.result().sel(problem=MARKUP)
    wait_until(lambda: shown("#state") == "finished", 60)
    for name in ("lower", "upper"):
        error = float(result[f"{name}_stderr"])
        value = float(shown(f".result .{name} .value"))
        assert value == pytest.approx(float(result[name]), abs=error / 10)
    assert len(texts(browser, "#chart .band")) == 2
    assert not texts(browser, "img")
    assert browser.execute_script("return window.hacked") is None
    loaded = browser.execute_script("return performance.getEntriesByType('resource')")
    assert loaded and all(each["name"].startswith(root) for each in loaded)
    assert not [each for each in browser.get_log("browser") if "favicon" not in each["message"]]

    browser.find_element("link text", "typo").click()
    wait_until(lambda: shown("#state") == "bad input", 60)
    assert 'href="dualvol"' in fetch(f"{root}/status")


def test_a_browser_has_the_result_of_a_command_whose_cluster_has_closed(browser, tmp_path):
    with start("price", write_small(tmp_path), "--json", "--workers", 1) as process:
        links = (re.search(r"http\S+/dualvol$", line) for line in process.stderr)
        link = next(filter(None, links))[0]
        command = psutil.Process(process.pid)
        workers = command.children()
        for each in workers:  # while the page loads
            each.suspend()
        try:
            browser.get(link)
            wait_until(lambda: texts(browser, "#state") == ["running"], 60)
            assert listening([command]) == {"127.0.0.1"}
        finally:
            for each in workers:
                each.resume()
        result = json.loads(process.communicate(timeout=120)[0])
    wait_until(lambda: "has closed" in texts(browser, "#notice")[0], 60)
    assert texts(browser, "#state") == ["finished"]
    interval = json.loads(texts(browser, ".interval .value")[0])
    assert interval == pytest.approx(result["interval"], abs=0.01)


def write_small(folder):
    text = examples()["call_spread"] + "[solver]\nsteps = 16\n"
    (folder / "small.toml").write_text(text)
    return folder / "small.toml"


def test_metrics_and_show_follow_a_batch(watched, gate, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(stored, "_INTERVAL", 0.05)
    monkeypatch.setattr("dualvol.pricing.side_by_side._MOST_AT_ONCE", 2)
    root = root_of(watched)
    name = 'a "b" \\ {c="d"}\n# HELP'
    label = name.replace("\n", "\\n")
    ask = problem(**FOUR_BLOCKS)
    problems = {"first": ask, name: ask, "third": problem(), "refused": problem()}
    (tmp_path / "refused.zarr").mkdir()
    (tmp_path / "refused.zarr/notes.txt").touch()
    running = gate.submit(dualvol.price_many, problems, watched, tmp_path)
    wait_until(lambda: values(metrics(root), "dualvol_runs", state="waiting") == [2], 60)
    assert values(metrics(root), "dualvol_runs", state="running") == [2]
    assert values(metrics(root), "dualvol_run_info", problem="third", state="waiting") == [1]

    gate.let(1)
    dual = {"pass": "dual"}
    wait_until(lambda: 0.25 in values(metrics(root), "dualvol_pass_progress_ratio", **dual), 60)
    wait_until(lambda: values(metrics(root), "dualvol_bound_stderr", bound="upper"), 60)
    samples = metrics(root)
    assert not values(samples, "dualvol_bound", bound="lower")
    assert min(values(samples, "dualvol_pass_remaining_seconds", **dual), default=1) > 0

    def shown():
        assert main(["show", str(tmp_path / "first.zarr"), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["pass"]

    assert wait_until(shown, 60)["name"] in ("simulate", "regress", "dual")

    gate.let()
    results = running.result()
    samples = metrics(root)
    assert values(samples, "dualvol_runs", state="finished") == [3]
    assert values(samples, "dualvol_run_info", problem="refused", state="bad input") == [1]
    own = results.sel(problem=name)
    for bound in ("lower", "upper"):
        labels = {"problem": label, "side": "ask", "bound": bound}
        assert values(samples, "dualvol_bound", **labels) == [own[bound]]
        assert values(samples, "dualvol_bound_stderr", **labels) == [own[f"{bound}_stderr"]]
    assert values(samples, "dualvol_interval", problem=label) == list(own.interval.values)
    assert values(samples, "dask_scheduler_clients") == [1]
    assert not list(tmp_path.rglob("progress.json"))


def stages_of(watched, given):
    result = dualvol.price(given, watched)
    run = feed(root_of(watched))["run"]
    assert run["state"] == "finished"
    sides = summarise(result)
    for side, figures in run["results"].items():
        assert bounds_of(figures) == bounds_of(sides.get(side, sides))
    return result, run, {(s["side"], s["round"], s["part"]): s for s in run["stages"]}


def test_every_stage_of_a_run_is_shown(watched):
    result, run, stages = stages_of(watched, problem(contract={"side": "both"}, tolerance="0.5%"))
    assert list(run["results"]) == ["bid", "ask"]
    assert {("bid", 1, None), ("bid", 2, None), ("ask", 1, None)} <= set(stages)

    risky = problem(contract={"legs": [leg("forward", 100)]}, market={"vol_min": 0.2})
    risky = dualvol.Problem(**risky.to_dict() | {"credit": {"intensity": 0.05, "recovery": 0.4}})
    result, run, stages = stages_of(watched, risky)
    assert list(stages) == [("ask", None, None), ("ask", None, "without default")]
    assert run["stage"] == stages["ask", None, None]["number"]
    assert stages["ask", None, None]["passes"][-1]["name"] == "exposure"

    middle = float(black("call", 100, 100, 0.15))
    quote = {"kind": "call", "strike": 100, "maturity": 1, "bid": middle, "ask": middle + 0.1}
    call = {"maturity": 1, "legs": [leg("call", 110)], "side": "bid"}
    hedged = dualvol.Problem(ONE_ASSET, call, QUICK, hedges=[quote])
    result, run, stages = stages_of(watched, hedged)
    assert [part for *_, part in stages] == ["search for hedges", "without hedges", "with hedges"]
    assert abs(float(result.hedge_cost.sum())) > 1
    paths, mean, error = stages["bid", None, "with hedges"]["lower"]["history"][-1]
    assert paths == QUICK["dual_paths"]
    assert (mean, error) == pytest.approx((float(result.lower), float(result.lower_stderr)))


def test_a_failed_run_shows_no_message(watched, monkeypatch):
    def fail(*_):
        raise ValueError("the password is swordfish")

    monkeypatch.setattr(bounds, "_save", fail)
    with pytest.raises(ValueError, match="swordfish"):
        dualvol.price(problem(), watched)
    root = root_of(watched)
    assert feed(root)["run"]["state"] == "failed"
    assert "swordfish" not in json.dumps(feed(root)) + fetch(f"{root}/metrics")


def test_schedulers_in_one_process_keep_their_own_metrics(watched, client):
    with local_client(1, dashboard=True) as other:
        dualvol.price_many({"here": problem()}, watched)
        dualvol.price_many({"there": problem()}, other)
        for each, name in ((watched, "here"), (other, "there")):
            labels = {sample.labels.get("problem") for sample in metrics(root_of(each))}
            assert labels == {None, name}
    dualvol.price(problem(), client)  # whose dashboard is off
    assert "dualvol" not in fetch(f"{root_of(client)}/metrics")
    with pytest.raises(urllib.error.HTTPError, match="404"):
        fetch(f"{root_of(client)}/dualvol")


@pytest.mark.parametrize(
    "broken",
    [[(Monitor, "start")], [(Board, "report"), (Pace, "record"), (Estimate, "add")]],
    ids=["the plugin", "all else"],
)
def test_broken_monitoring_changes_nothing(watched, monkeypatch, broken):
    def fail(*_, **__):
        raise RuntimeError("broken")

    expected = numbers(summarise(dualvol.price(problem())))
    for owner, name in broken:
        monkeypatch.setattr(owner, name, fail)
    assert numbers(summarise(dualvol.price(problem(), watched, progress=True))) == expected


def test_the_plugin_travels_by_name():
    assert distributed.protocol.pickle.dumps(Monitor()) == pickle.dumps(Monitor(), protocol=5)


@contextlib.contextmanager
def standing_scheduler():
    """As in a pod: plain `dask scheduler`, with a list of routes. It also has a prefix."""
    port = free_port()
    http = free_port()
    options = ["--host", "127.0.0.1", "--port", port, "--dashboard-prefix", "team/dask"]
    options += ["--dashboard-address", f"127.0.0.1:{http}"]
    command = [sys.executable, "-m", "dask", "scheduler", *map(str, options)]
    routes = {"DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": '["distributed.http.health"]'}
    with subprocess.Popen(command, env=ENVIRONMENT | routes) as process:
        try:
            yield f"tcp://127.0.0.1:{port}", f"http://127.0.0.1:{http}/team/dask"
        finally:
            process.kill()


def test_clients_share_a_standing_scheduler_and_one_of_them_dies(tmp_path):
    def states():
        return {run["name"]: run["state"] for run in feed(root)["runs"]}

    path = write_small(tmp_path)
    with (
        standing_scheduler() as (address, root),
        distributed.Client(address, timeout=120, set_as_default=False) as client,
    ):
        options = "--scheduler", address, "--store", tmp_path / "doomed"
        with start("price", path, "--batch", *options) as doomed:  # it has no worker
            try:
                link = next(line for line in doomed.stderr if line.startswith("progress and"))
                assert link.split()[-1] == f"{root}/dualvol"
                wait_until(lambda: states() == {"small": "running"}, 60)
            finally:
                doomed.kill()
        wait_until(lambda: states() == {"small": "lost"}, 30)

        async def join():
            options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1}
            return await distributed.Worker(address, local_directory=tmp_path, **options)

        worker = client.sync(join)
        try:
            result = dualvol.price(path.rename(tmp_path / "second.toml"), client)
        finally:
            client.sync(worker.close)
        assert states() == {"small": "lost", "second": "finished"}
        samples = metrics(root)
        assert values(samples, "dualvol_bound", bound="upper") == [result.upper]
        assert values(samples, "dualvol_runs", state="lost") == [1]
        assert all(sample.name.startswith("dualvol_") for sample in samples)
        assert "page.js" in fetch(f"{root}/dualvol/")
        assert "drawChart" in fetch(f"{root}/dualvol/page.js")
