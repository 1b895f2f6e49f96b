"""What every task gets, and what a worker checks before its first one."""

import functools
import os
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import threadpoolctl
from numpy.typing import NDArray

import dualvol
from dualvol.errors import RunError
from dualvol.passes.allocator import keep_temporaries
from dualvol.passes.compiling import tell_clients_of_compiling
from dualvol.passes.held import Held
from dualvol.planning.plan import Plan
from dualvol.store.chunks import Chunks
from dualvol.store.lock import Lock
from dualvol.store.patience import eventually

_GLANCE = 3.0  # seconds to look for a store that is more likely on another disk than late


@dataclass(frozen=True)
class Job:
    plan: Plan
    chunks: Chunks
    lock: Lock
    has_functions: bool = False  # the user's, which no fingerprint can identify
    kept: bool = True  # whether the store outlasts the run
    held: Held = field(default_factory=Held)
    version: str = field(default_factory=lambda: dualvol.__version__)
    client_process: int = field(default_factory=os.getpid)

    def write(self, name: str, start: int, values: NDArray[Any]) -> None:
        self.lock.check()
        self.chunks.write(name, start, values)


def version_error(worker: str, found: str | None, wanted: str) -> RunError:
    has = "cannot import dualvol" if found is None else f"runs dualvol {found}"
    return RunError(f"the worker at {worker} {has}, and the client runs {wanted}")


@functools.lru_cache(maxsize=64)
def _check_worker(lock: Lock, version: str, client_process: int) -> None:
    if dualvol.__version__ != version:
        raise version_error(socket.gethostname(), dualvol.__version__, version)
    try:
        there = eventually(lambda: lock.location.read("zarr.json"), _GLANCE)
        cause = None if there and eventually(lock.is_held) else "it is not there"
    except Exception as error:
        cause = type(error).__name__
    if cause is not None:
        raise RunError(
            f"a worker on {socket.gethostname()} cannot see the store {lock.location.url} "
            f"({cause}). Give --store a shared path, or an s3:// URL that workers may read"
        )
    if os.getpid() != client_process:  # the client limits its own, and restores them
        threadpoolctl.threadpool_limits(1)
        keep_temporaries()
        tell_clients_of_compiling()


def call(function: Callable[..., Any], job: Job, *arguments: Any) -> Any:
    """Every task goes through here, so workers that join late are checked too."""
    _check_worker(job.lock, job.version, job.client_process)
    return function(job, *arguments)
