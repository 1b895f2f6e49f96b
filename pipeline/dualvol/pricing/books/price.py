"""The order of the work on one side of a book."""

import dataclasses
import hashlib
import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dualvol.books.plan import BookPlan, Part, other_runs, plans_of
from dualvol.passes.scenarios import ScenarioJob, scenarios
from dualvol.pricing.books import following
from dualvol.pricing.books.netting import Apart, Netted, added_cost, needs_payoffs, netted
from dualvol.pricing.books.result import book_dataset
from dualvol.pricing.books.runs import Price, Runs, with_tolerance
from dualvol.pricing.pricer import Pricer
from dualvol.problem.spec import PricingSpec
from dualvol.results.width import dominant_part, width_parts
from dualvol.store.chunks import Chunks
from dualvol.store.layout import pointing_to
from dualvol.store.location import Location
from dualvol.store.lock import Lock
from dualvol_engine.books.joint import Joint
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.scheme import Scheme

_UNMET = (
    "The tolerance of {:.3g} was not met. Each part had solver.budget to itself, and no work "
    "narrows what is lost by trades that are not netted."
)


def price_book(pricer: Pricer, price: Price, spec: PricingSpec, location: Location) -> xr.Dataset:
    plans = plans_of(spec)
    tables = spec.tables()
    lock = pricer.claim(location, None, tables)
    runs = Runs(pricer, price, location, spec.market.assets)
    side = _Side(pricer, spec, location, lock, Apart(spec, runs))
    with pricer.progress.track.stage(spec.side, None, spec.sign) as stage:
        runs.price([part.run for each in plans for part in each.parts], other_runs(spec, plans))
        found = side.netted(plans[0])
        wanted = spec.solver.width_wanted(float(np.mean(found.figures.interval)))
        rounds = 1 + (found.figures.width > wanted)
        if rounds > 1:
            plans = [side.refined(each, found, wanted) for each in plans]
            found = side.netted(plans[0])
        added = side.added(found, plans[1]) if plans[1:] else None
        whole = side.store_scenarios(plans[0]) if pricer.kept else None
        result = book_dataset(spec, plans[0], side.apart, found, pricer.progress.take_seconds())
        pricer.progress.track.settle(result, stage)
    if added is not None:
        result.attrs["adding"] = json.dumps(added)
    if spec.solver.tolerance is not None:
        met = bool(found.figures.width <= wanted)
        dominant = dominant_part(width_parts(result))
        result.attrs["tolerance"] = {
            "width": wanted,
            "met": met,
            "rounds": rounds,
            "dominant": dominant,
        }
        result.attrs["notes"] += [] if met else [_UNMET.format(wanted)]
    if whole is not None:
        pricer.finish(result, tables, whole)
    return pricer.finish(result, tables, location)


@dataclass(frozen=True)
class _Side:
    pricer: Pricer
    spec: PricingSpec
    location: Location
    lock: Lock
    apart: Apart

    def netted(self, plan: BookPlan, with_shares: bool = True) -> Netted:
        is_needed = needs_payoffs(plan) if with_shares else any(g.simulated for g in plan.groups)
        if not is_needed or (joint := self._joint(plan)) is None:
            return netted(plan, self.apart, None)
        blocks = following.share_blocks(self.spec, joint)
        sizes = following.joint_plan(self.spec, joint, following.BLOCK * blocks)
        job = following.SharesJob(sizes, Chunks(self.location), self.lock, joint=joint)
        runner = self.pricer.workers.runner(job, self.pricer.progress)
        return netted(plan, self.apart, following.sample_payoffs(runner, blocks))

    def refined(self, plan: BookPlan, found: Netted, wanted: float) -> BookPlan:
        """Every part is asked to narrow by the same factor."""
        runs = self.apart.runs
        widths = [runs.figures(each.run).width for each in plan.parts]
        movable = min(math.fsum(widths), found.figures.width)
        spare = wanted - (found.figures.width - movable)
        factor = spare / movable if spare > 0 else wanted / found.figures.width
        groups = []
        for group in plan.groups:
            parts = []
            for part in group.parts:
                width = factor * runs.figures(part.run).width
                run = (
                    with_tolerance(part.run, width, self.spec.solver.budget) if width else part.run
                )
                parts.append(dataclasses.replace(part, run=run))
            groups.append(dataclasses.replace(group, parts=tuple(parts)))
        plan = dataclasses.replace(plan, groups=tuple(groups))
        runs.price([each.run for each in plan.parts])
        return plan

    def added(self, whole: Netted, rest_plan: BookPlan) -> dict[str, Any]:
        name = self.spec.contract.adding
        trade = next(each for each in self.spec.contract.trades or () if each.name == name)
        rest = self.netted(rest_plan, with_shares=False)
        cost = added_cost(whole, rest, self.apart.any_model(trade))
        return {"name": name, **cost, "book_without": rest.figures.interval}

    def store_scenarios(self, plan: BookPlan) -> Location:
        """They go in a store that is named after the fits that they follow, which is returned."""
        pricer = self.pricer
        fits = json.dumps([self.apart.runs.of(each.run).passes for each in plan.parts])
        name = f"book-{hashlib.sha256(fits.encode()).hexdigest()[:12]}"
        location = self.location.child(name)
        with pointing_to(self.location, name):
            lock = pricer.claim(location, None, self.spec.tables())
        if (joint := self._joint(plan)) is not None:
            sizes = following.joint_plan(self.spec, joint, 0)
            job = ScenarioJob(sizes, Chunks(location), lock, coefficients=np.zeros(0))
            fixed = following.scenario_labels(self.spec, plan, sizes.scheme)
            frame = sizes.scheme.scenario_frame()
            scenarios(pricer.workers.runner(job, pricer.progress), frame, fixed, cost=0.0)
        return location

    def _joint(self, plan: BookPlan) -> Joint | None:
        def fit(part: Part) -> tuple[Scheme, Floats]:
            found = self.apart.runs.of(part.run).fit
            assert found is not None
            return found

        return following.joint_of(self.spec, plan, fit)
