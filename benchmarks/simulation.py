"""Many workers, simulated: the real graph on a real scheduler, with kernels that only sleep.

They sleep for as long as they took on the dense index of 500 assets.
"""

import collections
import dataclasses
import math
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from dask.utils import key_split

from benchmarks.common import index, planned, timed
from benchmarks.scaling import dense_index
from benchmarks.sleepers import NoChunks, Seconds, Sleeper, many_workers
from dualvol.passes.bounds import bounds
from dualvol.passes.groups import groups_for
from dualvol.passes.job import Job
from dualvol.passes.on_cluster import ClusterRunner
from dualvol.passes.progress import Progress
from dualvol.passes.regress import regress
from dualvol.passes.simulate import simulate
from dualvol.planning.plan import Grid, Plan
from dualvol.store.layout import claim
from dualvol.store.location import Location

# Workers, and the multiples of the default training paths and of the other two passes' paths.
_RUNS = (16, 1, 1), (16, 6, 6), (64, 25, 25), (256, 100, 100), (256, 1, 100)
_PROJECTED = 1000


def _fit_seconds(plan: Plan) -> float:
    """Timed apart, as a task may hold the equations and the fits of many dates."""
    scheme, date = plan.scheme, plan.scheme.steps - 1
    states = scheme.simulate(np.random.default_rng(0), plan.training.block)[date]
    equations = scheme.normal_equations(date, states, None)
    return min(timed(scheme.fit, date, equations, None)[0] for _ in range(3))


def measured_seconds(plan: Plan, tasks: list[dict[str, Any]]) -> Seconds:
    totals, dates = collections.Counter(), sum(grid.scheme.steps for grid in plan.grids)
    for task in tasks:
        spans = (each for each in task["startstops"] if each["action"] == "compute")
        totals[key_split(task["key"])] += sum(each["stop"] - each["start"] for each in spans)
    regressing = sum(seconds for name, seconds in totals.items() if name.startswith("regress_"))
    fit = _fit_seconds(plan)
    return Seconds(
        totals["simulate_block"] / plan.training.blocks,
        (regressing / dates - fit) / plan.training.blocks,
        fit,
        totals["policy_block"] / plan.policy.blocks / dates,
        totals["dual_block"] / plan.dual.blocks,
    )


def sleeping(plan: Plan, seconds: Seconds, training: int, others: int) -> Plan:
    """The held policies sleep for the finer one too."""
    sizes = {
        name: dataclasses.replace(paths, count=paths.count * multiple)
        for name, multiple in (("training", training), ("policy", others), ("dual", others))
        for paths in [getattr(plan, name)]
    }
    grids = tuple(Grid(Sleeper(each.scheme.steps, seconds), each.dates) for each in plan.grids)
    return dataclasses.replace(plan, grids=grids, band_paths=0, substeps=1, **sizes)


def _work(plan: Plan, seconds: Seconds) -> tuple[float, float, float]:
    """Of simulating, regressing and the two bounds, on one worker with no scheduler."""
    dates, blocks = sum(grid.scheme.steps for grid in plan.grids), plan.training.blocks
    bounding = plan.policy.blocks * dates * seconds.policy + plan.dual.blocks * seconds.dual
    return blocks * seconds.simulate, dates * (blocks * seconds.equations + seconds.fit), bounding


def passes(plan: Plan, workers: int) -> list[float]:
    """The seconds that each takes."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        many_workers(workers, scratch) as client,
        claim(Location(f"{scratch}/run"), None, {"solver": {"seed": 0}}) as lock,
    ):
        job = Job(plan, NoChunks(plan.scheme.steps), lock)
        runner = ClusterRunner(client, 60, job, Progress(False), threading.Event())
        return [timed(each, runner)[0] for each in (simulate, regress, bounds)]


def simulation() -> Iterator[str]:
    real = planned(index(500))
    seconds = measured_seconds(real, dense_index().tasks)
    yield from ["", f"Seconds slept: {seconds}", ""]
    sizes = "| workers | training paths | other paths | regressing "
    yield sizes + "| simulate | regress | bounds | efficiency |"
    yield "|---" * 8 + "|"

    def row(workers: int, multiples: list[int], times: list[float], remark: str = "") -> str:
        plan = sleeping(real, seconds, *multiples)
        cells = [f"{workers:,}{remark}", *(f"{each}×" for each in multiples)]
        busy = min(2 * len(plan.teams), workers) or len(groups_for(plan, workers))
        cells += [str(busy), *(f"{each:.1f} s" for each in times)]
        return f"| {' | '.join(cells)} | {sum(_work(plan, seconds)) / workers / sum(times):.0%} |"

    found = {}
    for workers, *multiples in _RUNS:
        times = found[workers, *multiples] = passes(sleeping(real, seconds, *multiples), workers)
        yield row(workers, multiples, times)

    # Each pass keeps its measured overhead, and its sleep shrinks to whole rounds of its tasks.
    for workers, *multiples in _RUNS[-2:]:
        times, plan = found[workers, *multiples], sleeping(real, seconds, *multiples)

        def ideal(count: int, plan: Plan = plan) -> tuple[float, float, float]:
            teams = 2 * len(plan.teams)  # without them, the regression takes no more workers
            regressing = teams and _work(plan, seconds)[1] / min(teams, count)
            searching = math.ceil(plan.dual.blocks / count) * seconds.dual
            simulating = math.ceil(plan.training.blocks / count) * seconds.simulate
            return simulating, regressing, max(searching, _work(plan, seconds)[2] / count)

        parts = zip(times, ideal(workers), ideal(_PROJECTED), strict=True)
        yield row(_PROJECTED, multiples, [t - now + then for t, now, then in parts], ", projected")
