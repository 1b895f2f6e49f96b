"""A stored run's scheme and coefficients: as they were stored, or else fitted again."""

import dataclasses
import tempfile
import warnings
from dataclasses import dataclass

import numpy as np
import threadpoolctl
import xarray as xr

from dualvol.errors import InputError, RunError
from dualvol.passes.job import Job
from dualvol.passes.regress import regress_here
from dualvol.planning.plan import plan_recipe, recipe_of
from dualvol.pricing.pricer import tables_of
from dualvol.problem.spec import ControlSpec, Spec, has_functions
from dualvol.problem.to_engine import to_engine
from dualvol.results.scenarios import hedge_cost
from dualvol.results.stored import stored_tables
from dualvol.store.chunks import COEFFICIENTS, Chunks
from dualvol.store.damage import damaged
from dualvol.store.design import read_design
from dualvol.store.header import FORMAT_VERSION, open_root
from dualvol.store.layout import claim
from dualvol.store.location import Location
from dualvol_engine.bases.design import BasisGoneError, Design
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.recipe import Recipe
from dualvol_engine.schemes.scheme import Scheme

REFITTED = (
    "An earlier dualvol wrote this store, in a basis that this one does not have. So the value "
    "function behind greeks, hedges and samples was fitted again, from the stored problem and on "
    "the stored dates. The store and its result are unchanged."
)


@dataclass(frozen=True)
class Restored:
    recipe: Recipe[Scheme]
    scheme: Scheme
    coefficients: Floats  # (step, coefficient)
    refitted: bool = False

    @property
    def notes(self) -> tuple[str, ...]:
        return (REFITTED,) if self.refitted else ()


def restore(location: Location, spec: Spec, result: xr.Dataset) -> Restored:
    """`location` holds the run's passes. It is only read."""
    root = open_root(location)
    if root.attrs["format_version"] == 1:  # which did not record its basis
        times = np.append(result.time, _maturity(spec))
        if times[0] != 0 or not (np.diff(times) > 0).all():
            raise damaged(location.url, "result/time")
        return _refitted(spec, times)
    recorded = read_design(root, location.url)
    times = recorded.pop("times")
    design = Design(recorded)
    recipe = recipe_of(spec)
    try:
        scheme = recipe.build(times, design)
        design.check_replayed()
    except BasisGoneError:
        return _refitted(spec, times)
    stored = Chunks(location, read_only=True).read(COEFFICIENTS, 0)
    if stored is None:
        raise damaged(location.url, COEFFICIENTS)
    coefficients = stored[:, : scheme.coefficient_count]
    if _reproduces(spec, scheme, coefficients, float(result.regression)):
        return Restored(recipe, scheme, coefficients)
    if root.attrs["format_version"] != FORMAT_VERSION:  # the same design meant something else then
        return _refitted(spec, times)
    if has_functions(stored_tables(location)):
        raise InputError("problem: its functions do not give the result that this store holds")
    raise RunError("the stored coefficients do not give the stored result; run `price` again")


def _maturity(spec: Spec) -> float:
    if isinstance(spec, ControlSpec):
        return spec.system.maturity
    return to_engine(spec).contract.maturity


def _reproduces(spec: Spec, scheme: Scheme, coefficients: Floats, regression: float) -> bool:
    if coefficients.shape != (scheme.steps, scheme.coefficient_count):
        return False
    value = spec.sign * scheme.valuation(coefficients).value + hedge_cost(spec)
    return bool(np.isclose(value, regression, rtol=1e-6, atol=1e-9))


def _refitted(spec: Spec, times: Floats) -> Restored:
    """In this process, through a temporary store, and on no fewer paths than the basis needs."""
    warnings.warn(REFITTED, stacklevel=2)
    recipe = recipe_of(spec)
    recipe = dataclasses.replace(recipe, grid=lambda steps: times, time_step_bias=False)
    paths = max(spec.solver.training_paths or 0, recipe.training.count)
    solver = dataclasses.replace(spec.solver, training_paths=paths)
    plan = plan_recipe(recipe, solver, spec.sign)
    with (
        threadpoolctl.threadpool_limits(1),
        tempfile.TemporaryDirectory(prefix="dualvol-") as scratch,
        claim(Location(scratch), plan, tables_of(spec, plan)) as lock,
    ):
        coefficients = regress_here(Job(plan, Chunks(Location(scratch)), lock))
    return Restored(recipe, plan.scheme, coefficients, refitted=True)
