"""A stored problem together with the Python functions that its store cannot hold."""

import dataclasses
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.given import Given, spec_from
from dualvol.inputs.problem import Problem
from dualvol.planning.plan import Plan
from dualvol.pricing.pricer import tables_of
from dualvol.problem.solver import read_solver
from dualvol.problem.spec import ControlSpec, PricingSpec, Spec, has_functions, spec_of
from dualvol.results.stored import current_tables, stored_problem, stored_tables
from dualvol.store.location import Location

_DIFFERENT = "problem: is not the one that this store holds"


def spec_with_functions(location: Location, problem: Given | None) -> Spec:
    """Only the functions are taken from `problem`. A control problem's need `check_functions`."""
    tables = stored_tables(location)
    if not has_functions(tables):
        if problem is not None:
            raise InputError("problem: only a run with Python functions takes one; leave it out")
        return spec_of(stored_problem(location))
    if problem is None:
        raise InputError(
            "store: its problem has Python functions, which are never stored. Give them again, "
            "in Python: open_run(store).extend_scenarios(paths, problem=...)"
        )
    given = spec_from(problem)
    if isinstance(given, ControlSpec):
        return _control(given, tables)
    return _payoff(given, current_tables(location))


def check_functions(location: Location, spec: Spec, plan: Plan) -> None:
    """A control problem's are known by their values on the training states of its scheme."""
    if isinstance(spec, ControlSpec):
        stored = stored_tables(location)["control"]["functions"]
        if tables_of(spec, plan)["control"]["functions"] != stored:
            raise InputError(f"{_DIFFERENT}: its functions give other values")


def _control(given: ControlSpec, tables: dict[str, Any]) -> ControlSpec:
    if "control" not in tables:
        raise InputError(f"{_DIFFERENT}, which is no control problem")
    own = given.tables(given.system.start[None])["control"]
    for key, value in tables["control"].items():
        if key != "functions" and own.get(key) != value:
            raise InputError(f"{_DIFFERENT}: its {key} differs")
    return dataclasses.replace(given, solver=read_solver(tables["solver"]))


def _payoff(given: PricingSpec, tables: dict[str, Any]) -> PricingSpec:
    stored = tables.get("contract", {}).get("payoff")
    if stored is None or given.tables()["contract"].get("payoff") != stored:
        raise InputError(f"{_DIFFERENT}: its payoff gives other values")
    contract = tables["contract"] | {"payoff": given.contract.payoff}
    return spec_of(Problem(**tables | {"contract": contract}))
