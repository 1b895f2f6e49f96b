"""Follows a job through all its runners, until one answers."""

import contextlib
import time
from collections.abc import Callable

from dualvol.clusters.kubernetes.lease import Lease, end_run
from dualvol.clusters.kubernetes.lookout import Lookout
from dualvol.clusters.kubernetes.manifest import DASHBOARD_PORT, RUN_LABEL
from dualvol.clusters.kubernetes.messages import Answer, output_in, progress_in
from dualvol.clusters.kubernetes.namespace import ApiError, Namespace, Resource
from dualvol.clusters.kubernetes.troubles import role_of
from dualvol.errors import RunError

_LINGER = 30  # seconds that an ended job is kept, for its answer to be read. Its workers idle


def follow(
    namespace: Namespace, name: str, lease: Lease | None, wait: float, say: Callable[[str], None]
) -> Answer:
    """Any lease is released once a runner has started. An interrupt then leaves the job running."""
    lookout = Lookout(namespace, name, say, "" if lease is None else lease.since)
    logs = _Logs(namespace, say)
    try:
        if lease is not None:
            _await_runner(lookout, wait)
            lease.release(_LINGER)
        kubectl = f"kubectl --namespace {namespace.name}"
        say(f"it no longer needs this terminal. To stop it: {kubectl} delete job {name}")
        service = f"service/{name}-scheduler"
        say(f"to reach its dashboard: {kubectl} port-forward {service} {DASHBOARD_PORT}")
        answer = _await_answer(namespace, name, lookout, logs)
    except RunError:
        with contextlib.suppress(ApiError):
            end_run(namespace, name)
        raise
    with contextlib.suppress(ApiError):  # it ends by itself soon
        end_run(namespace, name)
    return answer


def _await_runner(lookout: Lookout, wait: float) -> None:
    deadline = time.monotonic() + wait
    while not _runners(lookout.look()):
        if time.monotonic() > deadline:
            raise lookout.gave_up("the runner did not start", wait)
        time.sleep(lookout.pause)


def _await_answer(namespace: Namespace, name: str, lookout: Lookout, logs: "_Logs") -> Answer:
    """The job goes on while the API server is out of reach, and so does this."""
    while True:
        try:
            ended = _has_ended(namespace, name)
            runners = _runners(lookout.look())
            log = [logs.relay(each) for each in runners]
            if ended and runners:
                return _answer(runners[-1], log[-1])
            if ended and not namespace.find("Pod", {"batch.kubernetes.io/job-name": name}):
                raise RunError(
                    f"the job {name} has lost too many runners; run the same command to continue"
                )
        except ApiError as error:
            lookout.tell(str(error))
        time.sleep(lookout.pause)


def _has_ended(namespace: Namespace, name: str) -> bool:
    jobs = namespace.find("Job", {RUN_LABEL: name})
    if not jobs:
        raise RunError(f"the job {name} is gone; run the same command to continue its store")
    conditions = jobs[0]["status"].get("conditions", [])
    return any(each["type"] in ("Complete", "Failed") for each in conditions)


def _runners(pods: list[Resource]) -> list[Resource]:
    """Those that have started, oldest first."""
    runners = [pod for pod in pods if role_of(pod) == "runner"]
    started = [pod for pod in runners if pod["status"].get("phase") != "Pending"]
    return sorted(started, key=lambda pod: pod["metadata"]["creationTimestamp"])


def _answer(runner: Resource, log: list[str]) -> Answer:
    containers = runner["status"].get("containerStatuses", [])
    ends = [each["state"].get("terminated", {}) for each in containers if each["name"] == "runner"]
    status = ends[0].get("exitCode") if ends else None
    output = output_in(log)
    if status not in (0, 1, 2) or (status == 0 and output is None):
        raise RunError(
            f"the runner gave no answer (status {status}); run the same command to continue"
        )
    return Answer(output or "", status)


class _Logs:
    """Reading a whole log each time is simple, and survives any break. It is a few lines a pass."""

    def __init__(self, namespace: Namespace, say: Callable[[str], None]) -> None:
        self._namespace = namespace
        self._say = say
        self._shown: dict[str, int] = {}

    def relay(self, runner: Resource) -> list[str]:
        name = runner["metadata"]["name"]
        try:
            log = self._namespace.log(name)
        except ApiError as error:
            if error.status is None or runner["status"]["phase"] == "Succeeded":
                raise
            return []  # its node or container has gone
        if self._shown and name not in self._shown:
            self._say("a new runner continues the store")
        lines = progress_in(log)
        for line in lines[self._shown.get(name, 0) :]:
            self._say(line)
        self._shown[name] = max(len(lines), self._shown.get(name, 0))
        return log
