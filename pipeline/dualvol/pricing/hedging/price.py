"""A hedged price: the search, and then a whole run each for what is left and for no hedges."""

import dataclasses
import hashlib

import numpy as np
import xarray as xr

from dualvol.monitoring.passes import Cost
from dualvol.monitoring.stage import SEARCH
from dualvol.planning.methods import choose_recipe
from dualvol.planning.plan import plan_problem, times_of
from dualvol.pricing.hedging.asking import Asker, HedgeJob
from dualvol.pricing.hedging.search import Search
from dualvol.pricing.pricer import Pricer
from dualvol.problem.spec import PricingSpec, has_functions
from dualvol.problem.to_engine import to_engine
from dualvol.results.hedges import with_floor, with_hedges
from dualvol.store.chunks import Chunks
from dualvol.store.layout import pointing_to
from dualvol.store.location import Location
from dualvol_engine.hedging.choice import oracle_for
from dualvol_engine.numerics.noise import Stream, generator

_UNSETTLED = (
    "The search for the hedges stopped before it had settled. The dual's bound holds for the "
    "quantities shown; the other takes the best ones to be at most a few times as large."
)
_DROPPED = (
    "Hedges seem to help, but the dual's bound was worse with them than without, so none are "
    "shown. More solver.steps may mend that, or more solver.knots."
)


def price_hedged(pricer: Pricer, spec: PricingSpec, location: Location) -> xr.Dataset:
    recipe = choose_recipe(spec)
    trade = to_engine(spec)
    tables = spec.tables()
    bare = dataclasses.replace(spec, hedges=())
    progress = pricer.progress
    sign = spec.sign
    plan = plan_problem(bare)
    lock = pricer.claim(location, None, tables)
    search = None
    bought = sign * np.array([each.quantity or 0.0 for each in spec.hedges])
    if any(each.quantity is None for each in spec.hedges):
        seed = int(generator(plan.seed, Stream.HEDGE_SEARCH, 0).integers(2**63))
        knots = spec.solver.knots or recipe.knots
        oracle = oracle_for(trade, times_of(recipe, spec.solver), knots, seed)
        job = HedgeJob(
            plan, Chunks(location), lock, has_functions(tables), pricer.kept, oracle=oracle
        )
        effort = (spec.solver.policy_paths or recipe.policy.count) / recipe.policy.count
        search = Search(spec, trade, Asker(pricer.workers.runner(job, progress)), effort)
        queries = sum(search.queries)
        with progress.track.stage(spec.side, SEARCH, sign):
            progress.track.expect({"hedges": Cost(queries, crew=1)})
            with progress.phase("hedges", queries):
                bought = search.run()
                mixed = search.estimate()
                arbitrage = search.notes_on_arbitrage()
    seconds = progress.take_seconds()

    def run(name: str, own: PricingSpec) -> xr.Dataset:
        progress.say("with the hedges:" if own.hedges else "without the hedges:")
        with pointing_to(location, name):
            return pricer.once(own, location.child(name))

    result = unhedged = run("unhedged", bare)
    if bought.any():
        name = "hedged-" + hashlib.sha256(bought.tobytes()).hexdigest()[:12]
        result = run(name, spec.with_quantities(sign * bought + 0.0))
        seconds["unhedged"] = float(unhedged.seconds.sum())
    if search is not None:
        ceiling, other = (np.max(sign * each.interval.values) for each in (result, unhedged))
        dropped = other < ceiling and not any(each.quantity for each in spec.hedges)
        if dropped:
            result = run("unhedged", bare)
            bought = 0 * bought
            ceiling = other
        floor = search.floor(mixed, bought, ceiling)
        result = with_floor(result, sign, floor.value, floor.error, floor.prices)
        held_width = np.ptp(unhedged.interval.values) + unhedged.time_step_correction
        lost = dropped and result.hedge_gap > held_width
        notes = arbitrage + [_UNSETTLED] * search.unsettled + [_DROPPED] * bool(lost)
        result.attrs["notes"] = result.attrs["notes"] + notes
    result = with_hedges(result, spec.with_quantities(sign * bought + 0.0), unhedged, seconds)
    return pricer.finish(result, tables, location)
