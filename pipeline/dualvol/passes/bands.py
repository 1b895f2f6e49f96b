"""What each asset's band is worth, on fresh paths of the coarsest grid's policy."""

import numpy as np

from dualvol.passes.job import Job
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator


def policy_bands(job: Job, coefficients: list[Floats]) -> Floats | None:
    """(mean and standard error, figure, asset)."""
    paths = job.plan.band_paths
    if not paths:
        return None
    rng = generator(job.plan.seed, Stream.BANDS)
    found = job.plan.grids[-1].scheme.band_sensitivities(coefficients[-1], rng, paths)
    return np.array([found.mean(axis=1), found.std(axis=1, ddof=1) / np.sqrt(paths)])
