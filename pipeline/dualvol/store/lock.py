"""One live run per store.

A run holds a file `lock-N.json`, which it rewrites as a heartbeat. A lock is dead at once if its
process was on this machine and is gone, and otherwise when its heartbeat stops. Taking over means
creating file N + 1 exclusively, so of two runs that try only one can win.
"""

import contextlib
import json
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import psutil

from dualvol.errors import InputError
from dualvol.store.location import Location

_HEARTBEAT, _EXPIRY = 10.0, 90.0  # seconds


@dataclass(frozen=True)
class Lock:
    location: Location
    name: str
    token: str

    def is_held(self) -> bool:
        """Whether the store, as this process sees it, has this very lock."""
        return _read(self.location, self.name).get("token") == self.token


def _machine() -> str:
    """Containers can share a host's name, but not its numbering of processes."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _read(location: Location, name: str) -> dict[str, Any]:
    for _ in range(20):  # it is empty for an instant at each heartbeat
        with contextlib.suppress(ValueError, TypeError):
            content = location.read(name)
            return {} if content is None else dict(json.loads(content))
        time.sleep(0.05)
    return {}


def _numbers(location: Location) -> list[int]:
    found = (re.fullmatch(r"lock-(\d+)\.json", name) for name in location.names())
    return [int(match[1]) for match in found if match]


def _is_live(holder: dict[str, Any]) -> bool:
    if holder.get("machine") != _machine():
        return bool(time.time() - holder.get("time", 0) < _EXPIRY)
    try:
        process = psutil.Process(holder["process"])
        return abs(process.create_time() - holder["started"]) < 2 and process.status() != "zombie"
    except psutil.NoSuchProcess:
        return False


def live_holder(location: Location) -> dict[str, Any] | None:
    holders = (_read(location, f"lock-{number}.json") for number in _numbers(location))
    return next((holder for holder in holders if _is_live(holder)), None)


@contextlib.contextmanager
def hold(location: Location) -> Iterator[Lock]:
    earlier, holder = _numbers(location), live_holder(location)
    if holder is not None:
        raise InputError(
            f"store: {location.url} is in use by a live run (process {holder.get('process')} on "
            f"{holder.get('host')}). The lock of a run that died on another machine lapses after "
            f"{_EXPIRY:.0f} s"
        )
    lock = Lock(location, f"lock-{max(earlier, default=0) + 1}.json", uuid.uuid4().hex)
    owner = {"token": lock.token, "host": socket.gethostname(), "machine": _machine()}
    process = {"process": os.getpid(), "started": psutil.Process().create_time()}

    def write(exclusive: bool) -> None:
        location.write(
            lock.name, json.dumps({**owner, **process, "time": time.time()}).encode(), exclusive
        )

    def beat() -> None:
        while not released.wait(_HEARTBEAT):
            with contextlib.suppress(Exception):  # the run's own writes will report a broken store
                if lock.is_held():
                    write(exclusive=False)

    try:
        write(exclusive=True)
    except FileExistsError:
        raise InputError(f"store: {location.url} is in use by a live run") from None
    released = threading.Event()
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        for number in earlier:
            location.remove(f"lock-{number}.json")
        yield lock
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(Exception):
            location.remove(lock.name)
