"""The result of a run, as a dataset in prices: the sign of a bid is restored here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from dualvol.passes.bounds import PolicyOutcome
from dualvol.planning.plan import Plan
from dualvol_engine.duals.dual import Maxima
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.reference.pde.solve import Solution
from dualvol_engine.schemes.allowance import (
    Allowance,
    american_allowance,
    bridge_allowance,
    recovery,
    regret_allowance,
    time_step_allowance,
)

STANDARD_ERRORS = 3
NO_CONVERGENCE = (
    "The coarser grids do not show convergence: the last doubling of the steps gained more than "
    "the one before. So the time-step allowance is only a cautious guess. Raise solver.steps."
)
CROSSED = (
    "The dual's bound is on the wrong side of the policy's, by far more than their errors. "
    "Rare paths may have made those too small, so the interval spans both bounds. Raise "
    "solver.policy_paths and solver.dual_paths."
)
_BEYOND_CHANCE = 4.0  # times the sum of the two standard errors
_ROUNDING = 1e-12  # relative: lets an interval with no other width hold its exact price


def mean_and_error(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def result_dataset(
    plan: Plan,
    policy: PolicyOutcome,
    blocks: list[Maxima],
    residuals: Floats,
    seconds: dict[str, float],
) -> xr.Dataset:
    sign = plan.sign
    scheme = plan.scheme
    dual = Maxima.joined(blocks)
    held = policy.values[: len(plan.grids)]
    means, errors = zip(*map(mean_and_error, held), strict=True)
    ceiling, ceiling_error = mean_and_error(dual.values)
    estimate = _time_step(plan, policy, means, errors, gap=ceiling - means[0])
    recovered = recovery(policy.values, plan.substeps, scheme.whole_share)
    followed = policy.values[-1 if recovered else plan.held_row]
    correction = recovered.correction if recovered else 0.0
    allowance = recovered.allowance if recovered else estimate.size
    allowance, other_side = _by_side(plan, policy, means, allowance)
    attained, error = mean_and_error(followed)
    unsearched = _search_allowance(blocks)
    rounding = _ROUNDING * max(abs(attained), abs(ceiling))
    low = attained - STANDARD_ERRORS * error - other_side - rounding
    high = (
        ceiling + correction + STANDARD_ERRORS * ceiling_error + unsearched + allowance + rounding
    )
    notes = [*scheme.notes, *([] if estimate.converges else [NO_CONVERGENCE])]
    excess = means[0] - ceiling - rounding
    crossing = _crossing_allowance(excess, errors[0], ceiling_error)
    low = low - crossing
    high = high + crossing
    if excess > _BEYOND_CHANCE * (errors[0] + ceiling_error):
        notes.append(CROSSED)
    lower, upper = [(sign * attained, error), (sign * (ceiling + correction), ceiling_error)][
        ::sign
    ]
    gain, gain_error = mean_and_error(dual.gains) if len(dual.gains) else (np.nan, np.nan)
    variables = {
        "lower": lower[0],
        "lower_stderr": lower[1],
        "upper": upper[0],
        "upper_stderr": upper[1],
        "time_step_allowance": allowance,
        "time_step_correction": correction,
        "policy_allowance": other_side,
        "interval": ("end", [sign * low, sign * high][::sign]),
        "regression": sign * policy.summary.valuation.value,
        "delta": ("asset", sign * policy.summary.valuation.delta),
        "search_gain": gain,
        "search_gain_stderr": gain_error,
        "search_allowance": unsearched,
        "fence_cost": policy.summary.fence_cost,
        "crossing_allowance": crossing,
        "policy_values": ("policy_path", sign * followed),
        "dual_values": ("dual_path", sign * (dual.values + correction)),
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
    if scheme.is_game:
        variables["opposed_value"] = sign * float(policy.values[plan.held_row].mean())
    if len(dual.gaps):
        variables["gap_by_date"] = "time", dual.gaps / len(dual.values)
    if policy.bands is not None:
        low_end, high_end, value = policy.bands[0]
        error = policy.bands[1, 2]
        by_asset = {"vega_min": sign * low_end + 0.0, "vega_max": sign * high_end + 0.0}
        by_asset |= {"band_value": value, "band_value_stderr": error}
        variables |= {name: ("asset", each) for name, each in by_asset.items()}
    attributes = {
        "search": scheme.search,
        "steps": scheme.steps,
        "substeps": plan.substeps if recovered else 1,
        "training_paths": plan.training.count,
        "audited_paths": len(dual.gains),
        "grids_converge": bool(estimate.converges),
        "gap_settings": _gap_settings(plan),
        "notes": notes,
    }
    return xr.Dataset(variables, coordinates, attributes)


def _crossing_allowance(excess: float, policy_error: float, dual_error: float) -> float:
    """What each end moves out by, given the policy's excess over the dual, which can only be error.

    If it is more than their standard errors, one of those is too small, and nothing says which. So
    each end then starts from the other bound, with at least the larger error.
    """
    if excess <= policy_error + dual_error:
        return 0.0
    return excess + STANDARD_ERRORS * abs(policy_error - dual_error)


def _time_step(
    plan: Plan, policy: PolicyOutcome, means: Sequence[float], errors: Sequence[float], gap: float
) -> Allowance:
    summary = policy.summary
    both_ways = plan.scheme.grid_errs_both_ways
    found = Allowance(0.0)
    if summary.exercise:
        holders = [plan.sign * each for each in means]
        early = summary.exercised_early
        found = american_allowance(holders, errors, summary.exercise, early, gap, both_ways)
    elif len(means) > 1 and plan.scheme.only_the_bridge_errs:
        found = bridge_allowance(means, errors)
    elif len(means) > 1:
        found = time_step_allowance(means, errors, both_ways, gap)
    return found


def _by_side(
    plan: Plan, policy: PolicyOutcome, means: Sequence[float], net: float
) -> tuple[float, float]:
    """The allowances beyond the dual and beyond the policy, given that for the grids' net change.

    In a game both players lose to the grid, and their losses can cancel in that change. So each
    side gets at least the model's loss. That is all of the dual's, if the opponent loses more.
    """
    both_ways = plan.scheme.grid_errs_both_ways
    if not plan.loss_per_regret:
        return net, net * both_ways
    own = regret_allowance(*mean_and_error(policy.values[-1]), plan.loss_per_regret).size
    falls = len(means) > 1 and means[1] - means[0] > own
    return own if falls else max(own, net), max(own, net) * both_ways


def _search_allowance(blocks: list[Maxima]) -> float:
    """The audit's mean gain, and what its sampling error adds to the dual's."""
    dual = Maxima.joined(blocks)
    if not len(dual.gains):
        return 0.0
    gains = np.hstack(
        [np.pad(each.gains, (0, len(each.values) - len(each.gains))) for each in blocks]
    )
    audited = dual.values + gains * len(dual.values) / len(dual.gains)  # its mean has the gain
    more = mean_and_error(audited)[1] - mean_and_error(dual.values)[1]
    return float(dual.gains.mean() + STANDARD_ERRORS * max(more, 0.0))


def _gap_settings(plan: Plan) -> list[str]:
    """Those that enrich the basis or, if there are none, fit it better."""
    sizes = {"degree": plan.degree, "knots": plan.knots}
    return [name for name, size in sizes.items() if size] or ["training_paths"]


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
            "underlying": (("path", "date"), policy.summary.trace.underlying),
            "control": (("path", "time", "component"), policy.summary.trace.controls),
        },
        {"date": times, "time": times[:-1]},
    )


def labels(names: Sequence[str]) -> Any:
    """Text for a coordinate, in the variable-length type that zarr's format specifies."""
    return np.array(names, dtype=object)
