"""The command line's options for where a run happens."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from dualvol.errors import InputError

if TYPE_CHECKING:
    from dualvol.driver import Setting


def add_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local processes; default: one a core"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask cluster")
    where.add_argument("--cluster", metavar="CLUSTER.toml", help="launch a cluster for this run")
    parser.add_argument("--tls", type=Path, metavar="FOLDER", help="certificates for --scheduler")


def setting_from(arguments: argparse.Namespace, report: str | None = None) -> "Setting":
    """Checks the options before importing anything slow."""
    from dualvol.clusters.spec import read_cluster

    if arguments.workers is not None and not 1 <= arguments.workers <= 1024:
        raise InputError(f"--workers: must be between 1 and 1,024, not {arguments.workers}")
    if arguments.tls is not None and not (arguments.scheduler or "").startswith("tls://"):
        raise InputError("--tls: goes with a --scheduler address that starts with tls://")
    if report is not None and not Path(report).resolve().parent.is_dir():
        raise InputError(f"--performance-report: the folder of {report} does not exist")
    spec = None if arguments.cluster is None else read_cluster(arguments.cluster)

    from dualvol.clusters import choose, jobqueue, kubernetes, local, tls
    from dualvol.driver import Setting
    from dualvol.passes.progress import Progress

    shown = Progress(True)
    if spec is not None:
        platform = kubernetes if spec.kind == "kubernetes" else jobqueue
        platform.check(spec)
        return Setting(lambda: platform.launch(spec), shown, spec.wait, report)
    if arguments.scheduler is not None:
        security = None if arguments.tls is None else tls.security_from(arguments.tls)
        return Setting(lambda: choose.connect(arguments.scheduler, security), shown, report=report)
    workers = arguments.workers
    return Setting(
        lambda: local.local_client(workers, processes=True, dashboard=True), shown, report=report
    )
