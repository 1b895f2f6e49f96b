"""What needs no Kubernetes: the resources that a run would create, and the reading of statuses."""

import copy
import importlib.util
import itertools
import math
import shutil
import types
from pathlib import Path

import jsonschema
import pytest
import yaml

import dualvol
from dualvol.cli import main
from dualvol.clusters.kubernetes import lease
from dualvol.clusters.kubernetes.job import runner_job
from dualvol.clusters.kubernetes.lookout import Lookout, warn_if_exposed
from dualvol.clusters.kubernetes.manifest import Blueprint
from dualvol.clusters.kubernetes.messages import answer_line, output_in, progress_in
from dualvol.clusters.kubernetes.troubles import troubles
from dualvol.clusters.spec import read_cluster
from dualvol.request import Request
from processes import CLUSTER, write_problem

MANIFESTS = CLUSTER / "kubernetes"
OPERATOR = Path(importlib.util.find_spec("dask_kubernetes").origin).parent / "operator"


def manifest(name):
    return yaml.safe_load((MANIFESTS / f"{name}.yaml").read_text())


def blueprint(folder, keys=""):
    shutil.copy(MANIFESTS / "daskcluster.yaml", folder)
    (folder / "cluster.toml").write_text((MANIFESTS / "cluster.toml").read_text() + keys)
    return Blueprint.read(read_cluster(folder / "cluster.toml"))


def strict(schema):
    """The operator's schemas accept misspelt keys unless told not to."""
    if isinstance(schema, list):
        return [strict(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    closed = {key: strict(value) for key, value in schema.items()}
    if schema.get("type") == "object" and "properties" in schema:
        closed.setdefault("additionalProperties", False)
    return closed


def validate(resource):
    path = next(OPERATOR.rglob(f"crds/{resource['kind'].lower()}.yaml"))
    definition = yaml.load(path.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]
    version = definition["versions"][0]
    assert resource["apiVersion"] == f"{definition['group']}/{version['name']}"
    assert resource.keys() == {"apiVersion", "kind", "metadata", "spec"}
    schema = strict(version["schema"]["openAPIV3Schema"]["properties"]["spec"])
    jsonschema.Draft4Validator(schema).validate(resource["spec"])


@pytest.mark.parametrize("name", ["daskcluster", "autoscaler"])
def test_manifests_meet_the_operators_schemas(name):
    validate(manifest(name))


def test_a_misspelt_key_does_not():
    cluster = manifest("daskcluster")
    cluster["spec"]["worker"]["spec"]["containers"][0]["volumeMount"] = []
    with pytest.raises(jsonschema.ValidationError, match="volumeMount"):
        validate(cluster)


def test_the_image_has_the_manifests_user():
    user = manifest("daskcluster")["spec"]["worker"]["spec"]["securityContext"]["runAsUser"]
    assert f"\nUSER {user}\n" in (CLUSTER / "Dockerfile").read_text()


def test_each_run_has_a_name_and_a_secret_of_its_own(tmp_path):
    run = blueprint(tmp_path, 'address = "tls://dualvol-scheduler.desk.svc:8786"')
    secret, cluster, autoscaler = run.resources({"tls.key": "text"})
    validate(autoscaler)
    assert run.name != blueprint(tmp_path).name
    assert run.address == f"tls://{run.name}-scheduler.desk.svc:8786"
    worker = cluster["spec"]["worker"]["spec"]
    env = {each["name"]: each.get("value") for each in worker["containers"][0]["env"]}
    assert env["DASK_SCHEDULER_ADDRESS"] == f"tls://{run.name}-scheduler:8786"
    assert cluster["spec"]["scheduler"]["service"]["selector"]["dask.org/cluster-name"] == run.name
    assert worker["volumes"][0]["secret"]["secretName"] == secret["metadata"]["name"]
    assert worker["containers"][0]["image"] == "dualvol"
    assert autoscaler["spec"] == {"cluster": run.name, "minimum": 2, "maximum": 32}


def test_an_address_of_the_users_own_keeps_the_name_that_it_routes_to(tmp_path):
    assert blueprint(tmp_path, 'address = "tls://dask.example:443"').name == "dualvol"


def test_a_runner_is_the_schedulers_pod_without_its_ports(tmp_path):
    container = runner_job(blueprint(tmp_path), ["a"])["template"]["spec"]["containers"][0]
    assert container["args"][:2] == ["dualvol", "runner"] and "--tls=/tls" in container["args"]
    assert not {"ports", "readinessProbe"} & container.keys()


@pytest.mark.parametrize(
    ("store", "edit", "message"),
    [
        ("run.zarr", ("", ""), "the pods do not share run.zarr; give a path under /data or an s3"),
        ("/tmp/run", ("", ""), "the pods do not share /tmp/run"),
        ("/data/run", ("kind: DaskCluster", "kind: DaskJob"), "is not one DaskCluster"),
        ("/data/run", ("name: tls, secret", "name: keys, secret"), "needs a volume named 'tls'"),
        ("/data/run", ("max_workers = 32", "max_workers = 32\nlease = 1"), "cluster.lease"),
    ],
)
def test_a_bad_submission_is_refused_before_any_call(
    tmp_path, capsys, monkeypatch, store, edit, message
):
    monkeypatch.setattr("dualvol.clusters.kubernetes.job.Namespace", None)
    for name in ("cluster.toml", "daskcluster.yaml"):
        (tmp_path / name).write_text((MANIFESTS / name).read_text().replace(*edit))
    options = "--store", store, "--cluster", str(tmp_path / "cluster.toml")
    assert main(["submit", str(write_problem(tmp_path)), *options]) == 2
    assert message in capsys.readouterr().err


def test_a_request_travels_without_its_files_and_only_to_its_own_version(tmp_path, monkeypatch):
    files = [str(write_problem(tmp_path))]
    request = Request(files, "bid", {"seed": 3}, False, "json", "/data/run").read()
    parcel = request.packed()
    Path(files[0]).unlink()
    arrived = Request.unpacked(parcel).read()
    assert (arrived.problems.side, arrived.problems.solver.seed) == ("bid", 3)
    assert arrived.identity() == request.identity()
    monkeypatch.setattr(dualvol, "__version__", "0.0.1")
    with pytest.raises(dualvol.InputError, match=r"its image has dualvol 0\.0\.1"):
        Request.unpacked(parcel)


def test_an_answer_of_many_lines_is_told_from_progress():
    log = ["simulate [###]", answer_line("name,lower\n日本,1\n"), "a late warning"]
    assert progress_in(log) == ["simulate [###]", "a late warning"]
    assert output_in(log) == "name,lower\n日本,1\n"
    assert output_in(log[:1]) is None


def pod(role="worker", conditions=(), **container):
    status = {"conditions": list(conditions), "containerStatuses": [{"name": role, **container}]}
    metadata = {"labels": {"dask.org/component": role}}
    return {"metadata": metadata, "spec": {"containers": [{"name": role}]}, "status": status}


def unscheduled(message):
    return pod(conditions=[{"type": "PodScheduled", "status": "False", "message": message}])


RUNNING = pod(state={"running": {}})
KILLED = {"terminated": {"reason": "OOMKilled", "exitCode": 137}}
LOOPING = pod(state={"waiting": {"reason": "CrashLoopBackOff"}}, lastState=KILLED, restartCount=1)
RETIRED = pod(state={"terminated": {"reason": "Completed", "exitCode": 0}}, restartCount=3)


@pytest.mark.parametrize(
    ("pods", "text", "fatal"),
    [
        ([RUNNING, RETIRED], None, False),
        ([unscheduled("0/3 nodes are available: Insufficient cpu")] * 9, "Insufficient", False),
        ([unscheduled('persistentvolumeclaim "x" not found')], '"x" not found', True),
        ([pod(state={"waiting": {"reason": "ErrImagePull", "message": "429"}})], "429", False),
        ([pod(state={"waiting": {"reason": "InvalidImageName"}})], "InvalidImageName", True),
        ([pod(state=KILLED)], "killed for memory", False),
        ([LOOPING, RUNNING], "killed for memory", False),
        ([LOOPING, LOOPING], "every worker keeps dying", True),
    ],
)
def test_only_what_cannot_pass_is_fatal(pods, text, fatal):
    found = troubles("run", copy.deepcopy(pods), [])
    assert [each.fatal for each in found] in ([], [False], [True], [False, True])
    assert any(each.fatal for each in found) == fatal
    assert text in found[-1].text if text else not found


class Listing:
    def __init__(self, **kinds):
        self.kinds = kinds

    def find(self, kind, *_, **__):
        return self.kinds.get(kind, [])


def test_the_operator_is_blamed_only_when_nothing_else_is_wrong(monkeypatch):
    monkeypatch.setattr("dualvol.clusters.kubernetes.lookout._OPERATOR_DELAY", -1)

    def refusal(name, time):
        event = {"involvedObject": {"name": name}, "reason": "FailedCreate"}
        return event | {"metadata": {"creationTimestamp": f"2026-01-01T{time}:00Z"}}

    for event, blamed in (
        (refusal("run-scheduler-1", "12:00"), False),
        (refusal("run-default-worker-1-2", "12:01"), False),
        (refusal("run-scheduler-1", "11:59"), True),
        (refusal("run-0a1b2c-scheduler-1", "12:01"), True),
    ):
        said = []
        lookout = Lookout(Listing(Event=[event]), "run", said.append, "2026-01-01T12:00:00Z")
        lookout.look()
        lookout.look()
        assert ["operator" in each for each in said] == [blamed]


@pytest.mark.parametrize("misses", [0, 3, math.inf])
def test_a_worker_group_that_comes_late_is_deleted_before_its_owner(monkeypatch, misses):
    calls = []

    class Late:
        def delete(self, kind, name):
            calls.append(kind)
            return len(calls) > misses

    ticks = itertools.count(step=0.25)
    clock = types.SimpleNamespace(monotonic=lambda: next(ticks), sleep=lambda seconds: None)
    monkeypatch.setattr(lease, "time", clock)
    lease.end_run(Late(), "run")
    assert calls == ["DaskWorkerGroup"] * (min(misses, 20) + 1) + ["Job"]


def test_a_policy_for_fixed_names_is_known_not_to_cover_a_run(tmp_path):
    names = {"key": "dask.org/cluster-name", "operator": "In", "values": ["dualvol"]}
    fixed = {"spec": {"podSelector": {"matchExpressions": [names]}}}
    for policy, warnings in ((manifest("network-policy"), 0), (fixed, 1)):
        said = []
        warn_if_exposed(Listing(NetworkPolicy=[policy]), blueprint(tmp_path).labels, said.append)
        assert len(said) == warnings
