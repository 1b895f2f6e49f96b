"""Runs the graphs on threads of this process, which cost nothing to start."""

import concurrent.futures
import contextlib
import queue
import threading
from collections.abc import Callable, Iterator
from typing import Any

import dask.local

from dualvol.monitoring.harmless import harmless
from dualvol.passes.job import Job
from dualvol.passes.progress import Progress
from dualvol.passes.runner import Graph, Runner, Started


class ThreadRunner(Runner):
    def __init__(
        self,
        pool: concurrent.futures.Executor,
        threads: int,
        job: Job,
        progress: Progress,
        stop: threading.Event,
    ) -> None:
        super().__init__(job, progress, stop)
        self._pool = pool
        self._threads = threads
        progress.track.capacity = threads

    def places(self) -> int:
        return self._threads

    @contextlib.contextmanager
    def submit(self, graph: Graph) -> Iterator[Started]:
        finished: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()
        outcome: concurrent.futures.Future[list[Any]] = concurrent.futures.Future()
        wanted = {key: position for position, key in enumerate(graph.wanted)}
        abandoned = threading.Event()

        def before(*_: Any) -> None:
            if abandoned.is_set():
                raise concurrent.futures.CancelledError

        def after(key: Any, result: Any, *_: Any) -> None:
            if key in wanted:
                if graph.preview is not None:
                    harmless(graph.preview)(wanted[key], result)
                finished.put(lambda: None)

        def schedule() -> None:
            callbacks = [(None, None, before, after, None)]
            inputs = self._pool.submit, self._threads, graph.tasks, graph.wanted
            try:
                outcome.set_result(list(dask.local.get_async(*inputs, callbacks=callbacks)))
            except BaseException as error:
                outcome.set_exception(error)
                finished.put(outcome.result)

        threading.Thread(target=schedule, daemon=True).start()
        try:
            yield Started(len(wanted), finished, outcome.result)
        finally:
            abandoned.set()
