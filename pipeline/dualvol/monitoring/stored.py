"""The time left, in a file at the root of a live run's store, for `dualvol show`."""

import contextlib
import json
import math
from contextlib import AbstractContextManager
from typing import Any

from dualvol.monitoring.harmless import repeating
from dualvol.monitoring.problem import as_text
from dualvol.monitoring.track import Track
from dualvol.store.location import Location
from dualvol.store.lock import Lock

_FILE = "progress.json"
_INTERVAL = 5.0  # seconds, as for the lock's own pulse


def keeping_progress(lock: Lock, track: Track) -> AbstractContextManager[None]:
    """Only while it holds the lock. It also removes the file that a killed run left."""
    location = lock.location
    has_written = False

    def write() -> None:
        nonlocal has_written
        content = _progress(track) | {"lock": lock.name, "token": lock.token}
        if lock.is_held():
            has_written = True
            location.replace(_FILE, json.dumps(content).encode())

    def remove() -> None:
        if has_written or (_FILE in location.names() and lock.is_held()):
            location.remove(_FILE)

    return repeating(write, _INTERVAL, last=remove)


def _progress(track: Track) -> dict[str, Any]:
    figures = track.figures()
    passes = (each for stage in figures["stages"] for each in stage["passes"])
    running = next((each for each in passes if each["state"] == "running"), None)
    return {"seconds_left": figures["seconds_left"], "round": track.round, "pass": running}


def stored_progress(location: Location) -> dict[str, Any] | None:
    """None unless the file is whole, and is from the run that holds the lock now."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, OverflowError):
        names = location.names()  # NFS remembers a name that was looked up in vain
        found = json.loads((_FILE in names and location.read(_FILE)) or b"")
        if found["lock"] in names and Lock(location, found["lock"], found["token"]).is_held():
            return {
                "seconds_left": _seconds(found["seconds_left"]),
                "round": None if found["round"] is None else int(found["round"]),
                "pass": None if found["pass"] is None else _pass(found["pass"]),
            }
    return None


def _pass(found: dict[str, Any]) -> dict[str, Any]:
    return {
        "name": as_text(str(found["name"])),
        "done": int(found["done"]),
        "total": max(int(found["total"]), 1),
        "seconds_left": _seconds(found["seconds_left"]),
    }


def _seconds(found: Any) -> float | None:
    return float(found) if found is not None and 0 <= found < math.inf else None
