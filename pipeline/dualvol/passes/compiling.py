"""Notices when a kernel is not in the cache, in this process or on a worker."""

import contextlib
import functools
from collections.abc import Callable, Iterator

from numba.core import event

TOPIC = "dualvol-compiling"


class _Listener(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell = tell

    def on_start(self, started: event.Event) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("dualvol_engine."):
            self._tell()

    def on_end(self, ended: event.Event) -> None:
        pass


@contextlib.contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    with event.install_listener("numba:compile", _Listener(tell)):
        yield


@functools.cache
def tell_clients_of_compiling() -> None:
    """On a worker, once."""
    import distributed

    worker = distributed.get_worker()
    event.register("numba:compile", _Listener(functools.cache(lambda: worker.log_event(TOPIC, ""))))
