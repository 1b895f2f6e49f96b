"""The cluster file."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dualvol.inputs.grid.files import read_toml
from dualvol.problem.fields import Section

_SIZES = ("workers", "min_workers", "max_workers")
_COMMON = ("kind", *_SIZES, "wait", "tls")
_QUEUE_KEYS = ("host", "interface", "shared_directory", "job")
_KUBERNETES_KEYS = ("manifest", "namespace", "address", "lease")
_LEASE = 120.0  # seconds: long enough for an API server to restart
_WILDCARDS = ("", "0.0.0.0", "::", "[::]")


@dataclass(frozen=True)
class ClusterSpec:
    kind: str
    min_workers: int
    max_workers: int
    wait: float
    tls: bool
    options: dict[str, Any]  # the kind's own keys, with paths resolved
    lease: float = _LEASE  # Kubernetes ends a cluster whose client is silent for this long


def read_cluster(path: str | os.PathLike[str]) -> ClusterSpec:
    table = read_toml(path)
    own = _KUBERNETES_KEYS if str(table.get("kind")).lower() == "kubernetes" else _QUEUE_KEYS
    section = Section("cluster", table, (*_COMMON, *own))
    kind = section.choice("kind", ("slurm", "pbs", "lsf", "kubernetes"))
    fixed, least, most = (section.count(key, key != "min_workers", 100_000) for key in _SIZES)
    if (fixed is None) == (most is None) or (fixed is not None and least is not None):
        section.fail("workers", "give it for a fixed size, or else max_workers and any min_workers")
    least = fixed or least or 0
    most = fixed or most or 0
    if least > most:
        section.fail("min_workers", "must be at most cluster.max_workers")

    options = {key: section.get(key) for key in own if key in section and key != "lease"}
    for key, value in options.items():
        if not isinstance(value, dict if key == "job" else str):
            section.fail(
                key, f"expected {'a table' if key == 'job' else 'text'}, not {value!r:.60}"
            )
    for key in {"manifest", "shared_directory"} & options.keys():
        options[key] = Path(path).resolve().parent / Path(options[key]).expanduser()
    if kind == "kubernetes":
        section.get("manifest")
    elif ("host" in options) == ("interface" in options) or options.get("host") in _WILDCARDS:
        section.fail(
            "host", "give it or `interface`: the one address where workers reach this machine"
        )
    return ClusterSpec(
        kind=kind,
        min_workers=least,
        max_workers=most,
        wait=section.number("wait", 3600, low=1),
        tls=section.flag("tls", True),
        options=options,
        lease=section.number("lease", _LEASE, low=10, high=1e7),
    )
