"""The few calls that dualvol makes to the API server, on plain dictionaries."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

from dualvol.errors import RunError
from dualvol.extras import require

Resource = dict[str, Any]

DASK_API = "kubernetes.dask.org/v1"
_APIS = {
    "DaskAutoscaler": DASK_API,
    "DaskCluster": DASK_API,
    "DaskWorkerGroup": DASK_API,
    "Job": "batch/v1",
    "NetworkPolicy": "networking.k8s.io/v1",
}
_TIMEOUT = 20.0  # seconds for one call: several must fit into a lease


class ApiError(RunError):
    """`status` is the HTTP status, or None if the server gave no answer."""

    def __init__(self, message: str, status: int | None) -> None:
        super().__init__(message)
        self.status = status


def resource(kind: str, name: str, **fields: Any) -> Resource:
    return {"apiVersion": _APIS.get(kind, "v1"), "kind": kind, "metadata": {"name": name}, **fields}


class Namespace:
    """Of the kubeconfig's current context. Any thread may use it."""

    def __init__(self, name: str | None) -> None:
        kr8s = require("kr8s", "kubernetes", "kubernetes")
        with _explained("reach Kubernetes"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Kubernetes version")  # these calls are all stable
            self._api = kr8s.api()
        self._api.timeout = _TIMEOUT
        self._new_class = kr8s.objects.new_class
        self._pod = kr8s.objects.Pod
        self._kinds: dict[str, Any] = {}
        self.name: str = name or self._api.namespace

    def create(self, wanted: Resource) -> Resource:
        created = self._object(wanted)
        with _explained(f"create a {wanted['kind']} in the namespace {self.name}"):
            created.create()
        return dict(created.raw.to_dict())

    def patch(self, kind: str, name: str, spec: dict[str, Any]) -> None:
        with _explained(f"change the {kind} {name}"):
            self._object(resource(kind, name)).patch({"spec": spec})

    def delete(self, kind: str, name: str) -> bool:
        """With all that it owns. Returns whether it was there."""
        try:
            with _explained(f"delete the {kind} {name}"):
                self._object(resource(kind, name)).delete("Background")
        except ApiError as error:
            if error.status != 404:
                raise
            return False
        return True

    def find(
        self, kind: str, labels: dict[str, str] | None = None, fields: str | None = None
    ) -> list[Resource]:
        selectors = {"label_selector": labels, "field_selector": fields}
        with _explained(f"list each {kind} in the namespace {self.name}"):
            found = self._api.get(self._kind(kind), namespace=self.name, raw=True, **selectors)
            return list(found)

    def log(self, pod: str) -> list[str]:
        """Of its first container."""
        with _explained(f"read the log of {pod}"):
            named = self._pod(pod, namespace=self.name, api=self._api)
            return list(named.logs(timeout=_TIMEOUT))

    def _object(self, content: Resource) -> Any:
        return self._kind(content["kind"])(content, namespace=self.name, api=self._api)

    def _kind(self, kind: str) -> Any:
        if kind not in self._kinds:
            plural = f"{kind.lower()}s".replace("cys", "cies")
            version = _APIS.get(kind, "v1")
            self._kinds[kind] = self._new_class(kind, version, asyncio=False, plural=plural)
        return self._kinds[kind]


@contextlib.contextmanager
def _explained(action: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # kr8s passes on those of httpx, ssl and the kubeconfig's reader
        response = getattr(error, "response", None) or getattr(error.__cause__, "response", None)
        status = getattr(response, "status_code", None)
        raise ApiError(f"cannot {action}: {error or type(error).__name__}", status) from None
