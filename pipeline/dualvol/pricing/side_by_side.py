"""Runs several problems at once. Each has a thread, which only builds its graphs and waits."""

import concurrent.futures
from collections.abc import Callable, Generator, Sequence
from typing import TypeVar

from dualvol.pricing.workers import Workers

_MOST_AT_ONCE = 64  # each holds its plan in this process, and its store on the disk
_LOOKS = 1.0  # seconds between them, for workers that have joined

T = TypeVar("T")


def side_by_side(workers: Workers, calls: Sequence[Callable[[], T]]) -> Generator[T, None, None]:
    """Their results, as they end. One more runs than there are workers, so that none idles between
    passes. If one fails no more start, and an interruption stops those that have."""
    waiting = list(reversed(calls))
    running: set[concurrent.futures.Future[T]] = set()
    with concurrent.futures.ThreadPoolExecutor(_MOST_AT_ONCE) as drivers:
        try:
            while waiting or running:
                while waiting and len(running) < min(workers.capacity() + 1, _MOST_AT_ONCE):
                    running.add(drivers.submit(waiting.pop()))
                ended, running = concurrent.futures.wait(running, _LOOKS, "FIRST_COMPLETED")
                yield from (each.result() for each in ended)
        except Exception:
            raise
        except BaseException:
            workers.stop.set()
            raise
