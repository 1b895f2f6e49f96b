"""Passes 3 and 4: the policy and the dual, as independent blocks of fresh paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol.errors import RunError
from dualvol.passes.job import Job
from dualvol.passes.regress import load_coefficients
from dualvol.passes.runner import Runner
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.recipe import Paths
from dualvol_engine.scheme import Trace, Valuation

_SURVEY_DATES = 32
_TRACED_PATHS = 8
AUDITED_PATHS = 4
AUDIT_EFFORT = 8


@dataclass(frozen=True)
class PolicyOutcome:
    values: Floats  # (grid, path)
    valuation: Valuation
    trace: Trace


@dataclass(frozen=True)
class DualOutcome:
    values: Floats  # (path,)
    search_gains: Floats  # of a much harder search on a few paths; none if the search is global


def policy(runner: Runner) -> PolicyOutcome:
    paths = runner.job.plan.policy
    with runner.progress.phase("policy", paths.blocks + 1):
        coefficients = runner.add(load_coefficients, (Stream.POLICY.value,))
        summary = runner.add(policy_summary, (), coefficients)
        values, extras = _run_blocks(runner, "policy", paths, policy_block, [summary], coefficients)
    return PolicyOutcome(values, *extras[0])


def dual(runner: Runner) -> DualOutcome:
    paths, scheme = runner.job.plan.dual, runner.job.plan.scheme
    audited = range(min(AUDITED_PATHS, paths.blocks) if scheme.search == "local" else 0)
    with runner.progress.phase("dual", paths.blocks + len(audited)):
        coefficients = runner.add(load_coefficients, (Stream.DUAL.value,))
        starts = range(0, scheme.steps, _SURVEY_DATES)
        parts = [runner.add(dual_survey, (start,), coefficients, start) for start in starts]
        inputs = coefficients, runner.add(dual_gather, (), *parts)
        audits = [runner.add(dual_audit, (block,), block, *inputs) for block in audited]
        values, harder = _run_blocks(runner, "dual", paths, dual_block, audits, *inputs)
    return DualOutcome(values[0], np.array(harder) - values[0, :: paths.block][: len(audited)])


def _run_blocks(
    runner: Runner,
    name: str,
    paths: Paths,
    task: Callable[..., Floats],
    extras: list[Any],
    *inputs: Any,
) -> tuple[Floats, list[Any]]:
    """All samples of a pass, computing the blocks that are not stored, and the extra tasks."""
    read = runner.job.chunks.read
    blocks = {b: read(f"{name}/samples", np.s_[:, paths.span(b)]) for b in range(paths.blocks)}
    missing = [block for block, values in blocks.items() if values is None]
    runner.progress.advance(paths.blocks - len(missing))
    done = runner.run([*extras, *(runner.add(task, (b,), b, *inputs) for b in missing)])
    found: dict[int, Any] = blocks | dict(zip(missing, done[len(extras) :], strict=True))
    return np.hstack(list(found.values())), done[: len(extras)]


def _save(job: Job, name: str, span: slice, values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise RunError(f"the {name} pass gave a value that is not finite, so it bounds nothing")
    job.chunks.write(f"{name}/samples", span.start, values)
    return values


def policy_block(job: Job, block: int, coefficients: list[Floats]) -> Floats:
    plan, size = job.plan, job.plan.policy.size(block)
    values = [
        each.scheme.policy(
            coefficients[grid], generator(plan.seed, Stream.POLICY, grid, block), size
        )
        for grid, each in enumerate(plan.grids)
    ]
    return _save(job, "policy", plan.policy.span(block), np.array(values))


def policy_summary(job: Job, coefficients: list[Floats]) -> tuple[Valuation, Trace]:
    scheme, rng = job.plan.scheme, generator(job.plan.seed, Stream.POLICY, 0, 0)
    return scheme.valuation(coefficients[0]), scheme.trace(coefficients[0], rng, _TRACED_PATHS)


def dual_survey(job: Job, coefficients: list[Floats], start: int) -> Floats:
    scheme = job.plan.scheme
    return scheme.survey(coefficients[0], range(start, min(start + _SURVEY_DATES, scheme.steps)))


def dual_gather(job: Job, *parts: Floats) -> Floats:
    return np.concatenate(parts)


def dual_block(job: Job, block: int, coefficients: list[Floats], survey: Floats) -> Floats:
    plan, rng = job.plan, generator(job.plan.seed, Stream.DUAL, block)
    values = plan.scheme.dual(coefficients[0], survey, rng, plan.dual.size(block))
    return _save(job, "dual", plan.dual.span(block), values[None])


def dual_audit(job: Job, block: int, coefficients: list[Floats], survey: Floats) -> float:
    """The first path of a block again, searched much harder."""
    rng = generator(job.plan.seed, Stream.DUAL, block)
    return float(job.plan.scheme.dual(coefficients[0], survey, rng, 1, AUDIT_EFFORT)[0])
