"""Why a run's pods do not start or do not stay up, in Kubernetes's own words."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from dualvol.clusters.kubernetes.namespace import Resource

# Mistakes in a manifest, which no waiting will mend. A full cluster or a slow registry may pass.
_HOPELESS = re.compile(
    r'(persistentvolumeclaim|secret|configmap|serviceaccount) "[^"]*" not found'
    r"|violates PodSecurity|InvalidImageName|ErrImageNeverPull|has runAsNonRoot"
)
_STARTING = ("ContainerCreating", "PodInitializing", "CrashLoopBackOff")  # the last hides the cause
# The rest of a pod's warnings repeat its status, or come at every start.
_EVENTS = ("FailedCreate", "FailedMount", "FailedAttachVolume", "FailedCreatePodSandBox")


class Trouble(NamedTuple):
    text: str  # it names a role and not a pod, so that a hundred workers give one line
    fatal: bool


def troubles(run: str, pods: list[Resource], events: list[Resource]) -> list[Trouble]:
    roles = defaultdict(list)
    for pod in pods:
        if "deletionTimestamp" not in pod["metadata"]:
            roles[role_of(pod)].append(pod)
    found = [_judged(text) for text in _from_events(run, events)]
    for role, members in roles.items():
        found += [_judged(f"the {role} {text}") for pod in members for text in _from_status(pod)]
        if all(map(_keeps_dying, members)):  # one alone may be on a bad node
            deaths = [each for pod in members for each in _deaths(pod)]
            found.append(Trouble(f"every {role} keeps dying: it {deaths[0]}", fatal=True))
    return list(dict.fromkeys(found))


def role_of(pod: Resource) -> str:
    return str(pod["metadata"].get("labels", {}).get("dask.org/component", "runner"))


def _judged(text: str) -> Trouble:
    return Trouble(text, fatal=bool(_HOPELESS.search(text)))


def _from_events(run: str, events: list[Resource]) -> Iterator[str]:
    """A pod that is refused never exists, so only an event tells of it."""
    own = re.compile(rf"{re.escape(run)}(-(scheduler|default-(worker))-.*|-\w{{5}})?")
    for event in events:
        named = own.fullmatch(event["involvedObject"].get("name", ""))
        if named and event.get("reason") in _EVENTS:
            role = named[3] or named[2] or "runner"
            message = re.sub(rf'pods "{re.escape(run)}[^"]*"', "it", event.get("message", ""))
            yield f"the {role} cannot start ({event['reason']}): {message}"


def _from_status(pod: Resource) -> Iterator[str]:
    status = pod.get("status", {})
    if "reason" in status:
        yield f"has stopped ({status['reason']}): {status.get('message', '')}"
    for condition in status.get("conditions", []):
        if condition["type"] == "PodScheduled" and condition["status"] == "False":
            message = condition.get("message", "").split(" preemption:")[0]
            yield f"has no node ({condition.get('reason')}): {message}"
    for container in _containers(pod):
        waiting = container.get("state", {}).get("waiting", {})
        if waiting.get("reason", _STARTING[0]) not in _STARTING:
            yield f"cannot start ({waiting['reason']}): {waiting.get('message', '')}"
    yield from _deaths(pod)


def _containers(pod: Resource) -> list[dict[str, Any]]:
    status = pod.get("status", {})
    return [*status.get("initContainerStatuses", []), *status.get("containerStatuses", [])]


def _deaths(pod: Resource) -> Iterator[str]:
    """A runner that exits has given its own reason, in its log."""
    for container in _containers(pod):
        states = (container.get(key, {}).get("terminated") for key in ("state", "lastState"))
        end: dict[str, Any] = next(filter(None, states), {})
        if end.get("reason") == "OOMKilled":
            limit = _memory_limit(pod, container["name"])
            yield f"was killed for memory (OOMKilled){limit}. Raise its memory in the manifest"
        elif end.get("exitCode") and (role_of(pod) != "runner" or "message" in end):
            said = end.get("message", "").strip().rpartition("\n")[2]
            yield f"ended with status {end['exitCode']} ({end.get('reason')}) {said}".rstrip()


def _memory_limit(pod: Resource, container: str) -> str:
    named = [each for each in pod["spec"]["containers"] if each["name"] == container]
    limit = named and named[0].get("resources", {}).get("limits", {}).get("memory")
    return f", at its limit of {limit}" if limit else ""


def _keeps_dying(pod: Resource) -> bool:
    """It has been restarted, and has died again."""
    again = any(
        each.get("restartCount") and "running" not in each.get("state", {})
        for each in _containers(pod)
    )
    return again and any(_deaths(pod))
