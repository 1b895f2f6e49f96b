"""One pass's progress, and the time that it has left or is yet to take."""

import math
from dataclasses import dataclass
from typing import Any

from dualvol.monitoring.pace import Pace


@dataclass(frozen=True)
class Cost:
    """What is known of a pass before it begins."""

    total: int  # units
    work: float = 0.0  # by the plan: only its ratio to another pass's is used
    step: int = 1  # units in a task
    crew: int | None = None  # if its tasks come one by one: the most workers that share each


class Pass:
    """`capacity` is how many tasks the workers can run at once, and a `speed` is in seconds of one
    worker for a unit of the plan's work."""

    def __init__(self, name: str, cost: Cost) -> None:
        self.name = name
        self.cost = cost
        self.total = max(cost.total, 1)
        self.done = 0
        self.started: float | None = None
        self.ended: float | None = None
        self.has_computed = False  # and not only found its work in the store
        self._step = cost.step
        self._pace: Pace | None = None

    @property
    def is_running(self) -> bool:
        return self.started is not None and self.ended is None

    def begin(self, now: float, total: int) -> None:
        self.total = max(total, 1)
        self.done = 0
        self.started = now
        self.ended = None
        self._pace = Pace(now)

    def advance(self, units: int) -> None:
        self.done = min(self.done + units, self.total)

    def record(self, now: float, units: int, capacity: int, trusted_from: float) -> None:
        """Units that have just been computed."""
        assert self._pace is not None
        self.advance(units)
        self.has_computed = True
        self._step = max(self._step, units)
        self._pace.record(now, units, self._lanes(capacity), trusted_from)

    def end(self, now: float) -> None:
        self.done = self.total
        self.ended = now

    def speed(self, capacity: int) -> float | None:
        """As measured here."""
        measured = self._measured()
        if measured is None or not self.cost.work:
            return None
        return measured * self._crew(capacity) * self.total / self.cost.work

    def seconds_left(self, now: float, capacity: int, speed: float | None) -> float | None:
        """At its own pace or, until that is known, at the speed given."""
        units = self.total - self.done
        if self.ended is not None or not units:
            return 0.0
        if self._pace is None:
            return self.seconds_for(units, capacity, speed)
        unit_seconds = self._unit_seconds(capacity, speed)
        if unit_seconds is None:
            return None
        tasks = math.ceil(units / self._step)
        task_seconds = unit_seconds * units / tasks
        return self._pace.seconds_left(now, tasks, task_seconds, self._lanes(capacity))

    def seconds_for(self, units: int, capacity: int, speed: float | None) -> float | None:
        """From a standing start."""
        unit_seconds = self._unit_seconds(capacity, speed)
        if unit_seconds is None:
            return None
        return unit_seconds * math.ceil(units / self._lanes(capacity))

    def figures(self, now: float) -> dict[str, Any]:
        state = "waiting" if self.started is None else "running" if self.is_running else "finished"
        until = now if self.ended is None else self.ended
        return {
            "name": self.name,
            "state": state,
            "done": self.done,
            "total": self.total,
            "seconds": None if self.started is None else until - self.started,
        }

    def _measured(self) -> float | None:
        return None if self._pace is None else self._pace.unit_seconds

    def _unit_seconds(self, capacity: int, speed: float | None) -> float | None:
        if (measured := self._measured()) is not None:
            return measured
        if speed is None or not self.cost.work:
            return None
        return speed * self.cost.work / self.total / self._crew(capacity)

    def _lanes(self, capacity: int) -> int:
        return 1 if self.cost.crew else max(capacity, 1)

    def _crew(self, capacity: int) -> int:
        return min(self.cost.crew or 1, max(capacity, 1))
