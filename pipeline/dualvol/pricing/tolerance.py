"""Spends steps and paths where the width is, until a tolerance is met or a budget is spent.

The budget counts work and not seconds, so the rounds, and the numbers, are the same on any cluster.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from dualvol.planning.plan import Plan
from dualvol.problem.solver import DEFAULT_BUDGET, SolverSpec
from dualvol.results.width import advice, dominant_part, width_parts

_AIM = 0.85  # of the tolerance, so that one more round usually suffices
_WORTH_RAISING = 0.15  # of the width
_LARGEST_GAIN = 4.0  # asked of one round
_MOST_STEPS = 100_000
_MOST_KNOTS = 4096
_MOST_DEGREE = 5
_DEGREE = 1.7  # about what one more multiplies the coefficients by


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
    raised = functools.partial(_raised, unit=unit, knots_power=plan.knots_power)
    budget = solver.budget or DEFAULT_BUDGET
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
        parts = _by_cause(result)
        met = high - low <= wanted and result.attrs["grids_converge"]
        if met:
            break
        gain = min((high - low) / max(_AIM * wanted, 1e-300), _LARGEST_GAIN)
        if high - low <= wanted:  # but the allowance is not to be trusted
            gain = 2.0
            parts = {"time_step": 1.0}
        while gain > 1.1 and spent + raised(sizes, parts, gain).cost(unit) > budget:
            gain = gain**0.8
        if gain <= 1.1 or raised(sizes, parts, gain) == sizes:
            break
        sizes = raised(sizes, parts, gain)

    notes = list(result.attrs["notes"])
    if not met:
        notes.append(
            f"The tolerance of {wanted:.3g} was not met within solver.budget, the work of "
            f"{budget:g} runs at the starting sizes. {advice(result)}"
        )
    dominant = dominant_part(width_parts(result))
    outcome = {"width": wanted, "met": met, "rounds": rounds, "dominant": dominant}
    return result.assign(seconds=seconds).assign_attrs(tolerance=outcome, notes=notes)


def _by_cause(result: xr.Dataset) -> dict[str, float]:
    """The parts of the width, by the size that shrinks them."""
    parts = width_parts(result)
    policy = parts["policy_sampling"]
    step = parts["time_step"]
    if result.attrs["substeps"] > 1:  # a finer policy's noise is mostly that of what it recovers
        moved = min(policy, 2 * step)
        policy -= moved
        step += moved
    else:  # a held policy's is in the allowance too, which extrapolates it about twofold
        policy += min(2 * policy, step)
    return {
        "time_step": step,
        "policy_sampling": policy + parts.get("hedges", 0),
        "dual_sampling": parts["dual_sampling"],
        "duality_gap": parts["duality_gap"] + parts["search"],
        "range": parts.get("range", 0),
    }


def _raised(
    sizes: Sizes, parts: dict[str, float], gain: float, unit: Sizes, knots_power: int
) -> Sizes:
    """Sizes that should shrink each large part by `gain`. `unit` has the default ones."""
    large = {name for name, part in parts.items() if part > _WORTH_RAISING * sum(parts.values())}

    def grown(size: int, factor: float) -> int:
        return 4 * math.ceil(size * factor / 4) if factor > 1 else size

    def if_large(part: str, factor: float) -> float:
        return factor if part in large else 1.0

    steps = min(grown(sizes.steps, if_large("time_step", gain)), _MOST_STEPS)
    fit = if_large("duality_gap", min(gain, 2.0))
    degree = sizes.degree and min(sizes.degree + (fit > 1), max(sizes.degree, _MOST_DEGREE))
    richer = degree != sizes.degree
    # Hindsight parks between knots to within a step's deviation, so they shrink with it.
    knots = max(math.sqrt(steps / max(sizes.steps, unit.steps)), 1.0 if richer else fit)
    return Sizes(
        steps=steps,
        knots=sizes.knots and min(grown(sizes.knots, knots ** (1 / knots_power)), _MOST_KNOTS),
        degree=degree,
        training_paths=grown(
            sizes.training_paths, (knots if sizes.knots else fit) * (_DEGREE if richer else 1)
        ),
        policy_paths=grown(sizes.policy_paths, if_large("policy_sampling", gain**2)),
        dual_paths=grown(sizes.dual_paths, if_large("dual_sampling", gain**2)),
    )
