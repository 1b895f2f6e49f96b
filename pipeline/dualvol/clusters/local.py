"""Clusters on this machine. Everything listens on loopback only."""

import contextlib
import logging
import tempfile
from collections.abc import Iterator

import dask
import dask.system
import distributed

from dualvol.clusters.template import start_template

LOOPBACK = "127.0.0.1"
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.allowed-failures": 5,
    # Dask drops a worker for good if it is down 15 s after any earlier death. Ours always restart.
    "distributed.deploy.lost-worker-timeout": "7 days",
}
_FORKED = {"distributed.worker.multiprocessing-method": "forkserver"}


@contextlib.contextmanager
def local_client(
    workers: int | None = None, processes: bool = False, dashboard: bool = False
) -> Iterator[distributed.Client]:
    """A client of a new cluster with one thread per core, or per worker if they are counted.

    Without `processes` the workers live in this one, which needs no `__main__` guard.
    """
    count = workers or dask.system.CPU_COUNT
    forked = processes and start_template()
    with (
        contextlib.ExitStack() as scope,
        dask.config.set((_SETTINGS | _FORKED) if forked else _SETTINGS),
        tempfile.TemporaryDirectory(prefix="dualvol-workers-") as scratch,
        distributed.LocalCluster(
            n_workers=count if processes else 1,
            threads_per_worker=1 if processes else count,
            processes=processes,
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": dashboard},
            memory_limit=0,
            preload=["dualvol.clusters.worker_setup"] if processes else [],
            local_directory=scratch,
            silence_logs=logging.ERROR,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        try:
            yield client
        finally:  # dask logs an error for each heartbeat that crosses the shutdown
            if processes:
                with contextlib.suppress(OSError):
                    client.run(logging.disable, on_error="ignore")
            scope.enter_context(quiet_logger("distributed"))


@contextlib.contextmanager
def quiet_logger(name: str) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
