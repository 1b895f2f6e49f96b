"""What an autocallable adds to a result: its chances of ending on each date, and of knock-in."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from dualvol_engine.contracts.autocall import KNOCKED_IN
from dualvol_engine.numerics.arrays import Floats


def with_endings(
    result: xr.Dataset, dates: Sequence[float], times: Floats, states: Floats
) -> xr.Dataset:
    """`times` and `states` are each path's last."""
    last = np.abs(times[:, None] - dates).argmin(axis=1)
    ending = np.bincount(last, minlength=len(dates)) / len(last)
    knock_in = states[:, KNOCKED_IN].mean()
    return result.assign(
        ending_probability=("call_time", ending),
        ending_probability_stderr=("call_time", np.sqrt(ending * (1 - ending) / len(last))),
        knock_in_probability=knock_in,
        knock_in_probability_stderr=np.sqrt(knock_in * (1 - knock_in) / len(last)),
    ).assign_coords(call_time=list(dates))
