"""The board's figures as Prometheus metrics. docs/monitoring.md lists them."""

from collections.abc import Iterator
from typing import Any

import prometheus_client
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from dualvol.monitoring.board import Board

_MEANINGS = {
    "runs": "Runs in each state",
    "run_info": "A run's state and its current side, round and part",
    "run_assets": "The number of assets",
    "run_elapsed_seconds": "Time since the run began",
    "run_remaining_seconds": "Estimated time left in the run, or in its round toward a tolerance",
    "pass_progress_ratio": "The share of a pass that is done",
    "pass_elapsed_seconds": "Time since the pass began",
    "pass_remaining_seconds": "Estimated time left in the pass",
    "bound": "A bound on the price: so far, and at the end the result's",
    "bound_stderr": "The bound's standard error",
    "interval": "An end of the result's interval",
}

Sample = tuple[str, dict[str, str], float | None]


class _Figures(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[GaugeMetricFamily]:
        families = {
            name: GaugeMetricFamily(f"dualvol_{name}", meaning)
            for name, meaning in _MEANINGS.items()
        }
        for name, labels, value in _samples(self._board):
            if value is not None:
                families[name].add_sample(f"dualvol_{name}", labels, value)
        yield from families.values()


def exposition(board: Board) -> bytes:
    """From a registry of its own: the global one would mix the schedulers of one process."""
    registry = prometheus_client.CollectorRegistry()
    registry.register(_Figures(board))
    return prometheus_client.generate_latest(registry)


def _samples(board: Board) -> Iterator[Sample]:
    for state, count in board.counts().items():
        yield "runs", {"state": state}, count
    for run in board.summaries():
        own = {"run": run["id"], "problem": run["name"]}
        for name, labels, value in _run_samples(run):
            yield name, own | labels, value


def _run_samples(run: dict[str, Any]) -> Iterator[Sample]:
    stage: dict[str, Any] = next(iter(run["stages"]), {})
    where = {key: str(stage.get(key) or "") for key in ("side", "round", "part")}
    yield "run_info", {"state": run["state"]} | where, 1
    yield "run_assets", {}, run["problem"] and run["problem"]["assets"]
    yield "run_elapsed_seconds", {}, run["seconds"]
    yield "run_remaining_seconds", {}, run["seconds_left"]
    for each in stage.get("passes", ()):
        labels = {"pass": each["name"]}
        yield "pass_progress_ratio", labels, each["done"] / each["total"]
        yield "pass_elapsed_seconds", labels, each["seconds"]
        yield "pass_remaining_seconds", labels, each["seconds_left"]
    if stage and stage["side"] not in run["results"]:
        yield from _bound_samples(stage, where["side"], where["part"])
    for side, result in run["results"].items():
        yield from _bound_samples(result, side, part="")
        for end, value in zip(("low", "high"), result["interval"], strict=True):
            yield "interval", {"side": side, "end": end}, value


def _bound_samples(figures: dict[str, Any], side: str, part: str) -> Iterator[Sample]:
    for bound in ("lower", "upper"):
        if figures[bound] is not None:
            labels = {"side": side, "part": part, "bound": bound}
            yield "bound", labels, figures[bound]["value"]
            yield "bound_stderr", labels, figures[bound]["stderr"]
