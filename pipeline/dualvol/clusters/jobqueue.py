"""SLURM, PBS and LSF, through dask-jobqueue. The scheduler runs in this process."""

import contextlib
import inspect
import logging
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import distributed

from dualvol.clusters.batch import BatchQueue
from dualvol.clusters.fleet import Fleet
from dualvol.clusters.local import LOOPBACK
from dualvol.clusters.spec import ClusterSpec
from dualvol.clusters.tls import security_from, write_certificates
from dualvol.errors import InputError
from dualvol.extras import require
from dualvol.problem.fields import Section

_OURS = {"self", "scheduler", "name", "protocol", "security", "interface", "config_name"}
_SETTINGS = {"distributed.scheduler.allowed-failures": 25}  # pre-emption is not the task's fault
# A worker has next to nothing that dask could spill, so once paused it would never wake.
_NEVER_PAUSE = "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"
_TENDING = 1.0  # seconds between looks at the jobs


def _cluster_class(spec: ClusterSpec) -> Any:
    return getattr(require("dask_jobqueue", "jobqueue", spec.kind), f"{spec.kind.upper()}Cluster")


def job_options(spec: ClusterSpec) -> dict[str, Any]:
    """dask-jobqueue's keywords for one job: by default, a single-threaded worker on each core."""
    classes = _cluster_class(spec).job_cls.__mro__[:2]
    known = {name for each in classes for name in inspect.signature(each.__init__).parameters}
    known = {name for name in known - _OURS if not name.endswith("kwargs")}
    section = Section("cluster.job", spec.options.get("job", {}), sorted(known))
    section.get("memory")
    options = {
        "processes": section.count("cores", 1, 4096) or section.get("cores"),
        **section.table,
    }
    extra = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if spec.options.get("host") in (LOOPBACK, "localhost"):  # workers would bind every address
        extra += ["--host", LOOPBACK]
    prologue = options.get("job_script_prologue") or options.pop("env_extra", None)
    prologue = prologue or dask.config.get(f"jobqueue.{spec.kind}.job-script-prologue", None)
    return options | {
        "worker_extra_args": [*extra, *options.get("worker_extra_args", [])],
        "job_script_prologue": [_NEVER_PAUSE, *(prologue or [])],
    }


def check(spec: ClusterSpec) -> None:
    job_options(spec)
    if spec.tls:
        require("cryptography", "tls", "cluster.tls")
    submit = _cluster_class(spec).job_cls.submit_command
    if shutil.which(submit) is None:
        raise InputError(
            f"cluster.kind: {spec.kind} needs the command {submit}, which is not on PATH"
        )
    if not spec.options.get("shared_directory", Path.home()).is_dir():
        raise InputError("cluster.shared_directory: is not a folder")


@contextlib.contextmanager
def launch(spec: ClusterSpec, say: Callable[[str], None]) -> Iterator[distributed.Client]:
    """Leaving the context cancels every job, queued or running."""
    cluster_class = _cluster_class(spec)
    options = job_options(spec)
    scheduler = {"dashboard_address": f"{LOOPBACK}:0"}
    if "host" in spec.options:
        scheduler["host"] = spec.options["host"]
    with contextlib.ExitStack() as scope:
        scope.enter_context(dask.config.set(_SETTINGS))
        security = None
        if spec.tls:
            shared = spec.options.get("shared_directory", Path.home())
            folder = tempfile.TemporaryDirectory(prefix=".dualvol-tls-", dir=shared)
            write_certificates(Path(scope.enter_context(folder)))
            security = security_from(Path(folder.name))
        try:
            cluster = cluster_class(
                security=security,
                interface=spec.options.get("interface"),
                scheduler_options=scheduler,
                silence_logs=logging.ERROR,
                **options,
            )
        except (ValueError, TypeError, OSError, RuntimeError) as error:
            raise InputError(f"cluster: {error}") from None
        scope.enter_context(cluster)
        client = scope.enter_context(distributed.Client(cluster, set_as_default=False))
        queue = BatchQueue(spec.kind, cluster)
        fleet = Fleet(queue, options["processes"], spec.min_workers, spec.max_workers, say)
        # One thread makes every call, so that an interrupt cannot fall between a submission and
        # the note of its id. The callbacks run in reverse.
        scope.callback(queue.cancel_all)
        thread = scope.enter_context(ThreadPoolExecutor(1))
        stopped = threading.Event()
        scope.callback(stopped.set)
        try:
            thread.submit(fleet.start).result()
        except RuntimeError as error:
            submit = cluster_class.job_cls.submit_command
            raise InputError(f"cluster.job: {submit} refused it: {error}") from None
        thread.submit(_tend, fleet, stopped, say)
        yield client


def _tend(fleet: Fleet, stopped: threading.Event, say: Callable[[str], None]) -> None:
    pause = 0.0
    while not stopped.wait(pause):
        try:
            fleet.tend(time.monotonic())
            pause = _TENDING
        except Exception as error:  # the jobs that are running can still finish the run
            say(f"cannot manage the jobs just now: {error!r}")
            pause = 30 * _TENDING
