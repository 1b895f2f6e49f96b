"""What credit adds to a result: the CVA and the exposure profile."""

import numpy as np
import xarray as xr

from dualvol_engine.numerics.arrays import Floats

_PEAK_QUANTILE = 0.975


def with_cva(risky: xr.Dataset, riskless: xr.Dataset) -> xr.Dataset:
    """The CVA's interval holds it whenever both prices' intervals hold theirs."""
    ends = riskless.interval.values - risky.interval.values[::-1]
    values = [(each.lower + each.upper).item() / 2 for each in (riskless, risky)]
    return risky.assign(
        cva=values[0] - values[1],
        cva_interval=("end", ends),
        riskless_interval=riskless.interval,
    )


def with_exposure(result: xr.Dataset, times: Floats, values: Floats) -> xr.Dataset:
    """`values` is the holder's risky value in today's money, (time, path)."""
    owed = np.maximum(values, 0)
    profile = {
        "expected_exposure": owed.mean(axis=1),
        "expected_exposure_stderr": owed.std(axis=1, ddof=1) / np.sqrt(owed.shape[1]),
        "expected_negative_exposure": np.minimum(values, 0).mean(axis=1),
        "peak_exposure": np.quantile(owed, _PEAK_QUANTILE, axis=1),
    }
    variables = {name: ("exposure_time", each) for name, each in profile.items()}
    return result.assign(variables).assign_coords(exposure_time=times)
