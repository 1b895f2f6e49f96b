"""Runs the graphs on a dask cluster, however its workers come and go."""

import concurrent.futures
import contextlib
import functools
import math
import queue
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import distributed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.utils import key_split

from dualvol.errors import RunError
from dualvol.monitoring.harmless import harmless
from dualvol.monitoring.previews import previewing
from dualvol.passes.job import Job
from dualvol.passes.progress import Progress
from dualvol.passes.runner import Graph, Runner, Started
from dualvol.passes.watch import Watch

_LOOKS = 5.0  # seconds between them


def _load(job: Job) -> Job:
    return job


class ClusterRunner(Runner):
    """The job is a task's result, and so outlives any worker. A place is only a preference.

    `patience` is how many seconds to wait while the cluster has no workers.
    """

    apart = True

    def __init__(
        self,
        client: distributed.Client,
        patience: float,
        job: Job,
        progress: Progress,
        stop: threading.Event,
    ) -> None:
        super().__init__(job, progress, stop)
        self._client = client
        self._patience = patience
        self._addresses = list[str]()
        self._watch = Watch(client, progress, patience, job.plan.worker_bytes)
        self._looked = time.monotonic()
        self._counted = -math.inf
        with warnings.catch_warnings():  # a dense correlation makes it large, but it is sent once
            warnings.filterwarnings("ignore", "Sending large graph")
            self.sent_job = client.submit(_load, job, key=f"load_job-{self.token}")

    def places(self) -> int:
        """Each run starts from another worker, so that runs side by side use them all."""
        with self._explained():
            threads = sorted(self._client.nthreads().items())
        addresses = [address for address, count in threads for _ in range(count)]
        first = int(self.token, 16) % max(len(addresses), 1)
        self._addresses = addresses[first:] + addresses[:first]
        self._note_capacity(len(addresses))
        return len(addresses)

    @contextlib.contextmanager
    def submit(self, graph: Graph) -> Iterator[Started]:
        annotations: dict[str, Any] = {}
        if graph.places and self._addresses:
            workers = {key: self._addresses[place] for key, place in graph.places.items()}
            annotations = {"workers": workers.get, "allow_other_workers": True}
        layers = {self.token: MaterializedLayer(graph.tasks, annotations)}
        finished: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()
        with self._explained():
            whole = HighLevelGraph(layers, {self.token: set()})
            priority = int(graph.urgent)
            futures = self._client.get(whole, graph.wanted, sync=False, priority=priority)
            try:
                for future in futures:
                    future.add_done_callback(
                        lambda f: finished.put(functools.partial(self._ended, f))
                    )
                self._watch.progressed()
                with previewing(self._client, futures, graph.preview):
                    yield Started(
                        len(futures), finished, lambda: list(self._client.gather(futures))
                    )
            finally:
                for future in futures:
                    future.release()

    def idle(self) -> None:
        if time.monotonic() - self._looked > min(_LOOKS, self._patience):
            if self._client.status != "running":
                raise concurrent.futures.CancelledError
            self._watch.look()
            self._count_workers()
            self._looked = time.monotonic()

    def _ended(self, future: distributed.Future) -> None:
        if future.status in ("error", "cancelled"):
            future.result()
        self._watch.progressed()
        self._count_workers()
        self._looked = time.monotonic()

    @harmless
    def _count_workers(self) -> None:
        if time.monotonic() - self._counted > _LOOKS or not self.progress.track.capacity:
            self._note_capacity(sum(self._client.nthreads().values()))

    def _note_capacity(self, threads: int) -> None:
        """For the time left, which must not count a wait in the queue as work."""
        self._counted = time.monotonic()
        if not (threads and self.progress.track.capacity):
            self.progress.disturbed()
        self.progress.track.capacity = threads

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker as error:
            raise RunError(
                f"workers keep dying in {key_split(error.task)}, perhaps for lack of memory. "
                + self._watch.memory_advice()
            ) from None
        except (concurrent.futures.CancelledError, distributed.comm.CommClosedError):
            raise RunError("the connection to the scheduler was lost") from None
