"""All that is known of one problem's run. The run writes it, and other threads read it."""

import collections
import contextlib
import math
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from dualvol.errors import InputError
from dualvol.monitoring.estimate import Estimate
from dualvol.monitoring.harmless import harmless
from dualvol.monitoring.passes import Cost, Pass
from dualvol.monitoring.problem import as_text, problem_figures, result_figures, stages_in
from dualvol.monitoring.stage import Stage
from dualvol.monitoring.states import BAD_INPUT, FAILED, FINISHED, INTERRUPTED, RUNNING, WAITING
from dualvol.problem.spec import Spec
from dualvol_engine.numerics.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

_STAGES = 12  # the latest, which are kept: both sides of a hedged CVA make ten


class Disturbances:
    """What makes a task's time no guide to the next one's. Runs on the same workers share it."""

    def __init__(self) -> None:
        self.latest = -math.inf  # when a kernel was last compiling, or there was no worker
        self.is_cold = False  # whether any kernel has had to be compiled


class Track:
    def __init__(
        self,
        name: str | None = None,
        spec: Spec | None = None,
        disturbances: Disturbances | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.id = uuid.uuid4().hex[:8]
        self.name = name
        self.spec = spec
        self.disturbances = disturbances or Disturbances()
        self.clock = clock
        self.state = WAITING
        self.round: int | None = None
        self.capacity = 1  # how many tasks the workers can run at once
        self._lock = threading.RLock()
        self._started: float | None = None
        self._ended: float | None = None
        self._problem: dict[str, Any] | None = None
        self._results = dict[str, Any]()  # by side
        self._stages = collections.deque([Stage(0)], maxlen=_STAGES)
        self._stage = self._stages[0]
        self._planned = 0  # stages that have been through `expect`
        self._pass: Pass | None = None
        self._speeds = dict[str, float]()  # by pass, the latest measured last
        self._warm = set[str]()  # passes that have computed something, and so have their kernels

    def start(self) -> None:
        self._started = self.clock()
        self._ended = None
        self.state = RUNNING

    def end(self, error: BaseException | None) -> None:
        """An error's message stays with the client, since it may quote anything."""
        with self._lock:
            if self.state in (WAITING, RUNNING):
                self._ended = self.clock()
                self.state = _state_after(error)

    @contextlib.contextmanager
    def stage(
        self, side: str, part: str | None, sign: int = 1, hedge_cost: float = 0.0
    ) -> Iterator[Stage]:
        """One that is inside another hands back to it."""
        with self._lock:
            outer = self._stage
            is_inside = outer.side is not None and outer.is_open
            stage = Stage(self._stages[-1].number + 1, side, self.round, part, sign, hedge_cost)
            self._stages.append(stage)
            self._stage = stage
        yield stage
        with self._lock:
            stage.is_open = False
            self._stage = outer if is_inside else stage

    @harmless
    def expect(self, costs: dict[str, Cost], paths: dict[str, int] | None = None) -> None:
        """The stage's passes, and how many paths those have that give a bound."""
        with self._lock:
            self._planned += paths is not None
            self._stage.passes |= {name: Pass(name, cost) for name, cost in costs.items()}
            self._stage.estimates |= {name: Estimate(n) for name, n in (paths or {}).items()}

    @harmless
    def begin_pass(self, name: str, total: int) -> None:
        with self._lock:
            self._pass = self._stage.passes.setdefault(name, Pass(name, Cost(total)))
            self._pass.begin(self.clock(), total)

    @harmless
    def advance(self, units: int, computed: bool) -> None:
        """Only units that have just been `computed` set the pace."""
        with self._lock:
            if self._pass is None or not units:
                return
            if not computed:
                self._pass.advance(units)
                return
            self._pass.record(self.clock(), units, self.capacity, self._trusted_from(self._pass))
            if (speed := self._pass.speed(self.capacity)) is not None:
                self._speeds.pop(self._pass.name, None)
                self._speeds[self._pass.name] = speed

    @harmless
    def end_pass(self) -> None:
        with self._lock:
            assert self._pass is not None
            self._pass.end(self.clock())
            if self._pass.has_computed:
                self._warm.add(self._pass.name)
            self._pass = None

    def sampler(self, name: str) -> Callable[[int, Floats], None]:
        """Takes a block's number and its values, from any thread, for this stage's bound."""
        stage = self._stage

        @harmless
        def add(block: int, values: Floats) -> None:
            with self._lock:
                estimate = stage.estimates[name]
                estimate.add(block, stage.sign * values + stage.hedge_cost)
                if stage.passes[name].started is None:  # it is filling another pass's gaps
                    stage.passes[name].done = len(estimate.blocks)

        return add

    @harmless
    def correct(self, correction: float) -> None:
        """The time step's correction to this stage's dual, by the policy's paths so far."""
        with self._lock:
            self._stage.correction = correction

    @harmless
    def settle(self, result: "xr.Dataset", stage: Stage | None = None) -> None:
        """The result of a stage or, without one, of a whole side."""
        figures = result_figures(result)
        with self._lock:
            if stage is None:
                self._results[result.attrs["side"]] = figures
            else:
                stage.result = figures

    @harmless
    def pass_seconds_left(self) -> float | None:
        with self._lock:
            return None if self._pass is None else self._left_in(self._pass)

    @harmless
    def seconds_left(self) -> float | None:
        """In this stage, and as long again as the whole of it for each that must follow."""
        with self._lock:
            if self.state != RUNNING:
                return 0.0 if self.state == FINISHED else None
            passes = self._stage.passes.values()
            left = [self._left_in(each) for each in passes if each.cost.work or each.is_running]
            if later := self._stages_to_come():
                whole = [self._whole_of(each) for each in passes if each.cost.work]
                left += later * (whole or [None])
            known = [each for each in left if each is not None]
            return sum(known) if left and len(known) == len(left) else None

    def figures(self) -> dict[str, Any]:
        """As JSON. `stage` is the number of the one under way, or of the one that counts."""
        if self._problem is None and self.spec is not None:
            self._problem = harmless(problem_figures)(self.spec) or {}
        with self._lock:
            now = self.clock() if self._ended is None else self._ended
            shown = [each for each in self._stages if each.side or each.passes]
            return {
                "id": self.id,
                "name": as_text(self.name or "problem"),
                "state": self.state,
                "problem": self._problem or None,
                "seconds": None if self._started is None else now - self._started,
                "seconds_left": self.seconds_left(),
                "stage": self._stage.number,
                "stages": [self._stage_figures(each, now) for each in shown],
                "results": dict(self._results),
            }

    def _stage_figures(self, stage: Stage, now: float) -> dict[str, Any]:
        is_live = self.state == RUNNING
        passes = [
            each.figures(now) | {"seconds_left": self._left_in(each) if is_live else None}
            for each in stage.passes.values()
        ]
        labels = {name: getattr(stage, name) for name in ("number", "side", "round", "part")}
        return labels | {"passes": passes} | stage.bounds()

    def _trusted_from(self, running: Pass) -> float:
        """A worker says only once that it is compiling, so then any pass's first tasks may be."""
        assert running.started is not None
        if self.disturbances.is_cold and running.name not in self._warm:
            return max(self.disturbances.latest, math.nextafter(running.started, math.inf))
        return self.disturbances.latest

    def _stages_to_come(self) -> int:
        if self.spec is None or self._stage.side is None:  # a pass that runs alone
            return 0
        return max(stages_in(self.spec) - self._planned, 0)

    def _speed(self, name: str) -> float | None:
        """The same pass's in an earlier stage, or else the latest of any."""
        return self._speeds.get(name, next(reversed(self._speeds.values()), None))

    def _left_in(self, each: Pass) -> float | None:
        return each.seconds_left(self.clock(), self.capacity, self._speed(each.name))

    def _whole_of(self, each: Pass) -> float | None:
        return each.seconds_for(each.total, self.capacity, self._speed(each.name))


def _state_after(error: BaseException | None) -> str:
    if error is None:
        return FINISHED
    if isinstance(error, InputError):
        return BAD_INPUT
    return FAILED if isinstance(error, Exception) else INTERRUPTED
