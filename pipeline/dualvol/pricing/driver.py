"""Runs a problem: each side, each round toward a tolerance and each set of hedges, in its store."""

import contextlib
import errno
import os
import tempfile
from collections.abc import Iterator

import threadpoolctl
import xarray as xr

from dualvol.errors import InputError, RunError
from dualvol.passes.progress import Progress
from dualvol.planning.plan import plan_problem
from dualvol.pricing.hedging.price import price_hedged
from dualvol.pricing.pricer import Pricer, tables_of
from dualvol.pricing.tolerance import Sizes, refine
from dualvol.pricing.workers import Setting, Workers
from dualvol.problem.spec import PricingSpec, Spec, with_solver
from dualvol.results.sides import both_sides
from dualvol.store.layout import pointing_to
from dualvol.store.location import Location

Store = str | os.PathLike[str] | None


def run_problem(spec: Spec, setting: Setting, store: Store) -> xr.Dataset:
    """The workers stop before the store's lock is let go."""
    with (
        threadpoolctl.threadpool_limits(1),
        contextlib.ExitStack() as scope,
        Workers(setting) as workers,
    ):
        return run_on(workers, spec, setting.progress, store, scope)


def run_on(
    workers: Workers, spec: Spec, progress: Progress, store: Store, scope: contextlib.ExitStack
) -> xr.Dataset:
    """`scope` gets the store's lock, and the store itself if it is temporary."""
    location = scope.enter_context(_location(store))
    pricer = Pricer(workers, progress, scope, kept=store is not None)
    fresh = location.is_empty()
    refused = scope.enter_context(contextlib.ExitStack())  # which ends after the locks have
    try:
        return _run(pricer, spec, location)
    except InputError:  # a search can refuse quotes, and the mended problem needs the store
        if fresh and pricer.holds(location) and not pricer.has_results:
            refused.callback(location.clear)
        raise
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise RunError(
            f"the disk of {location.url} is full ({error.strerror}). Free some space and run "
            "the same command again"
        ) from None


def _run(pricer: Pricer, spec: Spec, location: Location) -> xr.Dataset:
    if isinstance(spec, PricingSpec) and spec.side == "both":
        return _both_sides(pricer, spec, location)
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
            results.append(_run(pricer, spec.on_side(side), location.child(side)))
    return pricer.finish(both_sides(*results), spec.tables(), location)


def _to_tolerance(pricer: Pricer, spec: Spec, location: Location) -> xr.Dataset:
    """Each regression is a whole store inside this one, which gets the last result."""
    plan = plan_problem(spec)
    tables = tables_of(spec, plan)
    pricer.claim(location, None, tables)

    def run_round(sizes: Sizes) -> xr.Dataset:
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
