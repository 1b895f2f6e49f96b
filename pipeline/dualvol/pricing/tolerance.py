"""Spends steps and paths where the width is, until a tolerance is met or a budget is spent.

The budget counts work and not seconds, so the rounds, and the numbers, are the same on any cluster.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from dualvol.planning.plan import Plan
from dualvol.problem.solver import SolverSpec
from dualvol.results.width import advice, dominant_part, width_parts

_DEFAULT_BUDGET = 20.0
_AIM = 0.85  # of the tolerance, so that one more round usually suffices
_WORTH_RAISING = 0.15  # of the width
_LARGEST_GAIN = 4.0  # asked of one round
_MOST_STEPS = 100_000
_MOST_KNOTS = 4096
_MOST_DEGREE = 5


@dataclass(frozen=True)
class Sizes:
    steps: int
    knots: int | None
    degree: int | None
    training_paths: int
    policy_paths: int
    dual_paths: int

    @property
    def regression(self) -> str:
        """Rounds with the same one share a store, and so their earlier samples."""
        degree = f"-degree-{self.degree}" if self.degree else ""
        return f"steps-{self.steps}-knots-{self.knots or 0}{degree}-paths-{self.training_paths}"

    def cost(self, unit: "Sizes") -> float:
        """In runs of the unit's size, taking its three passes to cost alike."""
        names = "training_paths", "policy_paths", "dual_paths"
        return self.steps / unit.steps * sum(getattr(self, n) / getattr(unit, n) for n in names) / 3


def refine(run: Callable[[Sizes], xr.Dataset], plan: Plan, solver: SolverSpec) -> xr.Dataset:
    """The last round's result, with the outcome in its attributes."""
    counts = plan.training.count, plan.policy.count, plan.dual.count
    sizes = unit = Sizes(plan.scheme.steps, plan.knots, plan.degree, *counts)
    if (
        solver.steps is None and len(plan.grids) > 1
    ):  # a loose tolerance needs less than the default
        sizes = dataclasses.replace(unit, steps=max(unit.steps // 4, min(unit.steps, 32)))
    budget = solver.budget or _DEFAULT_BUDGET
    spent = 0.0
    rounds = 0
    seconds = xr.DataArray(0.0)
    while True:
        result = run(sizes)
        spent = spent + sizes.cost(unit)
        rounds = rounds + 1
        seconds = seconds + result.seconds
        low, high = map(float, result.interval.values)
        wanted = solver.width_wanted((low + high) / 2)
        parts = width_parts(result)
        met = high - low <= wanted and result.attrs["grids_converge"]
        if met:
            break
        gain = min((high - low) / max(_AIM * wanted, 1e-300), _LARGEST_GAIN)
        if high - low <= wanted:  # but the allowance is not to be trusted
            gain = 2.0
            parts = {"time_step": 1.0}
        while gain > 1.1 and spent + _raised(sizes, parts, gain).cost(unit) > budget:
            gain = gain**0.8
        if gain <= 1.1 or _raised(sizes, parts, gain) == sizes:
            break
        sizes = _raised(sizes, parts, gain)

    notes = list(result.attrs["notes"])
    if not met:
        notes.append(
            f"The tolerance of {wanted:.3g} was not met within solver.budget, the work of "
            f"{budget:g} runs at the starting sizes. {advice(result)}"
        )
    dominant = dominant_part(width_parts(result))
    outcome = {"width": wanted, "met": met, "rounds": rounds, "dominant": dominant}
    return result.assign(seconds=seconds).assign_attrs(tolerance=outcome, notes=notes)


def _raised(sizes: Sizes, parts: dict[str, float], gain: float) -> Sizes:
    """Sizes that should shrink each large part by `gain`."""
    # The policy's sampling error is in the allowance too, which extrapolates it about twofold.
    policy = parts.get("policy_sampling", 0)
    blurred = min(2 * policy, parts.get("time_step", 0))
    parts = parts | {
        "duality_gap": parts.get("duality_gap", 0) + parts.get("search", 0),
        "policy_sampling": policy + parts.get("hedges", 0) + blurred,
        "search": 0,
        "hedges": 0,
    }
    large = {name for name, part in parts.items() if part > _WORTH_RAISING * sum(parts.values())}

    def grown(size: int, part: str, factor: float) -> int:
        return 4 * math.ceil(size * factor / 4) if part in large else size

    fit = min(gain, 2.0)
    return Sizes(
        min(grown(sizes.steps, "time_step", gain), _MOST_STEPS),
        sizes.knots and min(grown(sizes.knots, "duality_gap", fit), _MOST_KNOTS),
        sizes.degree
        and min(sizes.degree + ("duality_gap" in large), max(sizes.degree, _MOST_DEGREE)),
        grown(sizes.training_paths, "duality_gap", fit),
        grown(sizes.policy_paths, "policy_sampling", gain**2),
        grown(sizes.dual_paths, "dual_sampling", gain**2),
    )
