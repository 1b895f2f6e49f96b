"""The time left in one pass, from the moments at which its tasks ended.

With P tasks running at once, each starts when the one P places before it ends. That gives every
task's duration, and carries on to the last task's end. A plain rate would be wrong by a factor of
P just after the first of P tasks that began together had ended.
"""

import collections
import math

_RECENT = 16  # tasks, or two for each lane, that set the pace: it follows a cluster that changes
_OVERRUN = 0.1  # of its age: how much longer a task that is overdue is expected to take


class Pace:
    """Times are in seconds, on any one clock. `lanes` is how many tasks run at once."""

    def __init__(self, started: float) -> None:
        self._started = started
        self._ends = collections.deque[float]()
        self._timed = collections.deque[tuple[float, int]]()  # seconds and units
        self._is_steady = False  # whether those are from after the first wave

    def record(self, now: float, units: int, lanes: int, trusted_from: float) -> None:
        """A task has ended. One that began before `trusted_from` is not timed."""
        began = self._starts(lanes)[0]
        in_first_wave = len(self._ends) < lanes
        self._ends.append(now)
        _keep_last(self._ends, lanes)
        if began < trusted_from or (in_first_wave and self._is_steady):
            return
        if not in_first_wave and not self._is_steady:  # the first also loaded kernels and data
            self._timed.clear()
            self._is_steady = True
        self._timed.append((now - began, units))
        _keep_last(self._timed, max(_RECENT, 2 * lanes))

    @property
    def unit_seconds(self) -> float | None:
        """What a unit takes in its lane, once that has been measured."""
        if not self._timed:
            return None
        seconds, units = map(sum, zip(*self._timed, strict=True))
        return float(seconds / units)

    def seconds_left(self, now: float, tasks: int, task_seconds: float, lanes: int) -> float:
        """Until that many more have ended, of which some are under way."""
        waves, lane = divmod(tasks - 1, lanes)
        age = now - self._starts(lanes)[lane]
        return max(task_seconds - age, _OVERRUN * age) + waves * task_seconds

    def _starts(self, lanes: int) -> list[float]:
        """Of the tasks under way, the oldest first."""
        ends = list(self._ends)[-lanes:]
        return [self._started] * (lanes - len(ends)) + ends


def _keep_last(items: collections.deque, count: int) -> None:
    while len(items) > count:
        items.popleft()


def in_words(seconds: float) -> str:
    """Rounded up, and to no more digits than an estimate deserves."""
    if seconds <= 99:
        return f"{math.ceil(seconds)} s"
    minutes = math.ceil(seconds / 60)
    return f"{minutes} min" if minutes <= 99 else f"{minutes / 60:.1f} h"
