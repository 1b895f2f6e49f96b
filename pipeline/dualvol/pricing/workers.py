"""Where tasks run: on threads of this process, or on a cluster that starts when it is needed."""

import concurrent.futures
import contextlib
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask.system

from dualvol.errors import RunError
from dualvol.monitoring.harmless import harmless
from dualvol.monitoring.reporter import Reporter
from dualvol.monitoring.stored import keeping_progress
from dualvol.monitoring.track import Track
from dualvol.passes.compiling import TOPIC, on_compiling
from dualvol.passes.job import Job
from dualvol.passes.on_threads import ThreadRunner
from dualvol.passes.progress import Progress
from dualvol.passes.runner import Runner
from dualvol.passes.versions import check_versions
from dualvol.store.lock import Lock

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
        self.tracks = list[Track]()  # of the runs that the dashboard shows
        self._lock = threading.Lock()
        self._client: distributed.Client | None = None
        self._failure: RunError | None = None
        self._pool = concurrent.futures.ThreadPoolExecutor(dask.system.CPU_COUNT, "dualvol")
        self.callback(self._pool.shutdown, wait=False, cancel_futures=True)
        self.enter_context(on_compiling(setting.progress.compiling))

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        """Runs that have not ended end here, in time for the last report."""
        for track in self.tracks:
            track.end(error)
        super().__exit__(kind, error, traceback)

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
            if progress.track not in self.tracks:
                self.adopt(progress.track, job.lock)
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

    def adopt(self, track: Track, lock: Lock) -> None:
        """Passes that run with no driver are shown under the name of the store that they lock."""
        track.name = track.name or lock.location.url.rpartition("/")[2]
        track.start()
        self.tracks.append(track)
        self.enter_context(keeping_progress(lock, track))

    def _connect(self, connect: Connect) -> None:
        progress = self.setting.progress
        client = self.enter_context(connect())
        if (warning := check_versions(client)) is not None:
            progress.say(warning)
        self._client = client
        reporter = Reporter(client, self.tracks)
        if progress.shown:
            progress.say(f"dashboard: {client.dashboard_link}")
            harmless(reporter.announce)(progress.say)
        self.enter_context(reporter.reporting())
        client.subscribe_topic(TOPIC, lambda event: progress.compiling())
        self.callback(harmless(client.unsubscribe_topic), TOPIC)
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
