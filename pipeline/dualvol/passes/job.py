"""What every task gets, and how graphs of tasks are run."""

import functools
import os
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import distributed
import threadpoolctl
from dask.task_spec import Task, TaskRef

from dualvol.passes.progress import Progress
from dualvol.plan import Plan
from dualvol.store.chunks import Chunks


@dataclass(frozen=True)
class Job:
    plan: Plan
    chunks: Chunks
    client_process: int = field(default_factory=os.getpid)


@functools.cache
def _limit_threads() -> None:
    threadpoolctl.threadpool_limits(1)


def _call(function: Callable[..., Any], job: Job, *arguments: Any) -> Any:
    if os.getpid() != job.client_process:  # the client limits its own, and restores them
        _limit_threads()
    return function(job, *arguments)


def _load(job: Job) -> Job:
    return job


class Runner:
    """Builds and runs graphs of tasks whose first argument is the job.

    The job is a task's result and not scattered data, so it outlives any worker.
    """

    def __init__(self, client: distributed.Client, job: Job, progress: Progress) -> None:
        self.client, self.job, self.progress = client, job, progress
        self._token = uuid.uuid4().hex
        self._job = client.submit(_load, job, key=f"load_job-{self._token}")
        self._graph: dict[Any, Task] = {}

    def add(self, function: Callable[..., Any], index: tuple[int, ...], *arguments: Any) -> TaskRef:
        """Add a task to the next graph. The dashboard shows it under the function's name."""
        key: Any = (f"{function.__name__}-{self._token}", *index)
        self._graph[key] = Task(key, _call, function, self._job, *arguments)
        return TaskRef(key)

    def run(self, wanted: Iterable[TaskRef], weight: int = 1) -> list[Any]:
        """Run the graph built so far. Each wanted task is `weight` units of progress."""
        graph, self._graph = self._graph, {}
        keys = [each.key for each in wanted]
        if not keys:
            return []
        futures = self.client.get(graph, keys, sync=False)
        try:
            for future in distributed.as_completed(futures, loop=self.client.loop):
                if future.status != "finished":
                    future.result()
                self.progress.advance(weight)
            return list(self.client.gather(futures))
        except BaseException:
            self.client.cancel(futures)
            raise
