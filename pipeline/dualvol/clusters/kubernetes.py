"""Kubernetes, through the dask operator.

dask-kubernetes's own client talks to the scheduler without TLS, so this creates the operator's
resources directly, and deletes them on the way out.
"""

import contextlib
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask
import distributed
import yaml

from dualvol.clusters.local import LOOPBACK
from dualvol.clusters.running import connect
from dualvol.clusters.spec import ClusterSpec
from dualvol.clusters.tls import FILES, security_from, write_certificates
from dualvol.errors import InputError, RunError
from dualvol.extras import require

_API = "kubernetes.dask.org/v1"
_COMM_PORT = 8786
_DASHBOARD_PORT = 8787


def resources(spec: ClusterSpec, certificates: Path | None) -> list[dict[str, Any]]:
    """What to create, in order: the manifest's DaskCluster, sized and given a secret of its own."""
    path = spec.options["manifest"]
    try:
        cluster = yaml.safe_load(path.read_text("utf-8-sig"))
        name = cluster["metadata"]["name"]
        parts = cluster["spec"]
        parts["worker"]["replicas"] = max(spec.min_workers, 1)
        pods = [parts[role]["spec"] for role in ("scheduler", "worker")]
    except (OSError, yaml.YAMLError, KeyError, TypeError) as error:
        raise InputError(
            f"cluster.manifest: {path} is not one DaskCluster ({error!r:.200})"
        ) from None
    created = [cluster]
    if certificates is not None:
        secret = f"{name}-tls-{uuid.uuid4().hex[:8]}"
        volumes = [v for pod in pods for v in pod.get("volumes", []) if v.get("name") == "tls"]
        if len(volumes) != 2:
            raise InputError(
                "cluster.manifest: the scheduler and worker each need a volume named 'tls'"
            )
        for volume in volumes:
            volume["secret"] = {**volume.get("secret", {}), "secretName": secret}
        files = {file: (certificates / file).read_text() for file in FILES}
        created.insert(
            0,
            {
                "apiVersion": "v1",
                "kind": "Secret",
                "metadata": {"name": secret},
                "stringData": files,
            },
        )
    if spec.min_workers < spec.max_workers:
        limits = {"cluster": name, "minimum": spec.min_workers, "maximum": spec.max_workers}
        created.append(
            {
                "apiVersion": _API,
                "kind": "DaskAutoscaler",
                "metadata": {"name": name},
                "spec": limits,
            }
        )
    return created


def check(spec: ClusterSpec) -> None:
    require("kr8s", "kubernetes", "kubernetes")
    resources(spec, None)


@contextlib.contextmanager
def launch(spec: ClusterSpec) -> Iterator[distributed.Client]:
    kr8s = require("kr8s", "kubernetes", "kubernetes")
    with contextlib.ExitStack() as scope:
        folder = Path(scope.enter_context(tempfile.TemporaryDirectory())) if spec.tls else None
        if folder is not None:
            write_certificates(folder)
        wanted = resources(spec, folder)
        name = next(each["metadata"]["name"] for each in wanted if each["kind"] == "DaskCluster")
        try:
            api = kr8s.api()
            namespace = spec.options.get("namespace") or api.namespace
            for each in wanted:
                kind = kr8s.objects.new_class(each["kind"], each["apiVersion"], asyncio=False)
                created = kind(each, namespace=namespace, api=api)
                created.create()
                scope.callback(created.delete)
        except Exception as error:
            raise RunError(f"Kubernetes did not create the cluster: {error}") from None

        deadline = time.monotonic() + spec.wait
        address = spec.options.get("address")
        dashboard = None
        if address is None:
            pod = _scheduler_pod(api, namespace, name, deadline)
            port, dashboard = (
                scope.enter_context(pod.portforward(remote, "auto", address=LOOPBACK))
                for remote in (_COMM_PORT, _DASHBOARD_PORT)
            )
            address = f"{'tls' if spec.tls else 'tcp'}://{LOOPBACK}:{port}"
        security = None if folder is None else security_from(folder)
        client = scope.enter_context(
            connect(address, security, max(deadline - time.monotonic(), 10))
        )
        if dashboard is not None:
            link = {"distributed.dashboard.link": f"http://{LOOPBACK}:{dashboard}/status"}
            scope.enter_context(dask.config.set(link))
        yield client


def _scheduler_pod(api: Any, namespace: str, name: str, deadline: float) -> Any:
    labels = {"dask.org/cluster-name": name, "dask.org/component": "scheduler"}
    while time.monotonic() < deadline:
        for pod in api.get("pods", namespace=namespace, label_selector=labels):
            if pod.ready():
                return pod
        time.sleep(1)
    raise RunError(
        f"the scheduler of {name} was not ready within cluster.wait; is the operator running?"
    )
