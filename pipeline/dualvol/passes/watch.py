"""Looks at the workers while a graph is quiet, and says why it will not finish."""

import math
import time
from typing import Any

import distributed

from dualvol.errors import RunError
from dualvol.passes.progress import Progress

_STILL_LOOKS = 4  # in a row, before a pause counts as a stall
_HEADROOM = 1.6  # over the memory seen: dask pauses at 80% of a limit, and the peak is yet to come


class Watch:
    """`patience` is how many seconds to wait while the cluster has no workers."""

    def __init__(
        self, client: distributed.Client, progress: Progress, patience: float, estimate: int
    ) -> None:
        self._client = client
        self._progress = progress
        self._patience = patience
        self._needed = float(estimate)
        self._limit = 0
        self._told = False
        self._tasks = dict[str, Any]()
        self._workers()  # notes their limits, while they are alive
        self.progressed()

    def progressed(self) -> None:
        self._last_worker = time.monotonic()
        self._still = 0

    def look(self) -> None:
        workers = self._workers()
        if workers:
            self._last_worker = time.monotonic()
            self._told = False
            self._check_pauses(workers)
        elif time.monotonic() - self._last_worker > self._patience:
            raise RunError(f"the cluster has had no workers for {self._patience:g} s")
        elif not self._told:
            self._progress.say(f"waiting up to {self._patience:g} s for a worker")
            self._told = True

    def memory_advice(self) -> str:
        self._workers()
        needed = math.ceil(max(self._needed, _HEADROOM * self._limit) / 1e8) / 10
        has = f", and has {self._limit / 1e9:.2g} GB" if self._limit else ""
        return (
            f"Each worker needs about {needed:g} GB of memory{has}. In a cluster file, that is "
            "job.memory divided by job.cores, or the worker's limit in the manifest"
        )

    def _workers(self) -> dict[str, Any]:
        workers = dict(self._client.scheduler_info(n_workers=-1)["workers"])
        limits = [each["memory_limit"] for each in workers.values() if each["memory_limit"]]
        seen = [_HEADROOM * each["metrics"].get("memory", 0) for each in workers.values()]
        self._needed = max([self._needed, *seen])
        self._limit = min(limits, default=self._limit)
        return workers

    def _check_pauses(self, workers: dict[str, Any]) -> None:
        """dask never wakes a paused worker that has nothing to spill."""
        tasks = {name: each["metrics"].get("task_counts", {}) for name, each in workers.items()}
        paused = any(each["status"] == "paused" for each in workers.values())
        idle = not any(each.get("executing") for each in tasks.values())
        self._still = self._still + 1 if paused and idle and tasks == self._tasks else 0
        self._tasks = tasks
        if self._still >= _STILL_LOOKS:
            raise RunError(f"workers have paused near their memory limit. {self.memory_advice()}")
