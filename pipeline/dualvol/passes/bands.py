"""What each asset's band is worth, on fresh paths of the coarsest grid's policy."""

import numpy as np

from dualvol.passes.job import Job
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.bands import band_sensitivities
from dualvol_engine.schemes.trade_scheme import TradeScheme

_PATHS, _FEWEST_PATHS = 512, 64
_ASSET_PATHS = 2**15  # a broad basket's paths are dear, and differ little


def policy_bands(job: Job, coefficients: list[Floats]) -> Floats | None:
    """(mean and standard error, figure, asset)."""
    scheme = job.plan.grids[-1].scheme
    if not isinstance(scheme, TradeScheme) or scheme.passive:
        return None
    paths = max(min(_PATHS, _ASSET_PATHS // len(scheme.spot)), _FEWEST_PATHS)
    if not scheme.dynamics.holds_corners and len(scheme.spot) > 3:  # each asset takes a cubature
        paths = _FEWEST_PATHS
    rng = generator(job.plan.seed, Stream.BANDS)
    found = band_sensitivities(scheme, coefficients[-1], rng, paths)
    return np.array([found.mean(axis=1), found.std(axis=1, ddof=1) / np.sqrt(paths)])
