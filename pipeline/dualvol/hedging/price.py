"""A hedged price: the search, and then a whole run each for what is left and for no hedges."""

import dataclasses
import hashlib

import numpy as np
import xarray as xr

from dualvol.hedging.asking import Asker, HedgeJob
from dualvol.hedging.search import Search
from dualvol.methods import choose_recipe
from dualvol.plan import plan_problem, times_of
from dualvol.pricer import Pricer
from dualvol.problem.spec import PricingSpec, has_functions
from dualvol.problem.to_engine import to_engine
from dualvol.results.hedges import with_floor, with_hedges
from dualvol.store.chunks import Chunks
from dualvol.store.layout import pointing_to
from dualvol.store.location import Location
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.hedging.choice import oracle_for

_UNSETTLED = (
    "The search for the hedges stopped before it had settled. The dual's bound holds for the "
    "quantities shown; the other takes the best ones to be at most a few times as large."
)
_DROPPED = (
    "Hedges seem to help, but the dual's bound was worse with them than without, so none are "
    "shown. More solver.steps may mend that, or more solver.knots."
)


def price_hedged(pricer: Pricer, spec: PricingSpec, location: Location) -> xr.Dataset:
    recipe, trade, tables = choose_recipe(spec), to_engine(spec), spec.tables()
    bare, progress, sign = dataclasses.replace(spec, hedges=()), pricer.progress, spec.sign
    plan, lock = plan_problem(bare), pricer.claim(location, None, tables)
    search, bought = None, sign * np.array([each.quantity or 0.0 for each in spec.hedges])
    if any(each.quantity is None for each in spec.hedges):
        seed = int(generator(plan.seed, Stream.HEDGE_SEARCH, 0).integers(2**63))
        knots = spec.solver.knots or recipe.knots
        oracle = oracle_for(trade, times_of(recipe, spec.solver), knots, seed)
        job = HedgeJob(
            plan, Chunks(location), lock, has_functions(tables), pricer.kept, oracle=oracle
        )
        effort = (spec.solver.policy_paths or recipe.policy.count) / recipe.policy.count
        search = Search(spec, trade, Asker(pricer.workers.runner(job, progress)), effort)
        with progress.phase("hedges", sum(search.queries)):
            bought, mixed = search.run(), search.estimate()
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
            result, bought, ceiling = run("unhedged", bare), 0 * bought, other
        floor = search.floor(mixed, bought, ceiling)
        result = with_floor(result, sign, floor.value, floor.error, floor.prices)
        lost = dropped and result.hedge_gap > np.ptp(unhedged.interval.values)
        notes = arbitrage + [_UNSETTLED] * search.unsettled + [_DROPPED] * bool(lost)
        result.attrs["notes"] = result.attrs["notes"] + notes
    result = with_hedges(result, spec.with_quantities(sign * bought + 0.0), unhedged, seconds)
    return pricer.finish(result, tables, location)
