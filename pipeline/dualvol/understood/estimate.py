"""What a run will cost, estimated from its plan. Nothing is simulated or fitted for it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import threadpoolctl
from dask.system import CPU_COUNT

from dualvol.books.alone import black_value, store_name
from dualvol.books.plan import other_runs, plans_of
from dualvol.errors import InputError
from dualvol.planning.plan import Plan, plan_recipe, recipe_of
from dualvol.problem.solver import DEFAULT_BUDGET
from dualvol.problem.spec import PricingSpec, with_solver
from dualvol.problem.to_engine import to_engine
from dualvol_engine.bases.features.gridded import GridBasis
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.one_factor.reduction import reduce_trade
from dualvol_engine.schemes.routes import route_for
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.trades.needs import first_supported

_START_SECONDS = 3.0  # for the imports, and to start any workers
_DATE_SECONDS = 2.5e-3  # Python's own work on a date of a grid: 1.1 s on the call spread's 448
_QUOTE_SECONDS = 0.3  # of the search, for each quantity: 6 s for the call spread's 20
_SCALING = 0.75  # the speed grows as this power of the workers: two are 1.7 times one
_GRID_NODE_BYTES = 24  # what schemes/sizes allows in memory for each coefficient of a grid
_FIXED_STORE_BYTES = 500_000  # the result, the layout, and the first scenarios of a few assets


@dataclass(frozen=True)
class Cost:
    processor_seconds: float
    seconds: float  # on this machine, once the command has started
    worker_bytes: int
    store_bytes: int


# Finite differences have meshes of a fixed size, in one process.
_ONE_FACTOR_PDE = Cost(0.4, 0.4, worker_bytes=300_000_000, store_bytes=30_000)
_TWO_FACTOR_PDE = Cost(5.0, 5.0, worker_bytes=300_000_000, store_bytes=30_000)


@dataclass(frozen=True)
class _Outline:
    """All that a plan's sizes need of a scheme, which can take many seconds to build."""

    steps: int
    state_names: Sequence[Any]
    search: str
    coefficient_count: int


def estimate_of(spec: PricingSpec) -> dict[str, Any]:
    """The field `estimate` of `check --json`. Raises `InputError` if the run would not start."""
    with threadpoolctl.threadpool_limits(1):
        costs = [c for side in _sides(spec) for run in _runs(side) for c in _costs(run)]
    costs = costs or [Cost(0, 0, _ONE_FACTOR_PDE.worker_bytes, _ONE_FACTOR_PDE.store_bytes)]
    work = sum(each.processor_seconds for each in costs)
    has_tolerance = spec.solver.tolerance is not None
    return {
        "seconds": round(_START_SECONDS + sum(each.seconds for each in costs), 1),
        "cores": CPU_COUNT,
        "processor_seconds": round(_START_SECONDS + work, 1),
        "worker_bytes": max(each.worker_bytes for each in costs),
        "store_bytes": sum(each.store_bytes for each in costs),
        "budget": (spec.solver.budget or DEFAULT_BUDGET) if has_tolerance else None,
    }


def batch_estimate(estimates: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """They share one start, and fill the cores that each would leave idle."""
    work = sum(each["processor_seconds"] - _START_SECONDS for each in estimates)
    longest = max(each["seconds"] for each in estimates)
    return {
        "seconds": round(max(_START_SECONDS + work / CPU_COUNT**_SCALING, longest), 1),
        "cores": CPU_COUNT,
        "processor_seconds": round(_START_SECONDS + work, 1),
        "worker_bytes": max(each["worker_bytes"] for each in estimates),
        "store_bytes": sum(each["store_bytes"] for each in estimates),
        "budget": max(each["budget"] or 0 for each in estimates) or None,
    }


def _sides(spec: PricingSpec) -> list[PricingSpec]:
    return [spec.on_side(each) for each in ("bid", "ask")] if spec.side == "both" else [spec]


def _runs(spec: PricingSpec) -> list[PricingSpec]:
    """A book's are those that have no formula, each once."""
    if not spec.is_book:
        return [spec]
    plans = plans_of(spec)
    runs = [run for run in other_runs(spec, plans) if black_value(run) is None]
    runs += [part.run for plan in plans for part in plan.parts]
    return list({store_name(each.spec): each.spec for each in runs}.values())


def _costs(spec: PricingSpec) -> list[Cost]:
    """Of each of the runs that one side is made of."""
    own = _cost_of_run(spec)
    costs = [own]
    if spec.hedges:
        costs.append(_cost_of_run(dataclasses.replace(spec, hedges=())))
    if free := sum(each.quantity is None for each in spec.hedges):
        # The search takes about as long as the hedged run, and stores nothing.
        asking = _QUOTE_SECONDS * free
        costs.append(Cost(own.processor_seconds + asking, own.seconds + asking, 0, 0))
    if spec.loss_rate > 0:
        riskless = dataclasses.replace(spec, credit=None)
        if spec.solver.method == "paper":
            riskless = with_solver(riskless, method="tight", steps=None)
        costs.append(_cost_of_run(riskless))
    return costs


def _cost_of_run(spec: PricingSpec) -> Cost:
    if spec.solver.method == "pde":
        return _cost_of_pde(spec)
    plan = outline_plan(spec)
    dates = sum(each.scheme.steps for each in plan.grids)
    work = plan.work + _DATE_SECONDS * dates
    blocks = max(plan.training.blocks, plan.policy.blocks, plan.dual.blocks)
    return Cost(
        processor_seconds=work,
        seconds=work / min(CPU_COUNT, blocks) ** _SCALING,
        worker_bytes=plan.worker_bytes,
        store_bytes=plan.store_bytes + 8 * dates * plan.coefficient_count + _FIXED_STORE_BYTES,
    )


def _cost_of_pde(spec: PricingSpec) -> Cost:
    if spec.contract.plain_european and reduce_trade(to_engine(spec)) is not None:
        return _ONE_FACTOR_PDE
    if spec.contract.plain_european and spec.market.assets == 2:
        return _TWO_FACTOR_PDE
    raise InputError("solver.method: 'pde' takes only legs on one or two factors' final level")


def outline_plan(spec: PricingSpec) -> Plan:
    """It has the sizes of the real plan, and cannot be run."""
    recipe = recipe_of(spec)
    if recipe.finer is not None:  # the most that the pilot may choose
        recipe = dataclasses.replace(recipe, steps=max(recipe.finer.steps))
    trade = to_engine(spec).described_within_reach()
    search = "local" if trade.overall.uncertain else "global"  # of the paper's method
    coefficients = 0  # most bases' are next to nothing beside the paths
    if spec.solver.method == "tight":
        route = route_for(trade)
        search = getattr(first_supported(route.duals, trade), "search", "local")
        if route.basis is GridBasis:
            coefficients = recipe.date_bytes // _GRID_NODE_BYTES

    def outline(times: Floats, *_: Any) -> Scheme:
        states = range(recipe.state_size)
        return cast(Scheme, _Outline(len(times) - 1, states, search, coefficients))

    return plan_recipe(dataclasses.replace(recipe, build=outline), spec.solver, spec.sign)
