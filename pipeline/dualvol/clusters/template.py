"""A process that imports what workers need, once, and of which local workers are then forks.

Each would otherwise take two seconds to import it, and one more to exit. The template keeps the
environment that it began with, so it is only for a process that runs one command.
"""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psutil

# Elsewhere the system's libraries do not survive a fork. In 3.11.0 any user can reach the socket.
_IS_SAFE = sys.platform == "linux" and sys.version_info >= (3, 11, 1)
_IMPORTS = [
    "dualvol.clusters.worker_setup",
    "distributed",
    "pandas",  # a worker reports its version
    "dualvol.passes.bounds",
    "dualvol.passes.on_cluster",
    "dualvol.passes.simulate",
]
# dask sets these for a worker that it spawns. They must precede the imports.
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")

_is_allowed = False
_started: list["psutil.Process"] = []


@contextlib.contextmanager
def allowing_template() -> Iterator[None]:
    """It is waited for at the end, so that its workers' time counts as this process's."""
    global _is_allowed
    _is_allowed = _IS_SAFE
    try:
        yield
    finally:
        _is_allowed = False
        for process in _started:
            if process.is_running():
                process.kill()
                process.wait()


def start_template() -> bool:
    """Returns at once, with whether there is one."""
    if _is_allowed and not _started:
        with contextlib.suppress(OSError):  # the path of its socket may be too long
            _started.extend(_launch())
    return _is_allowed and bool(_started)


def _launch() -> set["psutil.Process"]:
    import multiprocessing.forkserver
    import multiprocessing.resource_tracker

    import psutil

    multiprocessing.resource_tracker.ensure_running()
    others = set(psutil.Process().children())
    multiprocessing.set_forkserver_preload(_IMPORTS)
    # It must import what this process does, and nothing from the current folder.
    same_modules = {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONSAFEPATH": "1"}
    with _environment(_ONE_THREAD | same_modules), _deaf_to_interrupts():
        multiprocessing.forkserver.ensure_running()
    return set(psutil.Process().children()) - others


@contextlib.contextmanager
def _environment(settings: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in settings if name in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextlib.contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """A new process inherits this. Ctrl-C reaches the whole group, and is for the client alone."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
