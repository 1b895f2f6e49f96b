"""The command line's options for where a run happens."""

import argparse
import dataclasses
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from dualvol.errors import InputError

if TYPE_CHECKING:
    import distributed

    from dualvol.clusters.spec import ClusterSpec
    from dualvol.pricing.workers import Setting


def add_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local processes; default: one a core, or threads"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask cluster")
    where.add_argument("--cluster", metavar="CLUSTER.toml", help="launch a cluster for this run")
    parser.add_argument("--tls", type=Path, metavar="FOLDER", help="certificates for --scheduler")
    parser.add_argument(
        "--wait", type=float, metavar="SECONDS", help="for the scheduler, and for any worker"
    )


def setting_from(arguments: argparse.Namespace, report: str | None = None) -> "Setting":
    """Checks the options before importing anything slow."""
    if arguments.workers is not None and not 1 <= arguments.workers <= 1024:
        raise InputError(f"--workers: must be between 1 and 1,024, not {arguments.workers}")
    _check_wait(arguments.wait)
    if arguments.tls is not None and not (arguments.scheduler or "").startswith("tls://"):
        raise InputError("--tls: goes with a --scheduler address that starts with tls://")
    if report is not None and not Path(report).resolve().parent.is_dir():
        raise InputError(f"--performance-report: the folder of {report} does not exist")
    spec = None if arguments.cluster is None else cluster_from(arguments)

    from dualvol.passes.progress import Progress
    from dualvol.pricing.workers import START_UP, Setting

    shown = Progress(True)
    wait = arguments.wait
    if spec is not None and spec.kind == "kubernetes":
        from dualvol.clusters.kubernetes import launch

        launch.check(spec)
        return Setting(partial(launch.launch, spec, shown.say), shown, spec.wait, report)
    if spec is not None:
        from dualvol.clusters import jobqueue

        jobqueue.check(spec)
        return Setting(partial(jobqueue.launch, spec, shown.say), shown, spec.wait, report)
    patience = wait or Setting.patience
    if arguments.scheduler is not None:
        from dualvol.clusters import running, tls

        security = None if arguments.tls is None else tls.security_from(arguments.tls)
        connect = partial(running.connect, arguments.scheduler, security, wait or 30)
        return Setting(connect, shown, patience, report)
    least = START_UP if arguments.workers is None and report is None else 0.0
    return Setting(partial(_local, arguments.workers), shown, patience, report, least)


def cluster_from(arguments: argparse.Namespace) -> "ClusterSpec":
    from dualvol.clusters.spec import read_cluster

    _check_wait(arguments.wait)
    spec = read_cluster(arguments.cluster)
    return dataclasses.replace(spec, wait=arguments.wait or spec.wait)


def _check_wait(wait: float | None) -> None:
    if wait is not None and not 1 <= wait <= 1e7:
        raise InputError(f"--wait: must be between 1 and 10,000,000 seconds, not {wait:g}")


def _local(workers: int | None) -> "AbstractContextManager[distributed.Client]":
    from dualvol.clusters.local import local_client

    return local_client(workers, processes=True, dashboard=True)
