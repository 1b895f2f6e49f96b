"""When and how a note ends, on fresh paths of the policy."""

import numpy as np

from dualvol.passes.job import Job
from dualvol.passes.regress import load_coefficients
from dualvol.passes.runner import Runner
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.recipe import Paths
from dualvol_engine.schemes.scheme import Endings

_PER_POLICY_PATH = 4  # these have no control variate, and most end early


def _paths(job: Job) -> Paths:
    policy = job.plan.policy
    return Paths(_PER_POLICY_PATH * policy.count, _PER_POLICY_PATH * policy.block)


def sample_endings(runner: Runner) -> tuple[Floats, Floats]:
    """Each path's last time, and its running state then."""
    blocks = _paths(runner.job).blocks
    with runner.progress.phase("endings", blocks):
        coefficients = runner.add(load_coefficients, (Stream.ENDINGS.value,))
        tasks = [runner.add(endings_block, (b,), b, coefficients) for b in range(blocks)]
        dates, states = zip(*runner.run(tasks), strict=True)
    return runner.job.plan.scheme.times[np.hstack(dates)], np.vstack(states)


def endings_block(job: Job, block: int, coefficients: list[Floats]) -> Endings:
    scheme = job.plan.scheme
    rng = generator(job.plan.seed, Stream.ENDINGS, block)
    return scheme.endings(coefficients[0], rng, _paths(job).size(block))
