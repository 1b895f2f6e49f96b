"""The pass that stores whole paths under the worst-case policy, in independent blocks."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dualvol.passes.allocator import release_memory
from dualvol.passes.job import Job
from dualvol.passes.regress import load_coefficients
from dualvol.passes.runner import Runner
from dualvol.planning.scenarios import ScenarioPaths, first_scenarios, path_bytes
from dualvol.store.scenarios import (
    begun_blocks,
    lay_out_scenarios,
    read_rows,
    record_paths,
    recorded_paths,
    write_rows,
)
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.scheme import Frame, Scenarios

_WAVE = 8192  # blocks in one graph, which keeps it under dask's 10 MB
_WORTH_RELEASING = 2**26  # bytes in all the paths: fewer cannot pile up, and releasing takes 0.1 s


@dataclass(frozen=True)
class ScenarioJob(Job):
    coefficients: Floats | None = None  # if they were fitted again, and so are not the store's


@dataclass(frozen=True)
class Order:
    """What each task is asked for."""

    paths: ScenarioPaths
    earlier: int  # paths that readers may have seen, which stay as they are
    cost: float  # of the hedges, which is paid today
    names: tuple[str, ...]  # of the arrays
    large: bool  # whether to give memory back after each block


def scenarios(runner: Runner, frame: Frame, fixed: xr.Dataset, cost: float, count: int = 0) -> int:
    """Leaves the store with at least `count` scenarios, and mends those that are damaged.

    `fixed` has the labels, and all that is the same on every path. Returns how many there are.
    """
    job = runner.job
    location = job.chunks.location
    stored = recorded_paths(location)
    whole = 0 if stored is None else stored.count
    paths = stored or first_scenarios(job.plan, frame)
    paths = dataclasses.replace(paths, count=max(count or paths.first, whole))
    begun = set.intersection(*(begun_blocks(location, name) for name in frame.arrays))
    large = path_bytes(frame) * paths.count > _WORTH_RELEASING
    order = Order(paths, whole, cost, tuple(frame.arrays), large)
    if job.has_functions:  # which are never taken on trust
        begun = set()
        order = dataclasses.replace(order, earlier=0)
    with runner.progress.phase("scenarios", paths.blocks):
        job.lock.check()
        lay_out_scenarios(location, frame, fixed, paths, whole)
        _run_blocks(runner, order, begun)
        job.lock.check()
        record_paths(location, paths)
    return paths.count


def _run_blocks(runner: Runner, order: Order, begun: set[int]) -> None:
    for start in range(0, order.paths.blocks, _WAVE):
        blocks = range(start, min(start + _WAVE, order.paths.blocks))
        coefficients = runner.add(scenario_coefficients, (start,))
        runner.run(
            runner.add(scenario_block, (b,), b, coefficients, order, b in begun, place=place)
            for b, place in zip(blocks, runner.dealt(len(blocks)), strict=True)
        )


def scenario_coefficients(job: Job) -> Floats:
    if isinstance(job, ScenarioJob) and job.coefficients is not None:
        return job.coefficients
    return load_coefficients(job)[0]


def scenario_block(job: Job, block: int, coefficients: Floats, order: Order, begun: bool) -> None:
    span = order.paths.span(block)
    if not begun or any(read_rows(job.chunks, name, span) is None for name in order.names):
        _write(job, _simulated(job, block, coefficients, order), span, order.earlier)
    if order.large:
        release_memory()


def _simulated(job: Job, block: int, coefficients: Floats, order: Order) -> Scenarios:
    rng = generator(job.plan.seed, Stream.SCENARIOS, block)
    scheme = job.plan.scheme
    found, *rest = (
        scheme.scenarios(coefficients, rng, size) for size in order.paths.batches(block)
    )
    for more in rest:
        found = {name: np.concatenate([values, more[name]]) for name, values in found.items()}
    found["payoff"] += order.cost
    for name in ("value", "cash"):
        found[name][:, 0] += order.cost
    return found


def _write(job: Job, fresh: Scenarios, span: slice, earlier: int) -> None:
    """Another processor rounds differently, so the earlier paths keep their stored numbers."""
    kept = slice(span.start, min(earlier, span.stop))
    for name, values in fresh.items():
        if kept.stop > kept.start and (stored := read_rows(job.chunks, name, kept)) is not None:
            values[: len(stored)] = stored
        job.lock.check()
        write_rows(job.chunks, name, span.start, values[: span.stop - span.start])
