"""The Job that owns a run's resources, and ends them even if this process is killed.

It starts with no pod, and with a deadline that this process keeps putting off. Once the deadline
passes, Kubernetes itself deletes the Job and all that it owns. No two clocks are compared.
"""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

from dualvol.clusters.kubernetes.manifest import RUN_LABEL, Blueprint
from dualvol.clusters.kubernetes.namespace import DASK_API, ApiError, Namespace, Resource, resource
from dualvol.errors import RunError

_RENEWALS = 6  # in the length of a lease, so that several in a row may fail
_GROUP_WAIT = 5.0  # seconds; the operator needs three calls to make a cluster's parts


class Lease(contextlib.AbstractContextManager["Lease"]):
    """Leaving the context deletes the Job, unless it has been released to run on its own.

    `job` is the Job's spec, and `labels` are for the Job alone.
    """

    def __init__(
        self,
        namespace: Namespace,
        blueprint: Blueprint,
        job: dict[str, Any],
        say: Callable[[str], None],
        labels: dict[str, str] | None = None,
    ) -> None:
        self._namespace = namespace
        self._name = blueprint.name
        self._seconds = blueprint.spec.lease
        self._say = say
        self._job = resource("Job", self._name, spec=job)
        self._job["metadata"]["labels"] = blueprint.labels | (labels or {})
        self._stopped = threading.Event()
        self._renewing = threading.Thread(target=self._renew, daemon=True)
        self.released = False

    def __enter__(self) -> "Lease":
        self._started = time.monotonic()
        self._job["spec"] |= {"parallelism": 0, "completions": 1, "ttlSecondsAfterFinished": 0}
        self._job["spec"] |= self._deadline()
        created = self._namespace.create(self._job)["metadata"]
        self._uid = created["uid"]
        self.since: str = created["creationTimestamp"]
        self._renewing.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        if self.released:
            return
        try:
            end_run(self._namespace, self._name)
        except ApiError as error:
            self._say(f"{error}. Kubernetes will delete it within {self._seconds:g} s")

    def create(self, resources: Iterable[Resource]) -> None:
        owner = {"apiVersion": "batch/v1", "kind": "Job", "name": self._name, "uid": self._uid}
        for each in resources:
            each["metadata"]["ownerReferences"] = [owner]
            each["metadata"].setdefault("labels", {})[RUN_LABEL] = self._name
            try:
                self._namespace.create(each)
            except ApiError as error:
                if error.status == 404 and each["apiVersion"] == DASK_API:
                    raise RunError(
                        f"Kubernetes has no {each['kind']}: install the dask operator"
                    ) from None
                raise

    def start_pod(self) -> None:
        self._namespace.patch("Job", self._name, {"parallelism": 1})

    def release(self, linger: int) -> None:
        """From now on it ends `linger` seconds after its pod has finished."""
        self._stopped.set()
        self._renewing.join()
        ending = {"activeDeadlineSeconds": None, "ttlSecondsAfterFinished": linger}
        self._namespace.patch("Job", self._name, ending)
        self.released = True

    def _deadline(self) -> dict[str, int]:
        elapsed = time.monotonic() - self._started
        return {"activeDeadlineSeconds": math.ceil(elapsed + self._seconds)}

    def _renew(self) -> None:
        while not self._stopped.wait(self._seconds / _RENEWALS):
            try:
                self._namespace.patch("Job", self._name, self._deadline())
            except ApiError as error:
                if self._stopped.is_set():
                    return
                if error.status == 404:
                    self._say(f"the Job {self._name} was deleted, or outlasted cluster.lease")
                    return
                self._say(f"the lease was not renewed: {error}")


def end_run(namespace: Namespace, name: str) -> None:
    """The operator makes the worker group last, and gives it its owner later still. So that goes
    first, and is waited for: one that came after its owner had gone would stay for ever."""
    deadline = time.monotonic() + _GROUP_WAIT
    try:
        with contextlib.suppress(ApiError):
            while not namespace.delete("DaskWorkerGroup", f"{name}-default"):
                if time.monotonic() > deadline:
                    break
                time.sleep(_GROUP_WAIT / 20)
    finally:
        namespace.delete("Job", name)
