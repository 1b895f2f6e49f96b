"""Where tasks run: on threads of this process, or on a cluster that starts when it is needed."""

import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import dask.system

from dualvol.errors import RunError
from dualvol.passes.compiling import TOPIC, on_compiling
from dualvol.passes.job import Job
from dualvol.passes.on_threads import ThreadRunner
from dualvol.passes.progress import Progress
from dualvol.passes.runner import Runner

if TYPE_CHECKING:
    import distributed

Connect = Callable[[], AbstractContextManager["distributed.Client"]]

START_UP = 10.0  # seconds of work on one core, below which threads finish before processes would


@dataclass(frozen=True)
class Setting:
    """Where a run happens, and what it shows."""

    connect: Connect | None  # called only once a problem and its store have been accepted
    progress: Progress
    patience: float = 600.0  # seconds to wait while the cluster has no workers
    report: str | None = None  # a file for dask's performance report
    least_work: float = 0.0  # seconds: smaller runs take threads, unless the cluster has started


class Workers(contextlib.ExitStack):
    """Several runs may share them. Setting `stop` interrupts them all."""

    def __init__(self, setting: Setting) -> None:
        super().__init__()
        self.setting = setting
        self.stop = threading.Event()
        self._lock = threading.Lock()
        self._client: distributed.Client | None = None
        self._failure: RunError | None = None
        self._pool = concurrent.futures.ThreadPoolExecutor(dask.system.CPU_COUNT, "dualvol")
        self.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        self.enter_context(on_compiling(setting.progress.compiling))

    def capacity(self) -> int:
        """How many tasks can run at once now."""
        if self._client is None:
            return int(dask.system.CPU_COUNT)
        try:
            return sum(self._client.nthreads().values())
        except (OSError, RuntimeError):  # each run will say that the scheduler is lost
            return 0

    def runner(self, job: Job, progress: Progress) -> Runner:
        setting = self.setting
        inputs = job, progress, self.stop
        with self._lock:
            if self._failure is not None:
                raise self._failure
            if self._client is None and setting.connect and job.plan.work >= setting.least_work:
                try:
                    self._connect(setting.connect)
                except OSError as error:  # which must not be blamed on the store's disk
                    self._failure = RunError(f"the cluster did not start: {error}")
                    raise self._failure from None
                except RunError as error:
                    self._failure = error
                    raise
        if self._client is None:
            return ThreadRunner(self._pool, dask.system.CPU_COUNT, *inputs)
        from dualvol.passes.on_cluster import ClusterRunner

        return ClusterRunner(self._client, setting.patience, *inputs)

    def _connect(self, connect: Connect) -> None:
        progress = self.setting.progress
        self._client = client = self.enter_context(connect())
        if progress.shown:
            progress.say(f"dashboard: {client.dashboard_link}")
            client.subscribe_topic(TOPIC, lambda event: progress.compiling())
            self.callback(lambda: client.status != "running" or client.unsubscribe_topic(TOPIC))
        if self.setting.report is not None:
            self.enter_context(_reporting(client, self.setting.report))


@contextlib.contextmanager
def _reporting(client: "distributed.Client", path: str) -> Iterator[None]:
    """It may end on another thread than it began on."""
    import distributed

    report = distributed.performance_report(path)
    with client.as_current():
        report.__enter__()
    try:
        yield
    finally:
        with client.as_current():
            report.__exit__(None, None, None)
