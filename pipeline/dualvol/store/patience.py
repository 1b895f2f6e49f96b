"""Waits for a file that is known to be written, which a shared file system may show late."""

import time
from collections.abc import Callable
from typing import TypeVar

Found = TypeVar("Found")

LAG = 75.0  # seconds: NFS remembers "no such file" for up to 60


def eventually(look: Callable[[], Found], seconds: float | None = None) -> Found:
    """The first answer that is not empty, or else the last."""
    deadline = time.monotonic() + (LAG if seconds is None else seconds)
    pause = 0.05
    while not (found := look()) and time.monotonic() < deadline:
        time.sleep(pause)
        pause = min(2 * pause, 2.0)
    return found
