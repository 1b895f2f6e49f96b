"""Keeps the right number of whole jobs in a queue.

dask's own scaling counts workers: it cancels a pending job that overshoots its target, and does not
replace a job of several workers. Here a pending job is never cancelled, since it costs nothing and
its place in the queue is worth much. A running job is given up only if it is idle and spare.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

_GRACE = 10.0  # seconds without a worker before a job that had some is lost; they may be restarting
_IDLE = 30.0
_LISTING = 15.0  # seconds between questions to the queue, which is shared by everyone
_RETRY, _LONGEST_RETRY = 15.0, 600.0  # after a job is refused, or ends without ever connecting


class Queue(Protocol):
    def submit(self) -> str:
        """A new job's id. Raises RuntimeError with the queue's reason."""

    def cancel(self, job: str) -> None: ...

    def listed(self) -> set[str] | None:
        """The jobs that are pending or running, if the queue will say."""

    def connected(self) -> dict[str, bool]:
        """The jobs that have workers, and whether any of those has a task."""

    def workers_wanted(self) -> int: ...


@dataclass
class _Job:
    listed: bool = False  # ever: a listing that does not show a new job proves nothing
    seen: float | None = None  # when it last had a worker
    busy: float = 0.0


class Fleet:
    """`least` and `most` count workers, of which a job has `per_job`. Times are in seconds."""

    def __init__(
        self, queue: Queue, per_job: int, least: int, most: int, say: Callable[[str], None]
    ) -> None:
        self._queue = queue
        self._per_job = per_job
        self._say = say
        self._least = max(math.ceil(least / per_job), 1)
        self._most = max(most // per_job, self._least)
        self._jobs: dict[str, _Job] = {}
        self._next_listing = self._next_submission = -math.inf
        self._retry = _RETRY
        self._pending = 0

    def start(self) -> None:
        """One job, so that a queue that refuses it says so at once."""
        self._jobs[self._queue.submit()] = _Job()

    def tend(self, now: float) -> None:
        self._follow_workers(now)
        wanted = math.ceil(self._queue.workers_wanted() / self._per_job)
        wanted = min(max(wanted, self._least), self._most)
        running = [name for name, job in self._jobs.items() if job.seen == now]
        idle = [name for name in running if now - self._jobs[name].busy > _IDLE]
        for name in idle[: max(len(running) - wanted, 0)]:
            self._drop(name)
        if len(self._jobs) < wanted and now >= self._next_submission:
            self._submit(min(wanted - len(self._jobs), 16), now)  # so that stopping is prompt
        self._follow_pending(now)

    def _follow_workers(self, now: float) -> None:
        connected = self._queue.connected()
        for name, job in list(self._jobs.items()):
            if name in connected:
                if job.seen is None:
                    self._retry = _RETRY
                job.busy = now if connected[name] or job.seen is None else job.busy
                job.seen = now
            elif job.seen is not None and now - job.seen > _GRACE:
                self._say(f"job {name} was lost")
                self._drop(name)

    def _follow_pending(self, now: float) -> None:
        pending = {name: job for name, job in self._jobs.items() if job.seen is None}
        if pending and now >= self._next_listing:
            self._next_listing = now + _LISTING
            listed = self._queue.listed()
            ended = []
            for name, job in pending.items():
                if name in (listed or ()):
                    job.listed = True
                elif job.listed and listed is not None:
                    ended.append(name)
                    self._drop(name)
            if ended:
                self._back_off(f"job {ended[0]} ended before a worker connected; see its log", now)
        count = sum(job.seen is None for job in self._jobs.values())
        if count not in (0, self._pending):
            self._say(f"{count} job{'s' * (count > 1)} pending")
        self._pending = count

    def _submit(self, count: int, now: float) -> None:
        self._next_listing = now
        try:
            for _ in range(count):
                self._jobs[self._queue.submit()] = _Job()
        except RuntimeError as error:
            self._back_off(f"the queue refused a job: {error}", now)

    def _back_off(self, cause: str, now: float) -> None:
        self._say(f"{cause}. Trying again in {self._retry:.0f} s")
        self._next_submission = now + self._retry
        self._retry = min(2 * self._retry, _LONGEST_RETRY)

    def _drop(self, name: str) -> None:
        self._queue.cancel(name)
        del self._jobs[name]
