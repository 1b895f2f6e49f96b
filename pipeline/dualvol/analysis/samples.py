"""Sample paths of the two bounds, and where along them the gap arises."""

import xarray as xr

from dualvol.analysis.model import Model
from dualvol.problem.fields import Section
from dualvol.results.dataset import labels
from dualvol.results.width import advice, width_parts
from dualvol_engine.numerics.noise import Stream, generator

_GAP_PATHS = 32


def sample(model: Model, bound: str, paths: int) -> xr.Dataset:
    given = Section("", {"bound": bound, "paths": paths}, ("bound", "paths"))
    given.count("paths", 1, 10_000)
    scheme = model.scheme
    seed = model.seed
    if given.choice("bound", ("policy", "dual")) == "policy":
        trace = scheme.trace(model.coefficients, generator(seed, Stream.POLICY, 0, 0), paths)
    else:
        trace = scheme.trace(
            model.coefficients, generator(seed, Stream.DUAL, 0), paths, hindsight=True
        )
    return xr.Dataset(
        {
            "underlying": (("path", "date"), trace.underlying),
            "volatility": (("path", "time", "asset"), trace.controls),
        },
        {"date": scheme.times, "time": scheme.times[:-1], "asset": labels(model.assets)},
    )


def width(result: xr.Dataset) -> xr.Dataset:
    parts = width_parts(result)
    found = xr.Dataset(
        {"width": ("part", list(parts.values()))},
        {"part": labels(list(parts))},
        {"advice": advice(result)},
    )
    return found.assign(gap_by_date=result.gap_by_date) if "gap_by_date" in result else found


def gap_by_date(model: Model) -> xr.DataArray:
    """By a new search, for a result that does not have its own."""
    scheme = model.scheme
    coefficients = model.coefficients
    ceilings = scheme.residual_ceilings(coefficients, range(scheme.steps))
    rng = generator(model.seed, Stream.DUAL, 0)
    gaps = scheme.dual(coefficients, ceilings, rng, _GAP_PATHS).gaps
    return xr.DataArray(gaps / _GAP_PATHS, {"time": scheme.times[:-1]}, "time")
