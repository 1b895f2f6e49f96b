"""Builds graphs of tasks, and waits for them. Subclasses run them on threads or on a cluster."""

import contextlib
import queue
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from dask.task_spec import Task, TaskRef

from dualvol.passes.job import Job, call
from dualvol.passes.progress import Progress

_POLL = 0.25  # seconds

Preview = Callable[[int, Any], None]  # takes a wanted task's position, and its result


class Graph(NamedTuple):
    tasks: dict[Any, Task]
    places: dict[Any, int]  # tasks with the same one should share a worker
    wanted: list[Any]
    urgent: bool  # it goes before others that are running
    preview: Preview | None = None  # for monitoring: it may miss results, and is on another thread


class Started(NamedTuple):
    """A graph that is running."""

    wanted: int
    finished: queue.SimpleQueue[Callable[[], Any]]  # for each, a call that raises if it failed
    results: Callable[[], list[Any]]


class Runner(ABC):
    """A task's first argument is the job. Once `stop` is set, waiting ends as it does on Ctrl-C."""

    apart = False  # whether its places are processes, each with its own memory

    def __init__(self, job: Job, progress: Progress, stop: threading.Event) -> None:
        self.job = job
        self.progress = progress
        self.stop = stop
        self.token = uuid.uuid4().hex
        self.sent_job: Any = job  # as tasks refer to it
        self._tasks = dict[Any, Task]()
        self._places = dict[Any, int]()

    @abstractmethod
    def places(self) -> int:
        """How many tasks can run at once now. It is what `place` counts until the next call."""

    @abstractmethod
    def submit(self, graph: Graph) -> AbstractContextManager[Started]:
        """Leaving the context abandons what is unfinished."""

    def idle(self) -> None:  # noqa: B027
        """Called now and then while nothing finishes."""

    def dealt(self, count: int) -> list[int | None]:
        """Places for that many long tasks. dask queues them only above two a thread, and would
        leave fewer piled on the workers that have their inputs."""
        places = self.places()
        return [at % places if count <= 2 * places else None for at in range(count)]

    def add(
        self,
        function: Callable[..., Any],
        index: tuple[int, ...],
        *arguments: Any,
        place: int | None = None,
    ) -> TaskRef:
        """Add a task to the next graph. The dashboard shows it under the function's name."""
        key: Any = (f"{function.__name__}-{self.token}", *index)
        self._tasks[key] = Task(key, call, function, self.sent_job, *arguments)
        if place is not None:
            self._places[key] = place
        return TaskRef(key)

    @contextlib.contextmanager
    def start(
        self, wanted: Iterable[TaskRef], urgent: bool = False, preview: Preview | None = None
    ) -> Iterator[Started]:
        """The graph built so far."""
        graph = Graph(self._tasks, self._places, [each.key for each in wanted], urgent, preview)
        self._tasks = {}
        self._places = {}
        if not graph.wanted:
            yield Started(0, queue.SimpleQueue(), list)
            return
        with self.submit(graph) as started:
            yield started

    def wait(self, started: Started, weight: int = 1) -> list[Any]:
        """Each wanted task is `weight` units of progress."""
        left = started.wanted
        early = started.finished.qsize()  # these ended while another pass was being timed
        while left:
            if self.stop.is_set():
                raise KeyboardInterrupt
            try:
                check = started.finished.get(timeout=_POLL)
            except queue.Empty:
                self.idle()
                self.progress.redraw()
                continue
            check()
            left -= 1
            self.progress.advance(weight, computed=started.wanted - left > early)
        return started.results()

    def run(self, wanted: Iterable[TaskRef], weight: int = 1) -> list[Any]:
        with self.start(wanted) as started:
            return self.wait(started, weight)
