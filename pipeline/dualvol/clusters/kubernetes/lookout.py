"""Looks at a run's pods now and then, and tells the user of each trouble once."""

import time
from collections.abc import Callable
from typing import Any

from dualvol.clusters.kubernetes.manifest import RUN_LABEL
from dualvol.clusters.kubernetes.namespace import ApiError, Namespace, Resource
from dualvol.clusters.kubernetes.troubles import role_of, troubles
from dualvol.errors import RunError

_LEAST_PAUSE = 1.0  # seconds between looks
_REST = 5  # times as long as a look took, since a list of a thousand pods is heavy for the server
_OPERATOR_DELAY = 30.0  # seconds; it takes about one to make the scheduler's pod


class Lookout:
    """Events before `since`, by the server's clock, are of an earlier run with the same name."""

    def __init__(
        self, namespace: Namespace, run: str, say: Callable[[str], None], since: str = ""
    ) -> None:
        self._since = since
        self._namespace = namespace
        self._run = run
        self._say = say
        self._said = set[str]()
        self._started = time.monotonic()
        self._reads_events = True
        self._current = list[str]()
        self.pause = _LEAST_PAUSE

    def look(self) -> list[Resource]:
        """The pods, or none if the server does not answer. Raises RunError if the run is lost."""
        started = time.monotonic()
        try:
            pods = self._namespace.find("Pod", {RUN_LABEL: self._run})
            found = troubles(self._run, pods, self._events())
        except ApiError as error:
            self.tell(str(error))
            return []
        self.pause = max(_LEAST_PAUSE, _REST * (time.monotonic() - started))
        self._current = [each.text for each in found]
        late = started - self._started > _OPERATOR_DELAY
        if late and not found and all(role_of(pod) == "runner" for pod in pods):
            self._current = [f"the cluster {self._run} has no pod; is the dask operator running?"]
        for trouble in found:
            if trouble.fatal:
                raise RunError(trouble.text)
        for text in self._current:
            self.tell(text)
        return pods

    def tell(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._say(text)

    def gave_up(self, what: str, seconds: float) -> RunError:
        return RunError("; ".join([f"{what} within {seconds:g} s", *self._current]))

    def _events(self) -> list[Resource]:
        if not self._reads_events:
            return []
        try:
            events = self._namespace.find("Event", fields="type=Warning")
        except ApiError as error:
            self._reads_events = error.status != 403
            raise
        return [each for each in events if each["metadata"]["creationTimestamp"] >= self._since]


def warn_if_exposed(
    namespace: Namespace, labels: dict[str, str], say: Callable[[str], None]
) -> None:
    try:
        policies = namespace.find("NetworkPolicy")
    except ApiError:  # the user need not be allowed to see them
        return
    if not any(_selects(each["spec"].get("podSelector", {}), labels) for each in policies):
        say("no network policy covers this run's dashboard: apply network-policy.yaml")


def _selects(selector: dict[str, Any], labels: dict[str, str]) -> bool:
    def holds(rule: dict[str, Any]) -> bool:
        listed = labels.get(rule["key"]) in rule.get("values", [])
        there = rule["key"] in labels
        outcomes = {"In": listed, "NotIn": not listed, "Exists": there, "DoesNotExist": not there}
        return outcomes[rule["operator"]]

    matched = selector.get("matchLabels", {}).items() <= labels.items()
    return matched and all(map(holds, selector.get("matchExpressions", [])))
