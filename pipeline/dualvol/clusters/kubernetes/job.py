"""A run that is wholly inside the cluster: `submit`.

Its client, the runner, is the pod of the Job that owns the cluster. A Job replaces a pod that is
lost, which the operator's DaskJob does not. The problem travels in secrets that the Job owns, so
every runner finds it, with or without a shared volume.
"""

import base64
import hashlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from dualvol.clusters.kubernetes.following import follow
from dualvol.clusters.kubernetes.lease import Lease
from dualvol.clusters.kubernetes.lookout import warn_if_exposed
from dualvol.clusters.kubernetes.manifest import COMM_PORT, Blueprint
from dualvol.clusters.kubernetes.messages import INTERRUPTED, Answer, pieces_of
from dualvol.clusters.kubernetes.namespace import Namespace, Resource, resource
from dualvol.clusters.spec import ClusterSpec
from dualvol.clusters.tls import new_certificates
from dualvol.errors import InputError
from dualvol.store.location import Location

_LARGEST = 64e6  # bytes, as they live in etcd. A dense correlation of 1,000 assets takes 8e6
_FOLDER = "/problem"
_PRIVATE = {"emptyDir", "ephemeral", "secret", "configMap", "projected"}  # kinds of volume
_STORE_LABEL = "dualvol/store"
_PROBLEM_LABEL = "dualvol/problem"
_RETRIES = {
    "backoffLimit": 2,  # for a lost scheduler or store. A lasting fault should not be slow to show
    "podFailurePolicy": {
        "rules": [
            {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]},
            {"action": "Ignore", "onExitCodes": {"operator": "In", "values": [INTERRUPTED]}},
            {"action": "FailJob", "onExitCodes": {"operator": "In", "values": [2]}},
        ]
    },
}


def submit(
    spec: ClusterSpec, parcel: bytes, store: str, identity: str, say: Callable[[str], None]
) -> Answer:
    """Starts a job, or else follows the one that is pricing that `identity` into that store."""
    if spec.kind != "kubernetes":
        raise InputError(f"cluster.kind: submit is for kubernetes; for {spec.kind}, use price")
    blueprint = Blueprint.read(spec)
    _check_store(blueprint, store)
    secrets = _secrets(blueprint.name, parcel)
    job = runner_job(blueprint, [each["metadata"]["name"] for each in secrets])
    namespace = Namespace(spec.options.get("namespace"))
    labels = {_STORE_LABEL: _digest(store), _PROBLEM_LABEL: _digest(identity)}
    if (running := _running_job(namespace, labels, store)) is not None:
        say(f"following the job {running}, which is under way")
        return follow(namespace, running, None, spec.wait, say)

    with Lease(namespace, blueprint, job, say, labels) as lease:
        lease.create([*secrets, *blueprint.resources(new_certificates() if spec.tls else None)])
        lease.start_pod()
        say(f"job: {blueprint.name}, in the namespace {namespace.name}")
        warn_if_exposed(namespace, blueprint.labels, say)
        return follow(namespace, blueprint.name, lease, spec.wait, say)


def runner_job(blueprint: Blueprint, secrets: list[str]) -> dict[str, Any]:
    """The Job's spec."""
    scheduler = f"{blueprint.protocol}://{blueprint.name}-scheduler:{COMM_PORT}"
    command = ["dualvol", "runner", _FOLDER, f"--scheduler={scheduler}"]
    command.append(f"--wait={blueprint.spec.wait:g}")
    if blueprint.spec.tls:
        command.append(f"--tls={_tls_folder(blueprint)}")
    pod = blueprint.pod_like_scheduler(command)
    sources = [{"secret": {"name": name}} for name in secrets]
    pod.setdefault("volumes", []).append({"name": "problem", "projected": {"sources": sources}})
    mount = {"name": "problem", "mountPath": _FOLDER, "readOnly": True}
    pod["containers"][0].setdefault("volumeMounts", []).append(mount)
    return _RETRIES | {"template": {"metadata": {"labels": blueprint.labels}, "spec": pod}}


def _tls_folder(blueprint: Blueprint) -> str:
    container = blueprint.cluster["spec"]["scheduler"]["spec"]["containers"][0]
    for mount in container.get("volumeMounts", []):
        if mount.get("name") == "tls":
            return str(mount["mountPath"])
    raise InputError("cluster.manifest: the scheduler must mount the volume named 'tls'")


def _check_store(blueprint: Blueprint, store: str) -> None:
    if "://" in store:
        Location.parse(store)
        return
    pod = blueprint.cluster["spec"]["scheduler"]["spec"]
    shared = {each["name"] for each in pod.get("volumes", []) if not _PRIVATE & each.keys()}
    mounts = pod["containers"][0].get("volumeMounts", [])
    folders = [each["mountPath"] for each in mounts if each["name"] in shared]
    if not any(PurePosixPath(store).is_relative_to(folder) for folder in folders):
        places = " or ".join([*(f"a path under {each}" for each in folders), "an s3:// URL"])
        raise InputError(f"--store: the pods do not share {store}; give {places}")


def _secrets(run: str, parcel: bytes) -> list[Resource]:
    if len(parcel) > _LARGEST:
        raise InputError(
            f"problems: they take {len(parcel) / 1e6:.0f} MB, and a job carries at most "
            f"{_LARGEST / 1e6:.0f}. Submit fewer at once, or use --on-volume"
        )
    files = [{name: base64.b64encode(piece).decode()} for name, piece in pieces_of(parcel).items()]
    return [
        resource("Secret", f"{run}-problem-{at}", data=file, immutable=True)
        for at, file in enumerate(files)
    ]


def _running_job(namespace: Namespace, labels: dict[str, str], store: str) -> str | None:
    """One that runs on its own. One that is still on its lease ends with whoever holds that."""
    for job in namespace.find("Job", {_STORE_LABEL: labels[_STORE_LABEL]}):
        name = str(job["metadata"]["name"])
        leased = "activeDeadlineSeconds" in job["spec"]
        if leased or job["status"].get("conditions") or "deletionTimestamp" in job["metadata"]:
            continue
        if job["metadata"]["labels"].get(_PROBLEM_LABEL) != labels[_PROBLEM_LABEL]:
            raise InputError(f"store: {store} is in use by the job {name}, for another request")
        return name
    return None


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "surrogateescape")).hexdigest()[:32]
