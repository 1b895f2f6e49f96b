"""For the simulation: kernels that sleep, a store that keeps nothing, and many workers."""

import asyncio
import contextlib
import gc
import logging
import multiprocessing
import resource
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask
import distributed
import numpy as np

from dualvol.clusters.local import LOOPBACK, quiet_logger
from dualvol_engine.duals.dual import Maxima
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations

_HOSTS = 2  # processes that hold the workers
# Hundreds of workers share two cores here, so none may spend them on watching itself.
_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1h",
    "distributed.admin.tick.limit": "2h",
    "distributed.admin.tick.cycle": "2h",
}


_clock = threading.local()


def _sleep(seconds: float) -> None:
    """Within a task, each sleep counts from when the one before was due to end.

    The measured times already include a task's own work between its kernels, and here that work
    would also wait for hundreds of other threads. Time between tasks is never made up.
    """
    task, now = distributed.get_worker().get_current_task(), time.perf_counter()
    if getattr(_clock, "task", None) != task:
        _clock.task, _clock.due = task, now
    _clock.due += seconds
    time.sleep(max(_clock.due - now, 0))


@dataclass(frozen=True)
class Seconds:
    """For one block. `equations`, `fit` and `policy` are for one date of one grid."""

    simulate: float
    equations: float
    fit: float
    policy: float
    dual: float


@dataclass(frozen=True)
class Sleeper:
    """A scheme."""

    steps: int
    seconds: Seconds
    state_names, coefficient_count, search = ("state",), 1, "local"

    def simulate(self, rng: Any, paths: int) -> Floats:
        _sleep(self.seconds.simulate)
        return np.zeros((self.steps, 1, 1))

    def normal_equations(
        self, date: int, states: Floats, next_coefficients: Any
    ) -> NormalEquations:
        _sleep(self.seconds.equations)
        return NormalEquations(np.zeros(1), np.zeros(1), 0.0, 1)

    def fit(self, date: int, equations: NormalEquations, next_coefficients: Any) -> Fit:
        _sleep(self.seconds.fit)
        return Fit(np.zeros(1), 0.0)

    def policy(self, coefficients: Floats, rng: Any, paths: int) -> Floats:
        _sleep(self.seconds.policy * self.steps)
        return np.zeros(paths)

    def residual_ceilings(self, coefficients: Floats, dates: range) -> Floats:
        return np.zeros((len(dates), 0))

    def dual(self, coefficients: Floats, ceilings: Any, rng: Any, paths: int, _: int) -> Maxima:
        _sleep(self.seconds.dual)
        return Maxima(np.zeros(paths), np.zeros(0), np.zeros(0))

    def _nothing(self, *_: Any) -> None:
        return None

    valuation = trace = exercise_today = fence_cost = _nothing


@dataclass(frozen=True)
class NoChunks:
    """The tasks' measured times include those of the real store."""

    steps: int

    def begun(self, name: str = "") -> set[int]:
        return set()

    finished_paths = begun

    def write(self, *_: Any) -> None:
        pass

    def read(self, name: str, index: Any) -> Floats:
        return np.zeros((self.steps, 1, 1))[index[0]]

    def read_gappy(self, name: str, grid: int) -> Floats:
        return np.zeros((self.steps, 1))


def _allow_many_sockets() -> None:
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 2**16), most))


def _host(scheduler: str, count: int, scratch: str) -> None:
    async def serve() -> None:
        options = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "memory_limit": 0}
        options |= {"nthreads": 1, "local_directory": scratch}
        workers = [await distributed.Worker(scheduler, **options) for _ in range(count)]
        await asyncio.gather(*(each.finished() for each in workers))

    logging.disable()
    gc.freeze()
    gc.set_threshold(100_000)  # one collection would stop every worker in the process
    with dask.config.set(_SETTINGS):
        asyncio.run(serve())


@contextlib.contextmanager
def many_workers(count: int, scratch: str) -> Iterator[distributed.Client]:
    """A real scheduler in this process, and real workers on loopback in a few others."""
    _allow_many_sockets()
    gc.set_threshold(200_000)  # as the command does, whose process holds the scheduler
    addresses = {"host": LOOPBACK, "protocol": "tcp://", "dashboard_address": f"{LOOPBACK}:0"}
    with (
        quiet_logger("distributed"),
        distributed.LocalCluster(
            n_workers=0,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **addresses,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        spawn, inputs = (
            multiprocessing.get_context("spawn"),
            (cluster.scheduler_address, count // _HOSTS, scratch),
        )
        hosts = [spawn.Process(target=_host, args=inputs, daemon=True) for _ in range(_HOSTS)]
        try:
            for each in hosts:
                each.start()
            while len(client.nthreads()) < count:
                assert all(each.is_alive() for each in hosts)
                time.sleep(0.2)
            yield client
        finally:
            for each in hosts:
                each.kill()
