"""Without a Kubernetes: manifests meet the operator's schemas, and containers run as processes."""

import contextlib
import copy
import http.client
import http.server
import importlib.util
import json
import re
import socket
import ssl
import subprocess
import sys
import threading
import time
from pathlib import Path

import jsonschema
import pytest
import yaml

from dualvol.clusters.kubernetes import resources
from dualvol.clusters.spec import read_cluster
from dualvol.clusters.tls import write_certificates
from processes import (
    CLUSTER,
    ENVIRONMENT,
    finish,
    free_port,
    numbers,
    start,
    undisturbed,
    write_problem,
)

MANIFESTS = CLUSTER / "kubernetes"
OPERATOR = Path(importlib.util.find_spec("dask_kubernetes").origin).parent / "operator"


def manifest(name):
    return yaml.safe_load((MANIFESTS / f"{name}.yaml").read_text())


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


@pytest.mark.parametrize("name", ["daskcluster", "daskjob", "autoscaler"])
def test_manifests_meet_the_operators_schemas(name):
    validate(manifest(name))


def test_a_misspelt_key_does_not():
    cluster = manifest("daskcluster")
    cluster["spec"]["worker"]["spec"]["containers"][0]["volumeMount"] = []
    with pytest.raises(jsonschema.ValidationError, match="volumeMount"):
        validate(cluster)


def test_the_policy_covers_both_clusters_and_the_image_is_not_root():
    covered = manifest("network-policy")["spec"]["podSelector"]["matchExpressions"][0]["values"]
    assert covered == [manifest(name)["metadata"]["name"] for name in ("daskcluster", "daskjob")]
    user = manifest("daskjob")["spec"]["job"]["spec"]["securityContext"]["runAsUser"]
    assert f"\nUSER {user}\n" in (CLUSTER / "Dockerfile").read_text()


class Node(contextlib.ExitStack):
    """Runs a pod's container as a process: mounts become folders, and every address is loopback."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.port, self.http = folder, free_port(), free_port()

    def run(self, pod, **options):
        container = pod["containers"][0]
        env = {each["name"]: each.get("value", "127.0.0.1") for each in container.get("env", [])}
        env |= {"DASK_WORKER_NAME": "worker", "LISTEN": "127.0.0.1"}

        def local(text):
            text = re.sub(r"\$\((\w+)\)", lambda match: env[match[1]], text)
            text = re.sub(r"[\w-]+-scheduler:", "127.0.0.1:", text)
            text = re.sub(
                r"878[67]", lambda match: str(self.port if match[0] == "8786" else self.http), text
            )
            return re.sub(r"(^|=)/(tls|data)", rf"\1{self.folder}/\2", text)

        env = ENVIRONMENT | {name: local(value) for name, value in env.items()}
        process = subprocess.Popen(
            [local(each) for each in container["args"]], env=env, text=True, **options
        )
        self.callback(process.wait, 30)
        self.callback(process.terminate)
        return process

    def run_cluster(self, spec):
        for role in ("scheduler", "worker"):
            self.run(spec[role]["spec"], stderr=subprocess.DEVNULL)


@pytest.mark.slow
def test_the_jobs_containers_price_a_case_and_a_client_with_no_certificate_is_refused(tmp_path):
    job = manifest("daskjob")["spec"]
    write_certificates(tmp_path / "tls")
    (tmp_path / "data").mkdir()
    problem = write_problem(tmp_path / "data")
    with Node(tmp_path) as node:
        client = node.run(job["job"]["spec"], stdout=subprocess.PIPE)
        time.sleep(45)  # the scheduler's image is being pulled
        node.run_cluster(job["cluster"]["spec"])
        assert numbers(json.loads(client.communicate(timeout=300)[0])) == undisturbed()
        for path in ("health", "api/v1/adaptive_target"):  # the kubelet's and the operator's
            with contextlib.closing(
                http.client.HTTPConnection("127.0.0.1", node.http)
            ) as connection:
                connection.request("GET", f"/{path}")
                assert connection.getresponse().status == 200

        def greeting(certified):
            context = ssl.create_default_context(cafile=tmp_path / "tls/ca.crt")
            context.check_hostname = False
            if certified:
                context.load_cert_chain(tmp_path / "tls/tls.crt", tmp_path / "tls/tls.key")
            plain = socket.create_connection(("127.0.0.1", node.port), 10)
            with (
                contextlib.suppress(ssl.SSLError, ConnectionError),
                context.wrap_socket(plain) as tls,
            ):
                return tls.recv(8)

        assert greeting(certified=True)
        assert not greeting(certified=False)
        refused = start("price", problem, "--scheduler", f"tls://127.0.0.1:{node.port}")
        assert "needs --tls" in refused.communicate(timeout=90)[1]
        assert refused.returncode == 2


def test_launched_resources_are_valid_and_have_a_secret_of_their_own(tmp_path):
    write_certificates(tmp_path)
    secret, cluster, autoscaler = resources(read_cluster(MANIFESTS / "cluster.toml"), tmp_path)
    validate(cluster)
    validate(autoscaler)
    assert (
        cluster["spec"]["worker"]["spec"]["volumes"][0]["secret"]["secretName"]
        == secret["metadata"]["name"]
    )
    assert (autoscaler["spec"]["minimum"], autoscaler["spec"]["maximum"]) == (2, 32)


@pytest.mark.slow
def test_the_cluster_option_against_a_stand_in_api_server(tmp_path):
    calls = []

    class Api(http.server.BaseHTTPRequestHandler):
        def reply(self, body):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def do_GET(self):
            self.reply({"major": "1", "minor": "33", "gitVersion": "v1.33.0"})

        def do_POST(self):
            resource = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            calls.append(f"POST {self.path}")
            for name, text in resource.get("stringData", {}).items():
                (tmp_path / "tls" / name).write_text(text)
            if resource["kind"] == "DaskCluster":
                node.run_cluster(copy.deepcopy(resource["spec"]))
            self.reply(resource)

        def do_DELETE(self):
            calls.append(f"DELETE {self.path.rsplit('/', 1)[0]}")
            self.reply({})

    (tmp_path / "tls").mkdir()
    with Node(tmp_path) as node, http.server.ThreadingHTTPServer(("127.0.0.1", 0), Api) as api:
        threading.Thread(target=api.serve_forever, daemon=True).start()
        node.callback(api.shutdown)
        config = {
            "current-context": "test",
            "contexts": [
                {
                    "name": "test",
                    "context": {"cluster": "test", "user": "test", "namespace": "desk"},
                }
            ],
            "clusters": [
                {"name": "test", "cluster": {"server": f"http://127.0.0.1:{api.server_port}"}}
            ],
            "users": [{"name": "test", "user": {"token": "none"}}],
        }
        (tmp_path / "kubeconfig").write_text(json.dumps(config))
        (tmp_path / "cluster.toml").write_text(
            f'kind = "kubernetes"\nmanifest = "{MANIFESTS}/daskcluster.yaml"\nmax_workers = 2\n'
            f'address = "tls://127.0.0.1:{node.port}"\nwait = 90'
        )
        options = "--json", "--cluster", tmp_path / "cluster.toml"
        env = {"KUBECONFIG": str(tmp_path / "kubeconfig")}
        assert finish(start("price", write_problem(tmp_path), *options, env=env)) == undisturbed()
    dask = "/apis/kubernetes.dask.org/v1/namespaces/desk"
    paths = ["/api/v1/namespaces/desk/secrets", f"{dask}/daskclusters", f"{dask}/daskautoscalers"]
    assert calls == [f"POST {path}" for path in paths] + [f"DELETE {path}" for path in paths[::-1]]


KUBECTL = """
import json, pathlib, sys

# Like the operator, it starts a runner only when a DaskJob is created, and not at once.
path = pathlib.Path(__file__).with_name("state.json")
state, verb = json.loads(path.read_text()), sys.argv[1]
phases = state["phases"]  # the pod's, one for each look
if verb == "get":
    print(phases.pop(0) if len(phases) > 1 else phases[0], end="")
elif verb == "delete":
    state |= {"exists": False, "phases": [phases[0], ""]}
elif verb in ("create", "apply") and not state["exists"]:
    assert phases == [""] and pathlib.Path(sys.argv[-1]).exists()
    phases += ["Pending", "Running", "Running", state["outcome"]]
    state |= {"exists": True, "runs": state["runs"] + 1}
elif verb == "logs":
    assert phases[0] not in ("", "Pending")
    print("run", state["runs"])
path.write_text(json.dumps(state))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phases", "outcome", "printed", "status"),
    [
        ([""], "Succeeded", "run 1", 0),
        (["Failed"], "Succeeded", "run 1", 0),
        (["Succeeded"], "Failed", "run 1", 1),
        (["Pending", "Running", "Succeeded"], None, "run 0", 0),
    ],
)
def test_the_job_script_starts_continues_or_follows(tmp_path, phases, outcome, printed, status):
    state = {"phases": phases, "exists": phases != [""], "outcome": outcome, "runs": 0}
    (tmp_path / "state.json").write_text(json.dumps(state))
    (tmp_path / "kubectl").write_text(f"#!{sys.executable}{KUBECTL}")
    (tmp_path / "kubectl").chmod(0o755)
    env = ENVIRONMENT | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"}
    done = subprocess.run(
        MANIFESTS / "run-job.sh", env=env, capture_output=True, text=True, timeout=60
    )
    assert (done.stdout.strip(), done.stderr, done.returncode) == (printed, "", status)
