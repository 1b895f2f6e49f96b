"""What an interval's width is made of, and which setting narrows each part."""

import json

import xarray as xr

from dualvol.results.dataset import STANDARD_ERRORS

# part: (what it is called, what to raise). With no setting, it is those of the run's basis.
PARTS = {
    "policy_sampling": ("the policy's sampling error", "policy_paths"),
    "dual_sampling": ("the dual's sampling error", "dual_paths"),
    "duality_gap": ("the duality gap", None),
    "hedges": ("what the mixture of policies falls short by", "policy_paths"),
    "search": ("what the audit adds to the search", None),
    "range": ("what the payoff's range cuts off", None),
    "time_step": ("the time-step allowance", "steps"),
}


def width_parts(result: xr.Dataset) -> dict[str, float]:
    """They add up to the width. Sampling noise can make the gap negative."""
    dual = result.attrs["dual_gives"]
    policy = "lower" if dual == "upper" else "upper"
    parts = {
        "policy_sampling": STANDARD_ERRORS * float(result[f"{policy}_stderr"]),
        "dual_sampling": STANDARD_ERRORS * float(result[f"{dual}_stderr"]),
        "duality_gap": duality_gap(result),
        "search": float(result.get("search_allowance", 0.0)),
    }
    parts["dual_sampling"] += 2 * float(result.get("crossing_allowance", 0.0))
    if "range_cut" in result:
        parts["range"] = -float(result.range_cut)
    if "hedge_gap" in result:
        parts["hedges"] = float(result.hedge_gap)
    low, high = result.interval.values
    return parts | {"time_step": max(float(high - low) - sum(parts.values()), 0.0)}


def duality_gap(result: xr.Dataset) -> float:
    """On the grid: the dual without its correction, against the policy that holds its control."""
    if "trade" in result.coords:  # a book's parts have their own grids
        return float(result.upper - result.lower)
    if "grid_value" not in result:
        return 0.0
    dual = result.attrs["dual_gives"]
    sign = 1 if dual == "upper" else -1
    held = result.get("opposed_value", result.grid_value[0])
    return float(sign * (result[dual] - held) - result.get("time_step_correction", 0.0))


def dominant_part(parts: dict[str, float]) -> str:
    return max(parts, key=lambda name: parts[name])


def advice(result: xr.Dataset) -> str:
    if parts := json.loads(result.attrs.get("parts", "[]")):
        widest = max(parts, key=lambda part: part["interval"][1] - part["interval"][0])
        return (
            f"The widest part of the book is that with {widest['trades'][0]!r}. {widest['advice']}"
        )
    name, setting = PARTS[dominant_part(width_parts(result))]
    settings = [setting] if setting else result.attrs.get("gap_settings", ["degree", "knots"])
    raised = " and ".join(f"solver.{each}" for each in settings)
    return f"The largest part of the width is {name}: to narrow it, raise {raised}."
