"""On a real Kubernetes, with the real operator, the image and an S3 server."""

import contextlib
import http.client
import json
import re
import signal
import socket
import ssl

import numpy as np
import psutil
import pytest

import dualvol
from desk import Desk
from dualvol.results.summary import summarise
from processes import CLUSTER, PROBLEM, free_port, numbers, undisturbed, wait_until

pytestmark = pytest.mark.kubernetes
NEWEST = CLUSTER.parent / ".venv/ends/newest/bin"  # of another Python than the image's
FORWARD_WITH_A_TAB_OPEN = """
import http.client, sys, threading
from dualvol.clusters.kubernetes.forwarding import forwarded

with forwarded(sys.argv[1], sys.argv[2], [8787]) as (port,):
    tab = http.client.HTTPConnection("127.0.0.1", port)
    tab.request("GET", "/health")
    print(tab.getresponse().status, end=" ")
print(any(each.name == "dualvol-forwarding" for each in threading.enumerate()), end="")
"""
both_routes = pytest.mark.parametrize("route", ["price", "submit"])


@pytest.fixture
def desk(tmp_path):
    with contextlib.closing(Desk(tmp_path)) as desk:
        yield desk


def name_of(pod):
    return pod["metadata"]["name"]


def lose_a_worker(desk):
    worker = wait_until(lambda: desk.pods("worker"))[0]
    desk.kubectl("delete", "pod", name_of(worker), "--force", "--grace-period=0")


@contextlib.contextmanager
def workers_held(desk):
    """Their processes are stopped, so that the run cannot end before it has been disturbed."""
    run = desk.kubectl("get", "daskclusters", "--output", "jsonpath={.items[0].metadata.name}")
    held = [
        each
        for each in psutil.process_iter(["cmdline"])
        if any(word.startswith(f"--name={run}-default") for word in each.info["cmdline"] or [])
    ]
    assert held
    for each in held:
        each.suspend()
    try:
        yield
    finally:
        for each in held:
            with contextlib.suppress(psutil.NoSuchProcess):
                each.resume()


def fetch(tab, path):
    tab.request("GET", path)
    response = tab.getresponse()
    text = response.read().decode()
    assert response.status == 200, text
    return text


def test_a_launched_cluster_loses_a_worker_with_a_tab_open_and_another_run_beside_it(desk):
    """It also outlasts its first lease."""
    desk.size("min_workers = 1\nmax_workers = 2\nlease = 20")
    first = desk.start("price")
    first.wait_for("simulate ")
    with workers_held(desk):
        port = int(re.search(r"dashboard: http://127\.0\.0\.1:(\d+)", first.said)[1])
        tab = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        assert "dualvol" in fetch(tab, "/dualvol")
        wait_until(lambda: "\ndualvol_" in fetch(tab, "/metrics"))
        desk.size("workers = 1")
        second = desk.start("price", "other")
        lose_a_worker(desk)
        second.wait_for("cluster: ")
    assert first.numbers() == second.numbers() == undisturbed()
    assert "network policy" not in first.said
    tab.close()
    desk.assert_empties()


def test_a_job_loses_two_runners_a_worker_and_its_terminal(desk):
    def runner_after(old):
        """Once it has the store."""
        new = wait_until(lambda: set(map(name_of, desk.pods("runner"))) - {old}, 300).pop()
        store = desk.volume / desk.store("submit").removeprefix("/data/")
        wait_until(lambda: any(store.glob("lock-*.json")))
        return new

    first = desk.start("submit")
    first.wait_for("simulate ")
    with workers_held(desk):
        runner = name_of(desk.pods("runner")[0])
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": runner}}
        drain = f"/api/v1/namespaces/{desk.name}/pods/{runner}/eviction"
        desk.kubectl("create", "--raw", drain, "-f", "-", given=eviction)
        first.process.kill()
        (desk.folder / "other.toml").write_text(PROBLEM.replace("0.3", "0.4"))
        refused = desk.start("submit", problem="other.toml")
        assert refused.end() == (2, "") and "is in use by the job" in refused.said
        second = desk.start("submit")
        second.wait_for("following the job")
        desk.kubectl("delete", "pod", runner_after(runner))
        lose_a_worker(desk)
    assert second.numbers() == undisturbed()
    desk.assert_empties()


def test_a_job_that_nobody_follows_ends_by_itself_and_the_next_one_compiles_nothing(desk):
    desk.edit("/data/.kernels", f"/data/.kernels/{desk.name}")
    first = desk.start("submit", program=NEWEST / "dualvol")
    first.wait_for("compiling")
    assert "it no longer needs this terminal" in first.said
    first.process.send_signal(signal.SIGHUP)
    assert first.end() == (1, "")
    desk.assert_empties()
    kept = dualvol.open_run(desk.volume / desk.store("submit").removeprefix("/data/"))
    assert numbers(summarise(kept.result)) == undisturbed()

    (desk.volume / "problem.toml").write_text(PROBLEM)
    second = desk.run("./run-job.sh")
    assert second.numbers() == undisturbed()
    assert "regress " in second.said and "compiling" not in second.said
    desk.assert_empties()


def test_a_job_carries_a_batch_with_files_larger_than_a_secret(desk):
    assets = 420
    returns = np.random.default_rng(0).normal(size=(assets, 2 * assets))
    np.savetxt(desk.folder / "rho.csv", np.corrcoef(returns), delimiter=",")
    text = PROBLEM.replace("assets = 4", f"assets = {assets}").replace("0.3", '"rho.csv"')
    text = text.replace("steps = 72", "steps = 4").replace("paths = 6144", "paths = 1024")
    (desk.folder / "large.toml").write_text(text.replace("dual_paths = 48", "dual_paths = 16"))
    (desk.folder / "bad.toml").write_text("[market")
    files = "large.toml", "bad.toml"
    job = desk.run("./run-job.sh", *files, "--store", desk.store("submit"))
    job.wait_for("job: ")
    assert sum("-problem-" in name for name in desk.remains()) > 1
    status, output = job.end()
    wanted_status, wanted = desk.run("dualvol", "price", *files, "--json").end()
    assert status == wanted_status == 2
    there, here = (list(map(numbers, json.loads(each)["problems"])) for each in (output, wanted))
    assert there == here and [each["status"] for each in here] == ["finished", "bad input"]
    desk.assert_empties()


@pytest.mark.parametrize("ending", [signal.SIGHUP, signal.SIGKILL], ids=lambda each: each.name)
def test_nothing_outlives_a_client(desk, ending):
    """Only a killed one needs its lease."""
    desk.size(f"max_workers = 1\nlease = {15 if ending == signal.SIGKILL else 3600}")
    run = desk.start("price")
    run.wait_for("dashboard: ")
    assert any(name.endswith("-tls") for name in desk.remains())
    run.process.send_signal(ending)
    assert run.end() == (1 if ending == signal.SIGHUP else -ending, "")
    assert "Traceback" not in run.said
    desk.assert_empties()


CLAIM = "dualvol-data", "mistyped", 'persistentvolumeclaim "mistyped" not found'
SECURITY = "seccompProfile: {type: RuntimeDefault}", "", "violates PodSecurity"
SECRET = "dualvol-s3, optional: true", "mistyped", 'secret "mistyped" not found'
ACCOUNT = "automountServiceAccountToken: false", "serviceAccountName: x", 'account "x" not found'


@pytest.mark.parametrize(
    ("route", "old", "new", "reason"),
    [
        ("price", *CLAIM),
        ("submit", *CLAIM),
        ("price", *SECURITY),
        ("submit", *SECURITY),
        ("submit", *SECRET),
        ("price", *ACCOUNT),
    ],
    ids=["claim", "job's claim", "security", "job's security", "job's secret", "account"],
)
def test_a_pod_that_cannot_start_gives_its_own_reason(desk, route, old, new, reason):
    desk.edit(old, new)
    run = desk.start(route)
    assert run.end() == (1, "")
    assert reason in run.said.splitlines()[-1] and "operator" not in run.said
    desk.assert_empties()


@both_routes
def test_a_worker_that_is_killed_for_memory_says_so(desk, route):
    desk.edit("limits: {memory: 2Gi}", "limits: {memory: 90Mi}", 1)
    run = desk.start(route)
    assert run.end() == (1, "")
    assert "the worker was killed for memory (OOMKilled), at its limit of 90Mi" in run.said
    assert "every worker keeps dying" in run.said.splitlines()[-1]
    assert "Traceback" not in run.said
    desk.assert_empties()


def test_a_standing_cluster_serves_only_a_client_with_its_certificates_and_its_python(desk):
    assert desk.run("dualvol", "certificates", "tls").end()[0] == 0
    desk.kubectl("create", "secret", "generic", "dualvol-tls", "--from-file=tls")
    desk.kubectl("apply", "-f", "daskcluster.yaml", "-f", "autoscaler.yaml")
    desk.kubectl("patch", "daskautoscaler/dualvol", "--type=merge", "-p", '{"spec":{"maximum":2}}')
    scheduler = name_of(wait_until(lambda: desk.pods("scheduler"))[0])
    desk.kubectl("wait", f"pod/{scheduler}", "--for=condition=Ready", "--timeout=200s")
    port = free_port()
    desk.run("kubectl", "port-forward", "service/dualvol-scheduler", f"{port}:8786")
    address = f"--scheduler=tls://127.0.0.1:{port}"
    price = "dualvol", "price", "problem.toml", "--json", "--store", desk.store("price"), address
    wait_until(lambda: desk.pods("worker"))
    foreign = desk.run(NEWEST / "dualvol", *price[1:], "--tls=tls")
    assert foreign.end() == (1, "")
    assert re.search(r"runs Python 3\.\d+, and the client runs Python 3\.\d+", foreign.said)
    assert not any(
        pod["status"]["containerStatuses"][0]["restartCount"] for pod in desk.pods("worker")
    )
    forward = desk.run(NEWEST / "python", "-c", FORWARD_WITH_A_TAB_OPEN, desk.name, scheduler)
    assert forward.end() == (0, "200 False")
    assert desk.run(*price, "--tls=tls").numbers() == undisturbed()
    refused = desk.run(*price)
    assert refused.end() == (2, "") and "needs --tls" in refused.said

    def greeting(certified):
        context = ssl.create_default_context(cafile=desk.folder / "tls/ca.crt")
        context.check_hostname = False
        if certified:
            context.load_cert_chain(desk.folder / "tls/tls.crt", desk.folder / "tls/tls.key")
        plain = socket.create_connection((desk.pods("scheduler")[0]["status"]["podIP"], 8786), 30)
        with contextlib.suppress(ssl.SSLError, ConnectionError), context.wrap_socket(plain) as tls:
            return tls.recv(8)

    assert greeting(certified=True)
    assert not greeting(certified=False)
