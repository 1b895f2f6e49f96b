"""What every task gets, and what a worker checks before its first one."""

import functools
import os
import socket
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import threadpoolctl
from numpy.typing import NDArray

from dualvol.errors import RunError
from dualvol.passes.allocator import keep_temporaries
from dualvol.passes.compiling import tell_clients_of_compiling
from dualvol.passes.held import Held
from dualvol.passes.quiet import quieten_explained_failures
from dualvol.passes.versions import own_versions, require_versions
from dualvol.planning.plan import Plan
from dualvol.store.chunks import Chunks
from dualvol.store.lock import Lock
from dualvol.store.outage import ServerError
from dualvol.store.patience import eventually

_GLANCE = 3.0  # seconds to look for a store that is more likely on another disk than late
_IMPORT = uuid.uuid4().hex


def _this_process() -> str:
    """Its number alone would not do: every container's first process has the same."""
    return f"{_IMPORT} {os.getpid()}"


@dataclass(frozen=True)
class Job:
    plan: Plan
    chunks: Chunks
    lock: Lock
    has_functions: bool = False  # the user's, which no fingerprint can identify
    kept: bool = True  # whether the store outlasts the run
    held: Held = field(default_factory=Held)
    versions: tuple[tuple[str, str], ...] = field(
        default_factory=lambda: tuple(own_versions().items())
    )
    client_process: str = field(default_factory=_this_process)

    def write(self, name: str, start: int, values: NDArray[Any]) -> None:
        self.lock.check()
        self.chunks.write(name, start, values)


@functools.lru_cache(maxsize=64)
def _check_worker(lock: Lock, versions: tuple[tuple[str, str], ...], client_process: str) -> None:
    quieten_explained_failures()
    require_versions(f"the worker at {socket.gethostname()}", own_versions(), dict(versions))
    try:
        there = eventually(lambda: lock.location.read("zarr.json"), _GLANCE)
        cause = None if there and eventually(lock.is_held) else "it is not there"
    except ServerError as error:
        if _this_process() == client_process:
            raise
        raise RunError(f"on a worker at {socket.gethostname()}: {error}") from None
    except Exception as error:
        cause = type(error).__name__
    if cause is not None:
        raise RunError(
            f"a worker on {socket.gethostname()} cannot see the store {lock.location.url} "
            f"({cause}). Give --store a shared path, or an s3:// URL that workers may read"
        )
    if _this_process() != client_process:  # the client limits its own, and restores them
        threadpoolctl.threadpool_limits(1)
        keep_temporaries()
        tell_clients_of_compiling()


def call(function: Callable[..., Any], job: Job, *arguments: Any) -> Any:
    """Every task goes through here, so workers that join late are checked too."""
    _check_worker(job.lock, job.versions, job.client_process)
    return function(job, *arguments)
