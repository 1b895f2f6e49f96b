"""Monitoring never fails a run, and never makes one wait for long."""

import contextlib
import functools
import logging
import threading
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

PATIENCE = 2.0  # seconds that a run waits for any monitoring: many round trips, even when forwarded

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_log = logging.getLogger("dualvol.monitoring")


def harmless(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result | None]:
    """A failure gives None, and is logged at the level DEBUG."""

    @functools.wraps(function)
    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result | None:
        try:
            return function(*arguments, **keywords)
        except Exception:
            _log.debug("monitoring failed", exc_info=True)
            return None

    return guarded


@contextlib.contextmanager
def repeating(
    action: Callable[[], object], seconds: float, last: Callable[[], object] | None = None
) -> Iterator[None]:
    """Calls `action` at intervals on a thread of its own, and then `last` on the way out."""
    ended = threading.Event()

    def repeat() -> None:
        while not ended.wait(seconds):
            harmless(action)()
        if last is not None:
            harmless(last)()

    thread = threading.Thread(target=repeat, name="dualvol-monitoring", daemon=True)
    harmless(thread.start)()
    try:
        yield
    finally:
        ended.set()
        if thread.is_alive():
            thread.join(PATIENCE)
