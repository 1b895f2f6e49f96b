"""One live run per store.

A run holds a file `lock-N.json`, which it rewrites as a heartbeat. A lock is dead at once if its
process was on this machine and is gone. Another machine's is dead only if it is seen not to change
for a while, so no two clocks are compared. Taking over means creating file N + 1 exclusively, and
removing the earlier ones. A run checks its own before each write, and stops if it is gone.
"""

import contextlib
import json
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import psutil

from dualvol.errors import InputError, RunError
from dualvol.store.location import Location
from dualvol.store.outage import ServerError

_HEARTBEAT, _EXPIRY = 5.0, 60.0  # seconds
_RELEASE_TRIES = 720  # an hour of heartbeats, so that a bucket that is gone is not asked for ever
_left_behind: set[str] = set()  # tokens of this process's locks, which an outage kept in the store


@dataclass(frozen=True)
class Lock:
    location: Location
    name: str
    token: str

    def is_held(self) -> bool:
        """Whether the store, as this process sees it, has this very lock."""
        return _read(self.location, self.name).get("token") == self.token

    def check(self) -> None:
        if not self.is_held():
            raise RunError(
                f"this run no longer holds the lock of {self.location.url}, so it has stopped "
                f"writing. Another run takes a lock whose holder is silent for {_EXPIRY:.0f} s"
            )


def _machine() -> str:
    """Containers can share a host's name, but not its numbering of processes."""
    with contextlib.suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _read(location: Location, name: str) -> dict[str, Any]:
    for _ in range(20):  # without hard links, it is empty for an instant when new
        with contextlib.suppress(ValueError, TypeError):
            content = location.read(name)
            return {} if content is None else dict(json.loads(content))
        time.sleep(0.05)
    return {}


def _holders(location: Location) -> dict[int, dict[str, Any]]:
    found = (re.fullmatch(r"lock-(\d+)\.json", name) for name in location.names())
    return {int(match[1]): _read(location, match[0]) for match in found if match}


def _is_from_here(holder: dict[str, Any]) -> bool:
    """A lock too damaged to name its process is watched for a pulse, like another machine's."""
    process = holder.get("process")
    named = isinstance(process, int) and 0 < process < 2**31
    return (
        named and isinstance(holder.get("started"), float) and holder.get("machine") == _machine()
    )


def _runs_here(holder: dict[str, Any]) -> bool:
    if str(holder.get("token")) in _left_behind:
        return False
    try:
        process = psutil.Process(holder["process"])
        return abs(process.create_time() - holder["started"]) < 2 and process.status() != "zombie"
    except psutil.NoSuchProcess:
        return False


def _live(
    location: Location,
    holders: dict[int, dict[str, Any]],
    seconds: float,
    say: Callable[[str], None] | None = None,
) -> dict[str, Any] | None:
    """A holder that runs here, or one elsewhere whose heart beats within the seconds."""
    watched = {}
    for number, holder in holders.items():
        if not _is_from_here(holder):
            watched[f"lock-{number}.json"] = holder
        elif _runs_here(holder):
            return holder
    if watched and say is not None:
        say(f"the store is locked from another machine: waiting up to {seconds:.0f} s for a pulse")
    deadline = time.monotonic() + seconds
    while watched and time.monotonic() < deadline:
        time.sleep(_HEARTBEAT / 10)
        for name, before in list(watched.items()):
            if (now := _read(location, name)) and now != before:
                return now
            if not now and name not in location.names():
                del watched[name]
    return None


def seems_live(location: Location) -> bool:
    """For showing a run. To be quick it believes clocks that say so, and watches only briefly."""
    holders = _holders(location)
    return any(
        not _is_from_here(each) and abs(time.time() - each.get("time", 0)) < _EXPIRY
        for each in holders.values()
    ) or bool(_live(location, holders, 2.5 * _HEARTBEAT))


def _in_use(location: Location, holder: dict[str, Any]) -> InputError:
    who = f" (process {holder.get('process')} on {holder.get('host')})" if holder else ""
    return InputError(f"store: {location.url} is in use by a live run{who}")


def _removed(lock: Lock) -> bool:
    """False if the store's server failed, so that it is worth another try."""
    try:
        if lock.is_held():
            lock.location.remove(lock.name)
    except Exception as error:  # which must not hide how the run ended
        return not isinstance(error, ServerError)
    return True


def _release(lock: Lock) -> None:
    """A notebook outlives an outage, and its lock would pass for live for as long as it does."""

    def keep_trying() -> None:
        for _ in range(_RELEASE_TRIES):
            time.sleep(_HEARTBEAT)
            if _removed(lock):
                return

    if not _removed(lock):
        _left_behind.add(lock.token)
        threading.Thread(target=keep_trying, name="release_lock", daemon=True).start()


@contextlib.contextmanager
def hold(location: Location, say: Callable[[str], None] | None = None) -> Iterator[Lock]:
    dead = _holders(location)
    if (holder := _live(location, dead, _EXPIRY, say)) is not None:
        raise _in_use(location, holder)
    own = max(dead, default=0) + 1
    lock = Lock(location, f"lock-{own}.json", uuid.uuid4().hex)
    owner = {"token": lock.token, "host": socket.gethostname(), "machine": _machine()}
    process = {"process": os.getpid(), "started": psutil.Process().create_time()}

    def content() -> bytes:
        """Every pulse has the same length, and any mixture of two can be read."""
        pulse = {"time": int(time.time()), "beat": uuid.uuid4().hex}
        return json.dumps(owner | process | pulse).encode()

    def beat() -> None:
        while not released.wait(_HEARTBEAT):
            with contextlib.suppress(Exception):  # the run's own writes will report a broken store
                if lock.is_held():
                    location.overwrite(lock.name, content())
                    if max(_holders(location)) > own:  # it was taken between those two lines
                        location.remove(lock.name)

    try:
        location.create(lock.name, content())
    except FileExistsError:
        raise _in_use(location, _read(location, lock.name)) from None
    except ServerError:  # it may have been written all the same
        _release(lock)
        raise
    released = threading.Event()
    heart = threading.Thread(target=beat, daemon=True)
    try:
        for number, holder in _holders(location).items():  # any that came or woke meanwhile
            if number != own and holder and holder != dead.get(number):
                raise _in_use(location, holder)
        for number in dead:
            location.remove(f"lock-{number}.json")
        heart.start()
        yield lock
    finally:
        released.set()
        if heart.is_alive():
            heart.join()
        _release(lock)
