"""A desk's namespace on the node of cluster/kubernetes/one-node.sh, set up as the manual says."""

import json
import os
import shutil
import subprocess
import threading
import time
import uuid
from pathlib import Path

import yaml

from processes import CLUSTER, ENVIRONMENT, numbers, wait_until, write_problem

_KINDS = "jobs,pods,deployments,replicasets,services,secrets,configmaps"
_DASK_KINDS = "daskclusters,daskworkergroups,daskautoscalers"
_PERMANENT = {"secret/dualvol-s3", "configmap/kube-root-ca.crt"}


def node_folder():
    """So that no test can reach the cluster of whoever runs it."""
    folder = os.environ.get("ONE_NODE")
    assert folder and os.environ.get("KUBECONFIG") == f"{folder}/kubeconfig", "make test-kubernetes"
    return Path(folder)


class Command:
    """A process whose standard error can be read while it runs."""

    def __init__(self, arguments, folder, env):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen(list(map(str, arguments)), cwd=folder, env=env, **pipes)
        self.said = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stderr:
            print(time.strftime("%X"), line, end="")
            self.said += line

    def wait_for(self, text, times=1):
        wait_until(lambda: self.said.count(text) >= times or not self._reader.is_alive(), 400)
        assert self.said.count(text) >= times, self.said

    def end(self):
        """Its exit status and standard output."""
        self._reader.join(400)
        assert not self._reader.is_alive(), self.said
        return self.process.wait(), self.process.stdout.read()

    def numbers(self):
        status, output = self.end()
        assert status == 0 and "Traceback" not in self.said, self.said
        return numbers(json.loads(output))


class Desk:
    """Its pods must meet Pod Security `restricted`, and its user has only the role in role.yaml."""

    def __init__(self, folder):
        self.volume = node_folder() / "volume"
        self.folder = folder
        self.name = f"desk-{uuid.uuid4().hex[:6]}"
        self.commands = []
        shutil.copytree(CLUSTER / "kubernetes", folder, dirs_exist_ok=True)
        write_problem(folder)
        self.edit("image: dualvol", "image: localhost/dualvol:test")
        self.edit('cpu: "1", memory: 2Gi', "cpu: 20m, memory: 50Mi")
        self.edit("replicas: 4", "replicas: 1")
        self.size("workers = 1")
        self.kubectl("create", "namespace", self.name)
        restricted = "pod-security.kubernetes.io/enforce=restricted"
        self.kubectl("label", "namespace", self.name, restricted)
        keys = [f"--from-literal={k}={v}" for k, v in os.environ.items() if k.startswith("AWS_")]
        self.kubectl("create", "secret", "generic", "dualvol-s3", *keys)
        self._make_volume()
        self.kubectl("apply", "-f", "network-policy.yaml", "-f", "volume.yaml", "-f", "role.yaml")
        self._make_user()

    def _make_volume(self):
        self.volume.mkdir(exist_ok=True)
        self.volume.chmod(0o777)
        spec = {
            "capacity": {"storage": "100Gi"},
            "accessModes": ["ReadWriteMany"],
            "hostPath": {"path": str(self.volume)},
            "claimRef": {"namespace": self.name, "name": "dualvol-data"},
        }
        volume = {"apiVersion": "v1", "kind": "PersistentVolume", "spec": spec}
        self.kubectl("create", "-f", "-", given=volume | {"metadata": {"name": self.name}})

    def _make_user(self):
        self.kubectl("create", "serviceaccount", "quant")
        account = f"--serviceaccount={self.name}:quant"
        self.kubectl("create", "rolebinding", "quant", "--role=dualvol", account)
        config = yaml.safe_load((node_folder() / "kubeconfig").read_text())
        config["users"][0]["user"] = {"token": self.kubectl("create", "token", "quant").strip()}
        config["contexts"][0]["context"]["namespace"] = self.name
        (self.folder / "kubeconfig").write_text(json.dumps(config))

    def edit(self, old, new, count=-1):
        """In the manifest, where the worker comes first."""
        path = self.folder / "daskcluster.yaml"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, count))

    def size(self, keys):
        text = f'kind = "kubernetes"\nmanifest = "daskcluster.yaml"\n{keys}\n'
        (self.folder / "cluster.toml").write_text(text)

    def kubectl(self, *arguments, given=None):
        """As the node's administrator."""
        command = ["kubectl", "--namespace", self.name, *arguments]
        options = {"cwd": self.folder, "capture_output": True, "text": True, "timeout": 300}
        done = subprocess.run(command, input=json.dumps(given), **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run(self, *arguments):
        env = ENVIRONMENT | {"KUBECONFIG": str(self.folder / "kubeconfig")}
        self.commands.append(Command(arguments, self.folder, env))
        return self.commands[-1]

    def store(self, route, name="run"):
        """Outside the cluster only S3 is shared with the pods."""
        return f"{'s3://runs' if route == 'price' else '/data'}/{self.name}-{name}.zarr"

    def start(self, route, name="run", problem="problem.toml", program="dualvol"):
        options = "--json", "--cluster", "cluster.toml", "--store", self.store(route, name)
        return self.run(program, route, problem, *options)

    def pods(self, role):
        """Those that are running."""
        label = "batch.kubernetes.io/job-name" if role == "runner" else f"dask.org/component={role}"
        found = self.kubectl("get", "pods", "--selector", label, "--output", "json")
        return [pod for pod in json.loads(found)["items"] if pod["status"]["phase"] == "Running"]

    def remains(self):
        listed = self.kubectl("get", f"{_KINDS},{_DASK_KINDS}", "--output", "name")
        return set(listed.split()) - _PERMANENT

    def assert_empties(self):
        deadline = time.monotonic() + 180
        while (left := self.remains()) and time.monotonic() < deadline:
            print(time.strftime("%X"), "left:", *sorted({name.split("/")[0] for name in left}))
            time.sleep(2)
        assert not left

    def close(self):
        for command in self.commands:
            command.process.kill()
        self.kubectl("delete", "namespace", self.name, "--wait=false")
