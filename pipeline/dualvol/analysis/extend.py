"""More scenarios for a finished run, from its stored policy."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import threadpoolctl
import xarray as xr

from dualvol.analysis.functions import check_functions, spec_with_functions
from dualvol.analysis.restore import Restored, restore
from dualvol.books.plan import Part, plan_book
from dualvol.errors import InputError
from dualvol.inputs.given import Given
from dualvol.passes.scenarios import ScenarioJob, scenarios
from dualvol.planning.plan import Grid
from dualvol.planning.scenarios import ScenarioPlan, first_scenarios, path_bytes
from dualvol.pricing.books.following import joint_of, joint_plan, scenario_labels
from dualvol.pricing.workers import Setting, Workers
from dualvol.problem.spec import PricingSpec, Spec
from dualvol.results.scenarios import fixed_part, hedge_cost
from dualvol.results.stored import StoredRun
from dualvol.store.chunks import Chunks
from dualvol.store.damage import writing
from dualvol.store.location import Location
from dualvol.store.lock import Lock, hold
from dualvol.store.scenarios import begun_blocks, recorded_paths
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Frame, Scheme

_WORKER_BYTES = 1_000_000_000  # the libraries, the compiler and one block


# With the scenarios' labels, and any coefficients that are not the store's own.
_Policy = tuple[ScenarioPlan, xr.Dataset, Floats | None]


@dataclass(frozen=True)
class _Extension:
    """Of one side."""

    location: Location  # of its passes
    plan: ScenarioPlan
    frame: Frame
    fixed: xr.Dataset
    cost: float
    refitted: Floats | None
    new_bytes: int  # at most


def extend_scenarios(
    store: str | os.PathLike[str],
    paths: int,
    setting: Setting,
    problem: Given | None = None,
    key: str = "paths",
) -> dict[str, int]:
    """Returns how many there are, by side's store. `key` is what the caller calls `paths`."""
    run = StoredRun(store)
    run.check_has_policy()
    with (
        threadpoolctl.threadpool_limits(1),
        writing(run.location.url),
        _locked(run, setting.progress.say) as locks,
        Workers(setting) as workers,  # they stop before the locks are let go
    ):
        workers.adopt(setting.progress.track, locks[run.location])
        sides = {each.location.url: _planned(each, paths, problem) for each in run.sides()}
        _check_disk(run.location, paths, sum(each.new_bytes for each in sides.values()), key)
        counts = {}
        for url, side in sides.items():
            lock = locks[side.location]
            job = ScenarioJob(side.plan, Chunks(side.location), lock, coefficients=side.refitted)
            runner = workers.runner(job, setting.progress)
            counts[url] = scenarios(runner, side.frame, side.fixed, side.cost, paths)
        return counts


@contextlib.contextmanager
def _locked(run: StoredRun, say: Callable[[str], None]) -> Iterator[dict[Location, Lock]]:
    """The store, and those inside it that hold its passes, which can be opened by themselves."""
    with contextlib.ExitStack() as scope:
        locks = {run.location: scope.enter_context(hold(run.location, say))}
        run.check_finished()
        for location in (each.passes for each in run.sides()):
            if location not in locks:
                locks[location] = scope.enter_context(hold(location, say))
        run.location.remove_partial_files()
        yield locks


def _planned(run: StoredRun, paths: int, problem: Given | None) -> _Extension:
    location = run.passes
    spec = spec_with_functions(location, problem)
    recorded = recorded_paths(location)
    whole = recorded.count if recorded else 0
    missing = max(paths - whole, 0)
    plan, fixed, coefficients = (_of_a_book if run.is_book else _of_one_fit)(run, spec, missing)
    frame = plan.scheme.scenario_frame()
    block = (recorded or first_scenarios(plan, frame)).block
    # Blocks that an interrupted extension has written take no more room.
    begun = begun_blocks(location, "payoff")
    written = block * sum(whole <= each * block <= paths - block for each in begun)
    return _Extension(
        location=location,
        plan=plan,
        frame=frame,
        fixed=fixed,
        cost=0.0 if run.is_book else hedge_cost(spec),
        refitted=coefficients,
        new_bytes=path_bytes(frame) * (missing - written),
    )


def _of_one_fit(run: StoredRun, spec: Spec, scenarios: int) -> _Policy:
    with run.trusting("result or design"):
        restored = restore(run.passes, spec, run.loaded_result())
    plan = _plan(spec, restored, scenarios)
    check_functions(run.passes, spec, plan)
    fixed = fixed_part(spec, plan.scheme.scenario_frame(), restored.notes)
    return plan, fixed, restored.coefficients if restored.refitted else None


def _of_a_book(run: StoredRun, spec: Spec, scenarios: int) -> _Policy:
    """The parts' stores are beside that of its scenarios."""
    assert isinstance(spec, PricingSpec)
    book = plan_book(spec)
    folder = run.passes.url.rpartition("/")[0]
    stores = {
        tuple(each["trades"]): each["store"] for each in json.loads(run.result.attrs["parts"])
    }

    def fit(part: Part) -> tuple[Scheme, Floats]:
        own = StoredRun(f"{folder}/{stores[tuple(each.name for each in part.trades)]}")
        restored = restore(own.passes, spec_with_functions(own.passes, None), own.loaded_result())
        return restored.scheme, restored.coefficients

    if (joint := joint_of(spec, book, fit)) is None:
        raise InputError("store: its book has no trade with a policy to follow")
    plan = joint_plan(spec, joint, scenarios)
    return plan, scenario_labels(spec, book, plan.scheme), np.zeros(0)


def _plan(spec: Spec, restored: Restored, scenarios: int) -> ScenarioPlan:
    recipe = restored.recipe
    scheme = restored.scheme
    training = spec.solver.training_paths or recipe.training.count
    return ScenarioPlan(
        grids=(Grid(scheme, np.arange(len(scheme.times))),),
        sign=spec.sign,
        seed=spec.solver.seed,
        training=dataclasses.replace(recipe.training, count=training),
        policy=recipe.policy,
        dual=recipe.dual,
        knots=recipe.knots,
        degree=recipe.degree,
        audited=recipe.audited,
        worker_bytes=_WORKER_BYTES + scheme.steps * recipe.date_bytes,
        step_seconds=recipe.step_seconds,
        scenarios=scenarios,
        assets=len(spec.assets),
    )


def _check_disk(location: Location, paths: int, needed: int, key: str) -> None:
    free = location.free_bytes()
    if needed > free:
        raise InputError(
            f"{key}: {paths:,} scenarios need up to {needed:,} more bytes of disk "
            f"({needed / 1e9:,.1f} GB), and {location.url} has {free:,} bytes free "
            f"({free / 1e9:,.1f} GB)"
        )
