"""One run's resources, made from the user's DaskCluster."""

import copy
import re
import uuid
from dataclasses import dataclass
from typing import Any

import yaml

from dualvol.clusters.kubernetes.namespace import Resource, resource
from dualvol.clusters.spec import ClusterSpec
from dualvol.errors import InputError

COMM_PORT = 8786
DASHBOARD_PORT = 8787
RUN_LABEL = "app.kubernetes.io/instance"
_PRODUCT = {"app.kubernetes.io/name": "dualvol"}  # what network-policy.yaml selects
_CLUSTER_LABEL = "dask.org/cluster-name"
_ROLES = ("scheduler", "worker")
_LONGEST_STEM = 40  # a name has 63 characters, and the operator and we add up to 17


@dataclass(frozen=True)
class Blueprint:
    """The manifest's cluster under a name of its own, so that runs can share a namespace."""

    spec: ClusterSpec
    cluster: Resource
    address: str | None  # cluster.address, for this name

    @classmethod
    def read(cls, spec: ClusterSpec) -> "Blueprint":
        path = spec.options["manifest"]
        try:
            template = yaml.safe_load(path.read_text("utf-8-sig"))
            return cls._from_template(spec, template)
        except InputError:
            raise
        except (OSError, ValueError, yaml.YAMLError, LookupError, TypeError, AttributeError) as why:
            message = f"cluster.manifest: {path} is not one DaskCluster ({why!r:.200})"
            raise InputError(message) from None

    @classmethod
    def _from_template(cls, spec: ClusterSpec, template: Resource) -> "Blueprint":
        if template["kind"] != "DaskCluster":
            raise ValueError(f"its kind is {template['kind']}")
        stem = template["metadata"]["name"]
        name = f"{stem[:_LONGEST_STEM]}-{uuid.uuid4().hex[:6]}"
        given = spec.options.get("address")
        address = _renamed(given, stem, name)
        if given is not None and address == given:  # a route of the user's own, to the fixed name
            name = stem
        cluster = _renamed(template, stem, name)
        cluster["metadata"]["name"] = name
        cluster["metadata"].setdefault("labels", {}).update(_PRODUCT | {RUN_LABEL: name})
        cluster["spec"]["worker"]["replicas"] = max(spec.min_workers, 1)
        for role in _ROLES:
            pod = cluster["spec"][role]["spec"]
            if not pod["containers"]:
                raise ValueError(f"its {role} has no container")
            if spec.tls:
                _use_secret(pod, role, f"{name}-tls")
        return cls(spec, cluster, address)

    @property
    def name(self) -> str:
        return str(self.cluster["metadata"]["name"])

    @property
    def labels(self) -> dict[str, str]:
        """Those of every pod. The operator copies the cluster's to the ones that it makes."""
        return dict(self.cluster["metadata"]["labels"])

    @property
    def protocol(self) -> str:
        return "tls" if self.spec.tls else "tcp"

    def resources(self, certificates: dict[str, str] | None) -> list[Resource]:
        """What to create, in order."""
        wanted = [copy.deepcopy(self.cluster)]
        if certificates is not None:
            wanted.insert(0, resource("Secret", f"{self.name}-tls", stringData=certificates))
        least = self.spec.min_workers
        most = self.spec.max_workers
        if least < most:
            limits = {"cluster": self.name, "minimum": least, "maximum": most}
            wanted.append(resource("DaskAutoscaler", self.name, spec=limits))
        return wanted

    def pod_like_scheduler(self, command: list[str]) -> dict[str, Any]:
        """With the scheduler's image, volumes, limits and nodes. It runs the command once."""
        pod: dict[str, Any] = copy.deepcopy(self.cluster["spec"]["scheduler"]["spec"])
        container = pod["containers"][0]
        for key in ("ports", "readinessProbe", "livenessProbe", "startupProbe", "lifecycle"):
            container.pop(key, None)
        container["terminationMessagePolicy"] = "File"  # its whole log is shown
        if "command" in container:
            container |= {"command": command, "args": []}
        else:
            container["args"] = command  # the image's entry point may set up its environment
        return pod | {"containers": [container | {"name": "runner"}], "restartPolicy": "Never"}


def _renamed(value: Any, old: str, new: str) -> Any:
    """A copy that shares no part. The name occurs in selectors, and in the scheduler's address."""
    if isinstance(value, list):
        return [_renamed(each, old, new) for each in value]
    if isinstance(value, dict):
        renamed = {key: _renamed(each, old, new) for key, each in value.items()}
        return renamed | ({_CLUSTER_LABEL: new} if value.get(_CLUSTER_LABEL) == old else {})
    if isinstance(value, str):
        host = rf"(?:^|(?<=://)){re.escape(old)}(?=-scheduler(\.[\w.-]+)?:\d)"
        return re.sub(host, new, value)
    return value


def _use_secret(pod: dict[str, Any], role: str, secret: str) -> None:
    volumes = [each for each in pod.get("volumes", []) if each.get("name") == "tls"]
    if not volumes:
        raise InputError(f"cluster.manifest: the {role} needs a volume named 'tls'")
    volumes[0]["secret"] = {**volumes[0].get("secret", {}), "secretName": secret}
