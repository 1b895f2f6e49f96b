"""Pass 1: training paths, one shard of the store per block."""

from dualvol.errors import RunError
from dualvol.passes.allocator import release_memory
from dualvol.passes.job import Job
from dualvol.passes.runner import Runner
from dualvol.store.chunks import STATES
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator


def simulate(runner: Runner) -> None:
    job = runner.job
    blocks = sorted(set(range(job.plan.training.blocks)) - job.chunks.finished_paths())
    with runner.progress.phase("simulate", len(blocks)):
        runner.run([runner.add(simulate_block, (block,), block) for block in blocks])


def fresh_states(job: Job, block: int) -> Floats:
    rng = generator(job.plan.seed, Stream.TRAINING, block)
    states = job.plan.scheme.simulate(rng, job.plan.training.size(block))
    return states.astype(job.plan.path_dtype, copy=False)


def simulate_block(job: Job, block: int) -> None:
    job.write(STATES, job.plan.training.span(block).start, fresh_states(job, block))
    release_memory()


def read_states(job: Job, date: int, block: int) -> Floats:
    """One date of one block, simulated again if it is missing or corrupt."""
    index = date, job.plan.training.span(block)
    states = job.chunks.read(STATES, index)
    if states is None:
        simulate_block(job, block)
        states = job.chunks.read(STATES, index)
    if states is None:
        raise RunError(f"block {block} of the training paths cannot be read back from the store")
    return states
