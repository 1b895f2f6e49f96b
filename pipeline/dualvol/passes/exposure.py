"""The exposure profile of a contract with credit, on fresh paths of the policy."""

import numpy as np

from dualvol.passes.job import Job
from dualvol.passes.regress import load_coefficients
from dualvol.passes.runner import Runner
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.recipe import Paths

_DATES = 33
_PATHS = Paths(8192, 1024)


def exposure(runner: Runner) -> tuple[Floats, Floats]:
    """Some of the grid's times, and the fitted values at them: (time, path)."""
    times = runner.job.plan.scheme.times
    dates = np.unique(np.linspace(0, len(times) - 1, _DATES).astype(np.int64))
    with runner.progress.phase("exposure", _PATHS.blocks):
        coefficients = runner.add(load_coefficients, (Stream.EXPOSURE.value,))
        tasks = [
            runner.add(exposure_block, (b,), b, dates, coefficients) for b in range(_PATHS.blocks)
        ]
        return times[dates], np.hstack(runner.run(tasks))


def exposure_block(job: Job, block: int, dates: Ints, coefficients: list[Floats]) -> Floats:
    scheme = job.plan.scheme
    rng = generator(job.plan.seed, Stream.EXPOSURE, block)
    return scheme.exposure(coefficients[0], rng, _PATHS.size(block), dates)
