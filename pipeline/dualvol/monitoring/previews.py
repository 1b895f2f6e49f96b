"""Fetches a graph's results from the cluster as they come, for the bounds so far."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import distributed

from dualvol.monitoring.harmless import repeating

_INTERVAL = 0.5  # seconds, as between reports to the dashboard
_TIMEOUT = 20.0  # seconds for one fetch, after which the next is tried


def previewing(
    client: distributed.Client,
    futures: list[distributed.Future],
    preview: Callable[[int, Any], None] | None,
) -> AbstractContextManager[None]:
    """It asks the scheduler directly. `Client.gather` would wait for a result that a dead worker
    had taken with it, and shares its requests with the run's own."""
    if preview is None:
        return contextlib.nullcontext()
    unseen = dict(enumerate(futures))

    def fetch() -> None:
        keys = {at: each.key for at, each in unseen.items() if each.status == "finished"}
        if not keys:
            return
        for position in keys:  # each is tried once
            del unseen[position]
        wanted = list(keys.values())
        reply = client.sync(client.scheduler.gather, keys=wanted, callback_timeout=_TIMEOUT)
        for position, key in keys.items():
            preview(position, reply["data"][key])

    return repeating(fetch, _INTERVAL)
