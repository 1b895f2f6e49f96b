"""`dualvol scenarios`."""

import argparse

from dualvol.clusters.options import setting_from
from dualvol.errors import InputError
from dualvol.output import emit


def run_command(arguments: argparse.Namespace) -> None:
    if arguments.paths < 1:
        raise InputError(f"--paths: must be at least 1, not {arguments.paths:,}")
    setting = setting_from(arguments)

    from dualvol.analysis.extend import extend_scenarios
    from dualvol.problem.labels import printable

    counts = extend_scenarios(arguments.store, arguments.paths, setting, key="--paths")
    for url, count in counts.items():
        emit(printable(f"{url} has {count:,} scenarios"))
