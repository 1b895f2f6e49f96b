"""Builds graphs of tasks, runs them, and waits for them however the workers come and go."""

import concurrent.futures
import queue
import uuid
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import distributed
from dask.task_spec import Task, TaskRef
from dask.utils import key_split

from dualvol.errors import RunError
from dualvol.passes.job import Job, call, version_error
from dualvol.passes.progress import Progress
from dualvol.passes.watch import Watch

_POLL = 5.0  # seconds


def _load(job: Job) -> Job:
    return job


class Runner:
    """A task's first argument is the job, which is a task's result too and so outlives any worker.

    `patience` is how many seconds to wait while the cluster has no workers.
    """

    def __init__(
        self, client: distributed.Client, job: Job, progress: Progress, patience: float
    ) -> None:
        self.client, self.job, self.progress, self._patience = client, job, progress, patience
        self._watch = Watch(client, progress, patience, job.plan.worker_bytes)
        self._check_versions()
        self._token = uuid.uuid4().hex
        with warnings.catch_warnings():  # a dense correlation makes it large, but it is sent once
            warnings.filterwarnings("ignore", "Sending large graph")
            self._job = client.submit(_load, job, key=f"load_job-{self._token}")
        self._graph: dict[Any, Task] = {}

    def add(self, function: Callable[..., Any], index: tuple[int, ...], *arguments: Any) -> TaskRef:
        """Add a task to the next graph. The dashboard shows it under the function's name."""
        key: Any = (f"{function.__name__}-{self._token}", *index)
        self._graph[key] = Task(key, call, function, self._job, *arguments)
        return TaskRef(key)

    def run(self, wanted: Iterable[TaskRef], weight: int = 1) -> list[Any]:
        """Run the graph built so far. Each wanted task is `weight` units of progress."""
        graph, self._graph = self._graph, {}
        keys = [each.key for each in wanted]
        if not keys:
            return []
        futures = self.client.get(graph, keys, sync=False)
        try:
            self._wait(futures, weight)
            return list(self.client.gather(futures))
        except distributed.KilledWorker as error:
            raise RunError(
                f"workers keep dying in {key_split(error.task)}, perhaps for lack of memory. "
                + self._watch.memory_advice()
            ) from None
        except (concurrent.futures.CancelledError, distributed.comm.CommClosedError):
            raise RunError("the connection to the scheduler was lost") from None
        finally:
            for future in futures:
                future.release()

    def _wait(self, futures: list[distributed.Future], weight: int) -> None:
        finished: queue.SimpleQueue[distributed.Future] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        left = len(futures)
        self._watch.progressed()
        while left:
            try:
                future = finished.get(timeout=min(_POLL, self._patience))
            except queue.Empty:
                if self.client.status != "running":
                    raise concurrent.futures.CancelledError from None
                self._watch.look()
                continue
            if future.status in ("error", "cancelled"):
                future.result()
            left -= 1
            self._watch.progressed()
            self.progress.advance(weight)

    def _check_versions(self) -> None:
        """Before anything is sent that another version might not even unpickle."""

        def version() -> str | None:
            try:
                return str(__import__("dualvol").__version__)
            except ImportError:
                return None

        for worker, found in self.client.run(version, on_error="ignore").items():
            if found != self.job.version:
                raise version_error(worker, found, self.job.version)
