"""Turns a problem into schemes and sizes: everything that the passes need to know."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import psutil

from dualvol.errors import InputError
from dualvol.planning.methods import choose_recipe
from dualvol.problem.solver import SolverSpec
from dualvol.problem.spec import ControlSpec, Spec
from dualvol_engine.bases.design import Design
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.allowance import LOSS_PER_REGRET
from dualvol_engine.schemes.control import control_recipe
from dualvol_engine.schemes.recipe import Paths, Recipe
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.trades.time_grid import halved

_BLOCK_BYTES = 2**28  # of one block of training paths, in memory
_PROCESS_BYTES = 700_000_000  # the libraries, the compiler and a batch of searched paths
_SMALLEST_BLOCK = 16
_SEARCH_COST, _PROGRAMME_COST = 70, 10  # of a path of the dual, in training paths
_HELD_COST, _SUBSTEP_COST = 3, 0.4  # likewise, of the held policies and of each substep
_FEWEST_TEAMS = 12  # each repeats the solve, which a few workers would feel
_FEW_STATES = 16  # above this, single precision is ample: rounding averages out in a basket


@dataclass(frozen=True)
class Grid:
    """A scheme on some of the run's dates."""

    scheme: Scheme
    dates: Ints  # the run's index of each of the scheme's dates


@dataclass(frozen=True)
class Plan:
    grids: tuple[Grid, ...]  # the run's own, then the coarser ones that size the allowance
    sign: int  # the price is this times the schemes' value
    seed: int
    training: Paths
    policy: Paths
    dual: Paths
    knots: int | None
    degree: int | None
    audited: int  # the first paths of each block of the dual, if its search is local
    worker_bytes: int  # roughly, for one worker
    step_seconds: float  # roughly, to choose a control for one state
    band_paths: int = 0  # for the value of each band, if there are any
    team: int | None = None  # blocks that fit apart from the others between checkpoints, if any do
    substeps: int = 1  # of the finer policy; with 1 there is none
    knots_power: int = 1  # a training path's cost grows as this power of the knots
    crowded: bool = False  # if so there are no coarser grids, and regrets size the allowance

    @property
    def scheme(self) -> Scheme:
        return self.grids[0].scheme

    @property
    def teams(self) -> list[range]:
        """None but for many times the paths that one fit needs. They depend on no cluster."""
        count = self.training.count // (self.team * self.training.block) if self.team else 0
        return shares(self.training.blocks, count) if count >= _FEWEST_TEAMS else []

    @property
    def coefficient_count(self) -> int:
        return max(grid.scheme.coefficient_count for grid in self.grids)

    @property
    def loss_per_regret(self) -> float:
        """Zero if regrets have no part in the allowance."""
        return LOSS_PER_REGRET if self.crowded else self.scheme.loss_per_regret

    @property
    def held_row(self) -> int:
        """That of the held policy's bound. In a game it is one against hindsight, whose own bias
        changes with the steps, and would hide what the coarser grids lose."""
        return len(self.grids) if self.scheme.is_game else 0

    @property
    def policy_rows(self) -> int:
        """One for each grid; a game's `held_row`; and the finer policy's, or the regrets'."""
        return (
            len(self.grids) + self.scheme.is_game + (self.substeps > 1 or self.loss_per_regret > 0)
        )

    @property
    def repeats(self) -> tuple[int, ...]:
        """By grid, the paths in each sample of the held policy. A coarser grid's are cheaper and
        vary more, and beside a finer policy these about minimise the extrapolation's error."""
        return (1, 3, 4) if self.substeps > 1 else (1,) * len(self.grids)

    @property
    def dual_row(self) -> int:
        """The numbers kept for a block of the dual: three counts, its gaps and its gains."""
        return 3 + self.scheme.steps + self.audited

    @property
    def path_dtype(self) -> np.dtype[Any]:
        return np.dtype("f8" if len(self.scheme.state_names) <= _FEW_STATES else "f4")

    @property
    def block_date_bytes(self) -> int:
        return self.training.size(0) * len(self.scheme.state_names) * self.path_dtype.itemsize

    @property
    def store_bytes(self) -> int:
        per_path = self.scheme.steps * len(self.scheme.state_names) * self.path_dtype.itemsize
        return per_path * self.training.count + 32 * (self.policy.count + self.dual.count)

    @property
    def regression_work(self) -> float:
        """Roughly, in seconds on one core. Estimates of work decide only where tasks run."""
        return self.step_seconds * self.training.count * sum(g.scheme.steps for g in self.grids)

    @property
    def work(self) -> float:
        searched = _SEARCH_COST if self.scheme.search == "local" else _PROGRAMME_COST
        followed = (_HELD_COST + _SUBSTEP_COST * (self.substeps - 1)) * self.policy.count
        paths = self.training.count + followed + searched * self.dual.count
        return self.regression_work * paths / self.training.count


def shares(blocks: int, count: int) -> list[range]:
    return [range(blocks * at // count, blocks * (at + 1) // count) for at in range(count)]


def plan_problem(spec: Spec) -> Plan:
    recipe = recipe_of(spec)
    _resolved(recipe, spec.solver)  # so that sizes which cannot fit are refused before any pilot
    return plan_recipe(recipe.measured(), spec.solver, spec.sign)


def recipe_of(spec: Spec) -> Recipe[Scheme]:
    if not isinstance(spec, ControlSpec):
        return choose_recipe(spec)
    method = spec.solver.method
    if method != "tight":
        raise InputError(f"solver.method: a control problem takes 'tight', not {method!r}")
    return control_recipe(spec.system, spec.solver.knots)


def times_of(recipe: Recipe[Scheme], solver: SolverSpec) -> Floats:
    steps = solver.steps or recipe.steps
    if recipe.time_step_bias and steps < 4:
        raise InputError("solver.steps: must be at least 4, to estimate the time-step allowance")
    return recipe.grid(steps)


class _Resolved(NamedTuple):
    times: Floats
    substeps: int
    training: Paths
    policy: Paths
    dual: Paths
    working_bytes: int


def _resolved(recipe: Recipe[Scheme], solver: SolverSpec) -> _Resolved:
    """The recipe's sizes, with those that the user has set, if they fit in memory."""
    times = times_of(recipe, solver)
    steps = len(times) - 1
    substeps = _substeps(recipe, solver, steps)
    followed = recipe.finer.paths if recipe.finer and substeps > 1 else recipe.policy
    training, policy, dual = (
        dataclasses.replace(paths, count=count or paths.count)
        for paths, count in (
            (recipe.training, solver.training_paths),
            (followed, solver.policy_paths),
            (recipe.dual, solver.dual_paths),
        )
    )
    path_bytes = 8 * steps * recipe.state_size
    block = training.block
    while block > _SMALLEST_BLOCK and block * path_bytes > _BLOCK_BYTES:
        block //= 2
    working = steps * recipe.date_bytes + 3 * block * path_bytes
    _check_memory("solver.steps", working)
    _check_memory("solver.policy_paths", 64 * policy.count)
    _check_memory("solver.dual_paths", 64 * dual.count)
    return _Resolved(times, substeps, Paths(training.count, block), policy, dual, working)


def plan_recipe(recipe: Recipe[Scheme], solver: SolverSpec, sign: int) -> Plan:
    times, substeps, training, policy, dual, working = _resolved(recipe, solver)
    dates = [np.arange(len(times))]
    crowded = recipe.time_step_bias and _is_crowded(recipe, solver)
    if recipe.time_step_bias and not crowded:
        dates += [halved(dates[0]), halved(halved(dates[0]))]
    grids = tuple(Grid(recipe.build(times[each], Design()), each) for each in dates)
    return Plan(
        grids=grids,
        sign=sign,
        seed=solver.seed,
        training=training,
        policy=policy,
        dual=dual,
        knots=recipe.knots,
        degree=recipe.degree,
        audited=recipe.audited,
        worker_bytes=_PROCESS_BYTES + working,
        step_seconds=recipe.step_seconds,
        band_paths=recipe.band_paths,
        team=-(-recipe.training.count // training.block) if recipe.averages else None,
        substeps=substeps,
        knots_power=recipe.knots_power,
        crowded=crowded,
    )


def _is_crowded(recipe: Recipe[Scheme], solver: SolverSpec) -> bool:
    return (solver.steps or recipe.steps) < recipe.crowded_below


def _substeps(recipe: Recipe[Scheme], solver: SolverSpec, steps: int) -> int:
    """By default fewer, where the contract's own dates take more than twice the steps wanted."""
    if recipe.finer is None or not recipe.time_step_bias or _is_crowded(recipe, solver):
        return 1
    share = min(2 * (solver.steps or recipe.steps) / steps, 1)
    return solver.substeps or max(int(share * recipe.finer.substeps), 1)


def _check_memory(key: str, needed: int) -> None:
    available = psutil.virtual_memory().available
    if needed > available:
        raise InputError(
            f"{key}: the run needs about {needed / 1e9:,.1f} GB of memory in one process, "
            f"and {available / 1e9:,.1f} GB is available"
        )
