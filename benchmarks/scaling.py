"""How a basket's run scales with correlations, assets and paths. Workers are started and warm."""

import functools
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import distributed

import dualvol
from benchmarks.common import Figure, basket, index, planned, timed, training_blocks, width
from dualvol.clusters.local import local_client
from dualvol.planning.plan import Plan
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.stepped import regressed


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int
    tasks: list[dict[str, Any]]
    result: Any


def worker_peak() -> int:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def measure(problem: dualvol.Problem, workers: int) -> Measured:
    with local_client(workers, processes=True) as client:
        dualvol.price(basket(3, steps=12, training_paths=8192, dual_paths=64), client)
        with distributed.get_task_stream(client) as stream:
            seconds, result = timed(dualvol.price, problem, client)
        return Measured(seconds, max(client.run(worker_peak).values()), stream.data, result)


def _bare(plan: Plan) -> None:
    """The same kernel calls as a run, in one thread."""
    blocks, scheme = training_blocks(plan), plan.scheme
    fits = [regressed(grid.scheme, [b[grid.dates[:-1]] for b in blocks]) for grid in plan.grids]
    for block in range(plan.policy.blocks):
        for at, grid in enumerate(plan.grids):
            rng = generator(plan.seed, Stream.POLICY, at, block)
            grid.scheme.policy(fits[at], rng, plan.policy.size(block) * plan.repeats[at])
        if plan.substeps > 1:
            halved = plan.grids[1].scheme, fits[1]
            scheme.finer_policy(fits[0], halved, plan.substeps, rng, plan.policy.size(block))
    for block in range(plan.dual.blocks):
        rng = generator(plan.seed, Stream.DUAL, block)
        scheme.dual(fits[0], None, rng, plan.dual.size(block), plan.audited)


@functools.cache
def dense_index() -> Measured:
    return measure(index(500), 2)


def scaling() -> Iterator[Figure]:
    dense, flat = dense_index(), measure(index(500, "flat"), 2)
    ratio, wide = dense.seconds / flat.seconds, width(dense.result.interval.values)
    yield Figure(
        "500 assets, dense",
        f"{dense.seconds:.0f} s, {wide:.2%} wide",
        f"{flat.seconds:.0f} s: one correlation for every pair",
        f"{ratio:.2f}× the time",
    )

    few, many = (measure(index(assets, "factors"), 2) for assets in (500, 2000))
    ratio, wide = many.seconds / few.seconds, width(many.result.interval.values)
    yield Figure(
        "2,000 assets with 20 factors",
        f"{many.seconds:.0f} s, {wide:.2%} wide, {many.peak_bytes / 1e9:.2f} GB a worker",
        f"{few.seconds:.0f} s: 500 such assets",
        f"{ratio:.1f}× the time",
    )


def overheads() -> Iterator[Figure]:
    one, two = (measure(basket(100), workers) for workers in (1, 2))
    _bare(planned(basket(3, steps=12, training_paths=256, policy_paths=16, dual_paths=16)))
    bare = timed(_bare, planned(basket(100)))[0]
    over, baseline = one.seconds / bare - 1, f"{bare:.1f} s: the bare kernels"
    what = "scheduler and store, one worker"
    yield Figure(what, f"{one.seconds:.1f} s", baseline, f"{over:.0%} overhead")

    more = measure(basket(100, training_paths=10 * two.result.training_paths), 2)
    ratio, growth = more.seconds / two.seconds, more.peak_bytes / two.peak_bytes
    yield Figure(
        "10 times the training paths",
        f"{more.seconds:.1f} s, {more.peak_bytes / 1e9:.2f} GB a worker",
        f"{two.seconds:.1f} s, {two.peak_bytes / 1e9:.2f} GB: the default",
        f"{ratio:.1f}× the time, {growth:.2f}× the memory",
    )
