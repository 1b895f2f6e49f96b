"""`dualvol check`. The facts are printed before the estimate, which takes a second of imports."""

import argparse
import json
from typing import Any

from dualvol.errors import InputError
from dualvol.inputs.problem import Problem
from dualvol.output import emit
from dualvol.problem.labels import printable
from dualvol.problem.spec import PricingSpec, spec_of
from dualvol.understood.facts import facts_of
from dualvol.understood.text import describe_estimate, describe_facts


def run_check(arguments: argparse.Namespace) -> None:
    if len(arguments.problems) > 1:
        _check_batch(arguments)
        return
    spec = _read(arguments.problems[0], arguments)
    found = _checked(spec, arguments)
    if arguments.json:
        emit(json.dumps(found, allow_nan=False))


def _check_batch(arguments: argparse.Namespace) -> None:
    specs = [(path, _read_named(path, arguments)) for path in arguments.problems]
    problems = []
    for path, spec in specs:
        if not arguments.json:
            emit(f"{printable(path)}\n")
        problems.append({"file": path} | _checked(spec, arguments))
        if not arguments.json:
            emit()
    estimate = _total([each["estimate"] for each in problems if each["estimate"]])
    if arguments.json:
        emit(json.dumps({"problems": problems, "estimate": estimate}, allow_nan=False))
    elif estimate is not None:
        emit(describe_estimate(estimate, title="Estimate for the batch"))


def _checked(spec: PricingSpec, arguments: argparse.Namespace) -> dict[str, Any]:
    """Its fields, which it prints as text unless JSON is wanted."""
    facts = facts_of(spec)
    if not arguments.json:
        emit(describe_facts(facts))
    estimate, refusal = (None, None) if arguments.no_estimate else _estimate(spec)
    if not arguments.json and not arguments.no_estimate:
        emit(f"\n{describe_estimate(estimate, refusal)}")
    return facts | {"estimate": estimate, "refusal": refusal}


def _estimate(spec: PricingSpec) -> tuple[dict[str, Any] | None, str | None]:
    """Or else why `price` would refuse it here. Another method or machine may not."""
    from dualvol.understood.estimate import estimate_of

    try:
        return estimate_of(spec), None
    except InputError as error:
        return None, str(error)


def _total(estimates: list[dict[str, Any]]) -> dict[str, Any] | None:
    if not estimates:
        return None
    from dualvol.understood.estimate import batch_estimate

    return batch_estimate(estimates)


def _read(path: str, arguments: argparse.Namespace) -> PricingSpec:
    given = {key: getattr(arguments, key) for key in ("method", "tolerance")}
    solver = {key: value for key, value in given.items() if value is not None}
    return spec_of(Problem.load(path, side=arguments.side).with_solver(**solver))


def _read_named(path: str, arguments: argparse.Namespace) -> PricingSpec:
    try:
        return _read(path, arguments)
    except InputError as error:
        if str(error).startswith(path):
            raise
        raise InputError(f"{printable(path)}: {error}") from None
