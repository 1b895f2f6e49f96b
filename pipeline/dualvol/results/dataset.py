"""The result of a run, as a dataset in prices: the sign of a bid is restored here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dualvol.passes.bounds import DualOutcome, PolicyOutcome
from dualvol.plan import Plan
from dualvol_engine.model.time_grid import time_step_allowance
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.pde.solve import Solution

STANDARD_ERRORS = 3
_ROUNDING = 1e-12  # relative: lets an interval with no other width hold its exact price


def mean_and_error(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def result_dataset(
    plan: Plan,
    policy: PolicyOutcome,
    dual: DualOutcome,
    residuals: Floats,
    seconds: dict[str, float],
) -> xr.Dataset:
    sign, scheme = plan.sign, plan.scheme
    means, errors = zip(*map(mean_and_error, policy.values), strict=True)
    allowance = time_step_allowance(means, errors) if len(means) > 1 else 0.0
    attained, (ceiling, ceiling_error) = means[0], mean_and_error(dual.values)
    rounding = _ROUNDING * max(abs(attained), abs(ceiling))
    low = attained - STANDARD_ERRORS * errors[0] - rounding
    low -= allowance * scheme.grid_errs_both_ways
    high = ceiling + STANDARD_ERRORS * ceiling_error + allowance + rounding
    lower, upper = [(sign * attained, errors[0]), (sign * ceiling, ceiling_error)][::sign]
    gains = dual.search_gains
    variables = {
        "lower": lower[0],
        "lower_stderr": lower[1],
        "upper": upper[0],
        "upper_stderr": upper[1],
        "time_step_allowance": allowance,
        "interval": ("end", [sign * low, sign * high][::sign]),
        "regression": sign * policy.valuation.value,
        "delta": ("asset", sign * policy.valuation.delta),
        "search_gain": gains.mean() if len(gains) else np.nan,
        "policy_values": ("policy_path", sign * policy.values[0]),
        "dual_values": ("dual_path", sign * dual.values),
        "grid_value": ("grid_steps", sign * np.array(means)),
        "grid_stderr": ("grid_steps", np.array(errors)),
        "regression_residual": ("time", residuals),
        "seconds": ("phase", list(seconds.values())),
    }
    coordinates = {
        "end": labels(["low", "high"]),
        "phase": labels(list(seconds)),
        "grid_steps": [grid.scheme.steps for grid in plan.grids],
        "time": scheme.times[:-1],
    }
    run = {"search": scheme.search, "steps": scheme.steps}
    more = {"training_paths": plan.training.count, "notes": list(scheme.notes)}
    return xr.Dataset(variables, coordinates, run | more)


def pde_dataset(solution: Solution, sign: int, seconds: float) -> xr.Dataset:
    value = sign * solution.value
    variables = {
        **dict.fromkeys(["lower", "upper", "regression"], value),
        **dict.fromkeys(["lower_stderr", "upper_stderr", "time_step_allowance"], 0.0),
        "error_estimate": solution.error,
        "interval": ("end", [value - solution.error, value + solution.error]),
        "delta": ("asset", sign * solution.delta),
        "search_gain": np.nan,
        "seconds": ("phase", [seconds]),
    }
    note = "Finite differences give no bounds: the interval is the value +/- an estimated error."
    attributes = {"search": "global", "steps": solution.steps, "notes": [note]}
    return xr.Dataset(
        variables, {"end": labels(["low", "high"]), "phase": labels(["pde"])}, attributes
    )


def controls_dataset(plan: Plan, policy: PolicyOutcome) -> xr.Dataset:
    """The first few paths of the policy pass."""
    times = plan.scheme.times
    return xr.Dataset(
        {
            "underlying": (("path", "date"), policy.trace.underlying),
            "control": (("path", "time", "component"), policy.trace.controls),
        },
        {"date": times, "time": times[:-1]},
    )


def labels(names: Sequence[str]) -> Any:
    """Text for a coordinate, in the variable-length type that zarr's format specifies."""
    return np.array(names, dtype=object)
