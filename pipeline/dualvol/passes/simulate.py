"""Pass 1: training paths, one shard of the store per block."""

import dataclasses

import numpy as np

from dualvol.errors import RunError
from dualvol.monitoring.passes import Cost
from dualvol.passes.allocator import release_memory
from dualvol.passes.groups import dates_held, groups_for, splits_by_grid
from dualvol.passes.job import Job
from dualvol.passes.runner import Runner
from dualvol.planning.plan import Plan
from dualvol.store.chunks import STATES
from dualvol.store.layout import SEGMENT
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator

_WORTH_RELEASING = 2**24  # bytes


def simulate(runner: Runner) -> None:
    job = runner.job
    paths = {"policy": job.plan.policy.count, "dual": job.plan.dual.count}
    runner.progress.track.expect(_costs(job.plan), paths)
    blocks = sorted(set(range(job.plan.training.blocks)) - job.chunks.finished_paths())
    places = runner.places()
    groups = groups_for(job.plan, places)
    # Blocks stay where they are made, if the regression will use as many workers as this can.
    homes = {block: at for at, group in enumerate(groups) for block in group}
    from_store = job.plan.teams or (runner.apart and splits_by_grid(job.plan, places))
    if from_store or len(groups) < min(places, job.plan.training.blocks):
        pairs = zip(blocks, runner.dealt(len(blocks)), strict=True)
        tasks = [runner.add(simulate_block, (b,), b, 0, place=place) for b, place in pairs]
    else:
        held = dates_held(job.plan, groups[-1])
        tasks = [runner.add(simulate_block, (b,), b, held, place=homes[b]) for b in blocks]
    with runner.progress.phase("simulate", len(blocks)):
        runner.run(tasks)


def _costs(plan: Plan) -> dict[str, Cost]:
    """Of this pass and the three that follow it, for the time left."""
    without_dual = dataclasses.replace(plan, dual=dataclasses.replace(plan.dual, count=0)).work
    crew = len(groups_for(plan, plan.training.blocks))
    return {
        "simulate": Cost(plan.training.blocks),
        "regress": Cost(plan.scheme.steps, plan.regression_work, step=SEGMENT, crew=crew),
        "dual": Cost(plan.dual.blocks, plan.work - without_dual),
        "policy": Cost(plan.policy.blocks + 2, without_dual - plan.regression_work),
    }


def fresh_states(job: Job, block: int) -> Floats:
    rng = generator(job.plan.seed, Stream.TRAINING, block)
    states = job.plan.scheme.simulate(rng, job.plan.training.size(block))
    return states.astype(job.plan.path_dtype, copy=False)


def simulate_block(job: Job, block: int, held: int) -> None:
    """It keeps the last `held` dates in memory. If that is all, a temporary store needs none."""
    states = fresh_states(job, block)
    first = max(len(states) - held, 0)
    size = states.nbytes
    is_held = job.held.put(block, first, states[first:].copy() if first else states)
    if job.kept or first or not is_held:
        job.write(STATES, job.plan.training.span(block).start, states)
    del states
    if size > _WORTH_RELEASING:
        release_memory()


def read_states(job: Job, date: int, block: int, held: int = 1) -> Floats:
    """One date of one block, simulated again if it is missing or corrupt.

    If it has to read the store, it reads `held` dates for later.
    """
    if (found := job.held.take(block, date)) is not None:
        return np.asarray(found, dtype=float)
    first = max(date + 1 - held, 0) if held * job.plan.block_date_bytes <= job.held.room() else date
    index = slice(first, date + 1), job.plan.training.span(block)
    states = job.chunks.read(STATES, index)
    if states is None:
        simulate_block(job, block, 0)
        states = job.chunks.read(STATES, index)
    if states is None:
        raise RunError(f"block {block} of the training paths cannot be read back from the store")
    job.held.put(block, first, states[:-1])
    return np.asarray(states[-1], dtype=float)
