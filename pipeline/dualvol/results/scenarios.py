"""Scenarios as users read them: with their labels, and with names in place of numbers."""

import itertools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from dualvol.problem.calendar import DAYS_A_YEAR
from dualvol.problem.spec import PricingSpec, Spec
from dualvol.results.dataset import labels
from dualvol_engine.schemes.scheme import Frame

_SECONDS_A_YEAR = 86_400 * DAYS_A_YEAR


def fixed_part(spec: Spec, frame: Frame, notes: Sequence[str] = ()) -> xr.Dataset:
    """What is the same on every path."""
    used = {dimension for dimensions in frame.arrays.values() for dimension in dimensions}
    coordinates = {"date": frame.times, "time": frame.times[:-1]}
    if "asset" in used:
        coordinates["asset"] = labels(spec.assets)
    if "entry" in used:
        coordinates["entry"] = labels(frame.entries)
    if "pair" in used:
        pairs = itertools.combinations(spec.assets, 2)
        coordinates["pair"] = labels([" / ".join(pair) for pair in pairs])
    fixed = xr.Dataset(frame.constants, coordinates)
    if isinstance(spec, PricingSpec) and spec.market.date is not None:
        fixed.attrs["today"] = spec.market.date.isoformat()
    return fixed.assign_attrs(notes=list(notes)) if notes else fixed


def hedge_cost(spec: Spec) -> float:
    return spec.hedge_cost if isinstance(spec, PricingSpec) else 0.0


def readable(stored: xr.Dataset) -> xr.Dataset:
    """It stays lazy."""
    found = stored
    if "today" in stored.attrs:
        seconds = np.rint(_SECONDS_A_YEAR * stored.date.values).astype("timedelta64[s]")
        found = found.assign_coords(day=("date", np.datetime64(stored.attrs["today"]) + seconds))
    if "knock_time" not in stored:
        return found
    names = np.array([*stored.asset.values, ""], dtype=str)  # never is stored as −1
    drivers = stored.knock_asset.data.astype(int).map_blocks(names.take, meta=names[:0])
    times = stored.knock_time.where(np.isfinite(stored.knock_time))
    return found.assign(knock_time=times, knock_asset=("path", drivers))
