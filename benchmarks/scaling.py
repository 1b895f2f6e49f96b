"""How a basket's run scales with workers, assets and paths. Workers are started and warm."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import distributed

import dualvol
from benchmarks.common import Figure, basket, planned, regress, timed, training_blocks
from benchmarks.projection import project
from dualvol.clusters.local import local_client
from dualvol.plan import Plan
from dualvol_engine.numerics.noise import Stream, generator


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_bytes: int
    tasks: list[dict[str, Any]]
    result: Any


def _peak_bytes() -> int:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _measure(problem: dualvol.Problem, workers: int) -> Measured:
    with local_client(workers, processes=True) as client:
        dualvol.price(basket(3, steps=12, training_paths=8192, dual_paths=64), client)
        with distributed.get_task_stream(client) as stream:
            seconds, result = timed(dualvol.price, problem, client)
        return Measured(seconds, max(client.run(_peak_bytes).values()), stream.data, result)


def _bare(plan: Plan) -> None:
    """The same kernel calls as a run, in one thread."""
    blocks, scheme = training_blocks(plan), plan.scheme
    fits = [regress(grid.scheme, blocks, grid.dates) for grid in plan.grids]
    for block in range(plan.policy.blocks):
        for index, grid in enumerate(plan.grids):
            rng = generator(plan.seed, Stream.POLICY, index, block)
            grid.scheme.policy(fits[index], rng, plan.policy.size(block))
    for block in range(plan.dual.blocks):
        rng = generator(plan.seed, Stream.DUAL, block)
        scheme.dual(fits[0], None, rng, plan.dual.size(block), plan.audited)


def scaling() -> Iterator[Figure | str]:
    one, two = (_measure(basket(100), workers) for workers in (1, 2))
    ratio = one.seconds / two.seconds
    ours, baseline = f"{two.seconds:.1f} s", f"{one.seconds:.1f} s: one worker"
    yield Figure(
        "two workers, 100 assets", ours, baseline, f"{ratio:.2f}× faster", "1.7×", ratio >= 1.7
    )

    _bare(planned(basket(3, steps=12, training_paths=256, policy_paths=16, dual_paths=16)))
    bare = timed(_bare, planned(basket(100)))[0]
    over, baseline = one.seconds / bare - 1, f"{bare:.1f} s: the bare kernels"
    what = "scheduler and store, one worker"
    yield Figure(
        what, f"{one.seconds:.1f} s", baseline, f"{over:.0%} overhead", "under 25%", over < 0.25
    )

    more = _measure(basket(100, training_paths=10 * two.result.training_paths), 2)
    ratio, growth = more.seconds / two.seconds, more.peak_bytes / two.peak_bytes
    yield Figure(
        "10 times the training paths",
        f"{more.seconds:.1f} s, {more.peak_bytes / 1e9:.2f} GB a worker",
        f"{two.seconds:.1f} s, {two.peak_bytes / 1e9:.2f} GB: the default",
        f"{ratio:.1f}× the time, {growth:.2f}× the memory",
        "11×; 1.2×, under 1.5 GB",
        ratio <= 11 and abs(growth - 1) <= 0.2 and more.peak_bytes < 1.5e9,
    )

    large = _measure(basket(1000), 2)
    ratio, baseline = large.seconds / two.seconds, f"{two.seconds:.1f} s: 100 assets"
    yield Figure(
        "1,000 assets",
        f"{large.seconds:.0f} s",
        baseline,
        f"{ratio:.1f}× the time",
        "at most 12",
        ratio <= 12,
    )
    yield from project(planned(basket(1000)), large.tasks, large.result, workers=2)
