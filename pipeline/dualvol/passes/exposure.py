"""The exposure profile of a contract with credit, on fresh paths of the policy."""

from dualvol.passes.job import Job, Runner
from dualvol.passes.regress import load_coefficients
from dualvol_engine.credit.scheme import Defaultable
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.recipe import Paths

_PATHS = Paths(8192, 1024)


def exposure(runner: Runner) -> list[Floats]:
    """Blocks of fitted values, (profile date, path)."""
    with runner.progress.phase("exposure", _PATHS.blocks):
        coefficients = runner.add(load_coefficients, (Stream.EXPOSURE.value,))
        blocks = range(_PATHS.blocks)
        return runner.run([runner.add(exposure_block, (b,), b, coefficients) for b in blocks])


def exposure_block(job: Job, block: int, coefficients: list[Floats]) -> Floats:
    scheme, rng = job.plan.scheme, generator(job.plan.seed, Stream.EXPOSURE, block)
    assert isinstance(scheme, Defaultable)
    return scheme.profile(coefficients[0], rng, _PATHS.size(block))
