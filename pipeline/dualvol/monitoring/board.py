"""The scheduler's side: the latest figures of every client's runs, in bounded memory."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dualvol.monitoring.states import LIVE, LOST, RUNNING, STATES, WAITING

_RUNS = 200  # that are kept: three batches' worth of running problems
_LARGEST = 2**17  # characters in a run's report, which is twice what twelve full stages take
_SILENCE = 60.0  # seconds after which a client counts as gone, as it does for the store's lock


@dataclass
class _Source:
    """One call or command: a run, or a batch."""

    client: str
    counts: dict[str, int]  # of all its runs by state, whether or not they are kept
    heard: float
    is_gone: bool = False


@dataclass(frozen=True)
class _Run:
    source: str
    summary: dict[str, Any]  # with only its current stage, and no history
    text: str


class Board:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._sources = dict[str, _Source]()
        self._runs = dict[str, _Run]()  # in the order in which they were first reported
        self._ages = dict[str, None]()  # and in that of their latest reports

    def report(self, source: str, client: str, counts: dict[str, int], runs: list[str]) -> None:
        """Each run is the JSON of a `Track`."""
        by_state = {state: int(counts.get(state, 0)) for state in STATES}
        self._sources[source] = _Source(client, by_state, self._clock())
        for text in runs:
            if len(text) <= _LARGEST:
                summary = _summary(json.loads(text))
                self._runs[summary["id"]] = _Run(source, summary, text)
                self._ages.pop(summary["id"], None)
                self._ages[summary["id"]] = None
        self._evict()

    def lose(self, client: str) -> None:
        for source in self._sources.values():
            source.is_gone |= source.client == client

    def summaries(self) -> list[dict[str, Any]]:
        return [self._as_it_stands(run, run.summary) for run in self._runs.values()]

    def detail(self, run_id: str) -> dict[str, Any] | None:
        run = self._runs.get(run_id)
        return None if run is None else self._as_it_stands(run, json.loads(run.text))

    def counts(self) -> dict[str, int]:
        found = dict.fromkeys(STATES, 0)
        for source in self._sources.values():
            for state, count in source.counts.items():
                found[self._state(source, state)] += count
        return found

    def _state(self, source: _Source, reported: str) -> str:
        is_gone = source.is_gone or self._clock() - source.heard > _SILENCE
        return LOST if is_gone and reported in LIVE else reported

    def _as_it_stands(self, run: _Run, figures: dict[str, Any]) -> dict[str, Any]:
        if self._state(self._sources[run.source], figures["state"]) != LOST:
            return figures
        stages = [
            stage | {"passes": [each | {"seconds_left": None} for each in stage["passes"]]}
            for stage in figures["stages"]
        ]
        return figures | {"state": LOST, "seconds_left": None, "stages": stages}

    def _evict(self) -> None:
        """First those that have ended, and last those that are running; of each, the stalest."""

        def worth(run_id: str) -> int:
            run = self._runs[run_id]
            state = self._state(self._sources[run.source], run.summary["state"])
            return {WAITING: 1, RUNNING: 2}.get(state, 0)

        if (surplus := len(self._runs) - _RUNS) > 0:
            for run_id in sorted(self._ages, key=worth)[:surplus]:
                del self._runs[run_id], self._ages[run_id]
        for source in self._sources.keys() - {run.source for run in self._runs.values()}:
            del self._sources[source]


def _summary(figures: dict[str, Any]) -> dict[str, Any]:
    current = [each for each in figures["stages"] if each["number"] == figures["stage"]]
    for stage in current:
        for bound in ("lower", "upper"):
            (stage[bound] or {}).pop("history", None)
    problem = figures["problem"] and {key: figures["problem"][key] for key in ("side", "assets")}
    return figures | {"stages": current, "problem": problem}
