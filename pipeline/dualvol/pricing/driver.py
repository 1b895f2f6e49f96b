"""Runs a problem: each side, each round toward a tolerance and each set of hedges, in its store."""

import contextlib
import functools
import itertools
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import threadpoolctl
import xarray as xr

from dualvol.errors import InputError
from dualvol.monitoring.stage import HEDGED, RISKLESS, UNHEDGED
from dualvol.monitoring.stored import keeping_progress
from dualvol.passes.progress import Progress
from dualvol.planning.plan import Plan, plan_problem
from dualvol.pricing.books.price import price_book
from dualvol.pricing.hedging.price import price_hedged
from dualvol.pricing.pricer import Pricer, tables_of
from dualvol.pricing.tolerance import Sizes, refine
from dualvol.pricing.workers import Setting, Workers
from dualvol.problem.spec import PricingSpec, Spec, with_solver
from dualvol.results.sides import both_sides
from dualvol.store.damage import writing
from dualvol.store.layout import pointing_to
from dualvol.store.location import Location
from dualvol.store.lock import Lock

Store = str | os.PathLike[str] | None


class _TrackedPricer(Pricer):
    """Tells the run's track of each stage, and keeps its time left in the outermost store."""

    _is_pricing = False
    _has_claimed = False

    def once(self, spec: Spec, location: Location) -> xr.Dataset:
        track = self.progress.track
        hedge_cost = spec.hedge_cost if isinstance(spec, PricingSpec) else 0.0
        with track.stage(spec.side, self._part(spec), spec.sign, hedge_cost) as stage:
            self._is_pricing = True
            result = super().once(spec, location)
            self._is_pricing = False
            track.settle(result, stage)
        return result

    def claim(self, location: Location, plan: Plan | None, tables: dict[str, Any]) -> Lock:
        lock = super().claim(location, plan, tables)
        if self.kept and not self._has_claimed:
            self.scope.enter_context(keeping_progress(lock, self.progress.track))
        self._has_claimed = True
        return lock

    def _part(self, spec: Spec) -> str | None:
        """Only a CVA prices one problem inside another."""
        whole = self.progress.track.spec
        hedging = [HEDGED if spec.hedges else UNHEDGED] if whole and whole.hedges else []
        return ", ".join(hedging + [RISKLESS] * self._is_pricing) or None


def run_problem(spec: Spec, setting: Setting, store: Store, name: str | None = None) -> xr.Dataset:
    """The workers stop before the store's lock is let go. `name` is for the dashboard."""
    with (
        threadpoolctl.threadpool_limits(1),
        contextlib.ExitStack() as scope,
        Workers(setting) as workers,
    ):
        workers.tracks.append(setting.progress.follow(name, spec))
        return run_on(workers, spec, setting.progress, store, scope)


def run_on(
    workers: Workers, spec: Spec, progress: Progress, store: Store, scope: contextlib.ExitStack
) -> xr.Dataset:
    """`scope` gets the store's lock, and the store itself if it is temporary."""
    location = scope.enter_context(_location(store))
    track = progress.track
    if track.name is None and store is not None:
        track.name = location.url.rpartition("/")[2]
    track.start()
    pricer = _TrackedPricer(workers, progress, scope, kept=store is not None)
    fresh = location.is_empty()
    refused = scope.enter_context(contextlib.ExitStack())  # which ends after the locks have
    try:
        with writing(location.url):
            return _whole(pricer, spec, location)
    except InputError:  # a search can refuse quotes, and the mended problem needs the store
        if fresh and pricer.holds(location) and not pricer.has_results:
            refused.callback(location.clear)
        raise


def _whole(pricer: Pricer, spec: Spec, location: Location) -> xr.Dataset:
    if isinstance(spec, PricingSpec) and spec.side == "both":
        return _both_sides(pricer, spec, location)
    if isinstance(spec, PricingSpec) and spec.is_book:
        result = price_book(pricer, functools.partial(_run_of_a_book, pricer), spec, location)
    else:
        result = _run(pricer, spec, location)
    pricer.progress.track.settle(result)
    return result


def _run_of_a_book(
    book: Pricer,
    spec: PricingSpec,
    location: Location,
    progress: Progress,
    scope: contextlib.ExitStack,
) -> tuple[xr.Dataset, Pricer]:
    pricer = _TrackedPricer(book.workers, progress, scope, book.kept)
    result = _run(pricer, spec, location)
    progress.track.settle(result)
    return result, pricer


def _run(pricer: Pricer, spec: Spec, location: Location) -> xr.Dataset:
    if spec.solver.tolerance is not None:
        return _to_tolerance(pricer, spec, location)
    if isinstance(spec, PricingSpec) and spec.hedges:
        return price_hedged(pricer, spec, location)
    return pricer.once(spec, location)


def _both_sides(pricer: Pricer, spec: PricingSpec, location: Location) -> xr.Dataset:
    """Each is a whole store inside this one."""
    pricer.claim(location, None, spec.tables())
    results = []
    for side in ("bid", "ask"):
        pricer.progress.say(f"the {side}:")
        with pointing_to(location, side):
            results.append(_whole(pricer, spec.on_side(side), location.child(side)))
    return pricer.finish(both_sides(*results), spec.tables(), location)


def _to_tolerance(pricer: Pricer, spec: Spec, location: Location) -> xr.Dataset:
    """Each regression is a whole store inside this one, which gets the last result."""
    plan = plan_problem(spec)
    tables = tables_of(spec, plan)
    pricer.claim(location, None, tables)
    rounds = itertools.count(1)

    def run_round(sizes: Sizes) -> xr.Dataset:
        pricer.progress.track.round = next(rounds)
        pricer.progress.say(f"round of {sizes.steps} steps:")
        once = with_solver(spec, tolerance=None, budget=None, **vars(sizes))
        with pointing_to(location, sizes.regression):
            return _run(pricer, once, location.child(sizes.regression))

    return pricer.finish(refine(run_round, plan, spec.solver), tables, location)


@contextlib.contextmanager
def _location(store: Store) -> Iterator[Location]:
    if store is not None:
        yield Location.parse(store)
        return
    with tempfile.TemporaryDirectory(prefix="dualvol-", ignore_cleanup_errors=True) as scratch:
        yield Location.parse(scratch)
