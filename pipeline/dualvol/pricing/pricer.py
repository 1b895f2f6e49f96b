"""Runs one problem through the four passes: problem, paths, coefficients, bounds, dataset."""

import contextlib
import dataclasses
import datetime
import functools
import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from dualvol.errors import InputError
from dualvol.passes.bounds import bounds
from dualvol.passes.endings import sample_endings
from dualvol.passes.exposure import exposure
from dualvol.passes.job import Job
from dualvol.passes.progress import Progress
from dualvol.passes.recheck import recheck
from dualvol.passes.regress import regress
from dualvol.passes.scenarios import scenarios
from dualvol.passes.simulate import simulate
from dualvol.planning.plan import Plan, plan_problem
from dualvol.pricing.workers import Workers
from dualvol.problem.spec import PricingSpec, Spec, has_functions, with_solver
from dualvol.problem.to_engine import to_engine
from dualvol.results.autocall import with_endings
from dualvol.results.checks import checked
from dualvol.results.credit import with_cva, with_exposure
from dualvol.results.dataset import controls_dataset, labels, pde_dataset, result_dataset
from dualvol.results.hedges import with_cost
from dualvol.results.scenarios import fixed_part, hedge_cost
from dualvol.results.stored import save_results
from dualvol.results.summary import summarise
from dualvol.results.text import one_line
from dualvol.store.chunks import Chunks
from dualvol.store.header import FORMAT_VERSION
from dualvol.store.layout import claim, lay_out, versions
from dualvol.store.location import Location
from dualvol.store.lock import Lock
from dualvol_engine.reference.pde.solve import solvable, solve_pde


class Pricer:
    """`scope` gets the locks of the stores that it claims."""

    def __init__(
        self, workers: Workers, progress: Progress, scope: contextlib.ExitStack, kept: bool
    ) -> None:
        self.workers = workers
        self.progress = progress
        self.scope = scope
        self.kept = kept
        self._locks: dict[Location, Lock] = {}
        self.has_results = False
        self.last_job: Job | None = None  # that has been through the passes

    def once(self, spec: Spec, location: Location) -> xr.Dataset:
        """On one side, at given sizes, and with any hedges' quantities given."""
        plan = None
        if isinstance(spec, PricingSpec) and spec.solver.method == "pde":
            groups = _finite_differences(spec, functools.partial(self.claim, location, None))
        else:
            plan = plan_problem(spec)
            groups = self._passes(spec, plan, location)
        groups["result"].attrs["notes"] += spec.notes
        if "controls" in groups and isinstance(spec, PricingSpec):
            groups["controls"].coords["component"] = labels(spec.assets)
        result = checked(groups["result"], spec).assign_coords(asset=labels(spec.assets))
        result.attrs |= {
            "side": spec.side,
            "dual_gives": "upper" if spec.sign > 0 else "lower",
            "method": spec.solver.method,
            "seed": spec.solver.seed,
            "versions": json.dumps(versions()),
            "format_version": FORMAT_VERSION,
        }
        if isinstance(spec, PricingSpec):
            result = _with_problem(result, spec)
            if spec.credit is not None:
                result = with_cva(result, self._riskless(spec, result, location))
        del groups["result"]
        return self.finish(result, tables_of(spec, plan), location, **groups)

    def finish(
        self, result: xr.Dataset, tables: dict[str, Any], location: Location, **groups: xr.Dataset
    ) -> xr.Dataset:
        """Saves it as that of a store that has been claimed."""
        store = location.url if self.kept else ""
        self.has_results = True
        result = result.assign_attrs(store=store, problem=json.dumps(tables))
        if "seconds" in result:  # the one part that differs from run to run; each side has its own
            now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
            result["seconds"] = result.seconds.assign_attrs(priced_at=now)
        whole = self.progress.track
        if name := getattr(whole.spec, "name", None) or whole.name:
            result.attrs["name"] = name
        others = {key: value for key, value in result.attrs.items() if key != "summary"}
        result.attrs = {"summary": one_line(summarise(result)), **others}  # first, to be shown
        if self.kept:
            self._locks[location].check()
            save_results(location, **groups, result=result)
        return result

    def holds(self, location: Location) -> bool:
        return location in self._locks

    def claim(self, location: Location, plan: Plan | None, tables: dict[str, Any]) -> Lock:
        """A store that this run has claimed before only has to grow."""
        if location not in self._locks:
            claimed = claim(location, plan, tables, self.progress.say, self.kept)
            self._locks[location] = self.scope.enter_context(claimed)
        elif plan is not None:
            lay_out(location, plan, tables, self.kept)
        return self._locks[location]

    def _riskless(self, spec: PricingSpec, risky: xr.Dataset, location: Location) -> xr.Dataset:
        if spec.credit is None or spec.credit.loss_rate == 0:
            return risky
        self.progress.say("without default:")
        riskless = dataclasses.replace(spec, credit=None)
        if spec.solver.method == "paper":
            riskless = with_solver(riskless, method="tight", steps=None)
        return self.once(riskless, location.child("riskless"))

    def _passes(self, spec: Spec, plan: Plan, location: Location) -> dict[str, xr.Dataset]:
        tables = tables_of(spec, plan)
        lock = self.claim(location, plan, tables)
        job = Job(plan, Chunks(location), lock, has_functions(tables), self.kept)
        self.last_job = job
        runner = self.workers.runner(job, self.progress)
        if job.has_functions:
            recheck(runner)
        simulate(runner)
        residuals = regress(runner)
        followed, maximised = bounds(runner)
        result = result_dataset(plan, followed, maximised, residuals, self.progress.take_seconds())
        if "credit" in tables:
            times, values = exposure(runner)
            result = with_exposure(result, times, plan.sign * values)
            self.progress.take_seconds()
        if isinstance(spec, PricingSpec) and spec.contract.note is not None:
            result = with_endings(result, spec.contract.note.dates, *sample_endings(runner))
            self.progress.take_seconds()
        if self.kept:
            frame = plan.scheme.scenario_frame()
            scenarios(runner, frame, fixed_part(spec, frame), hedge_cost(spec))
            self.progress.take_seconds()
        return {"result": result, "controls": controls_dataset(plan, followed)}


def _with_problem(result: xr.Dataset, spec: PricingSpec) -> xr.Dataset:
    if spec.level is not None:
        result = result.assign(level=spec.level)
    if spec.history is not None:
        result = result.assign_attrs(history=json.dumps(spec.history))
    return with_cost(result, spec.hedge_cost) if spec.hedges else result


def tables_of(spec: Spec, plan: Plan | None) -> dict[str, Any]:
    if isinstance(spec, PricingSpec):
        return spec.tables()
    assert plan is not None
    return spec.tables(plan.scheme.simulate(np.random.default_rng(0), 256)[-1])


def _finite_differences(
    spec: PricingSpec, claim_store: Callable[[dict[str, Any]], Lock]
) -> dict[str, xr.Dataset]:
    """These take seconds, so they run in this process."""
    started = time.perf_counter()
    trade = to_engine(spec)
    if not spec.contract.plain_european:
        raise InputError("solver.method: 'pde' takes only legs on the underlying's final level")
    if not solvable(trade):
        assets = spec.market.assets
        raise InputError(
            f"solver.method: 'pde' solves one or two factors, and this contract has {assets}"
        )
    claim_store(spec.tables())
    solution = solve_pde(trade)
    return {"result": pde_dataset(solution, spec.sign, time.perf_counter() - started)}
