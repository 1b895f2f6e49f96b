"""Passes 3 and 4: the policy and the dual, as independent blocks of fresh paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol.errors import RunError
from dualvol.passes.job import Job
from dualvol.passes.regress import load_coefficients
from dualvol.passes.runner import Runner
from dualvol.store.chunks import DUAL_BLOCKS, DUAL_SAMPLES, POLICY_SAMPLES
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.allowance import Exercise
from dualvol_engine.schemes.scheme import Maxima, Trace, Valuation

_CEILING_DATES = 32
_TRACED_PATHS = 8


@dataclass(frozen=True)
class PolicyOutcome:
    values: Floats  # (grid, path)
    valuation: Valuation
    trace: Trace
    exercise: list[Exercise]  # by grid, if the contract is American


def policy(runner: Runner) -> PolicyOutcome:
    paths, read = runner.job.plan.policy, runner.job.chunks.read
    with runner.progress.phase("policy", paths.blocks + 1):
        coefficients = runner.add(load_coefficients, (Stream.POLICY.value,))
        summary = runner.add(policy_summary, (), coefficients)
        reusable = _reusable(runner.job, POLICY_SAMPLES)
        stored = [
            read(POLICY_SAMPLES, np.s_[:, paths.span(b)]) if b in reusable else None
            for b in range(paths.blocks)
        ]
        blocks, extras = _complete(runner, stored, policy_block, [summary], coefficients)
    return PolicyOutcome(np.hstack(blocks), *extras[0])


def dual(runner: Runner) -> list[Maxima]:
    """Each block's."""
    paths, scheme = runner.job.plan.dual, runner.job.plan.scheme
    with runner.progress.phase("dual", paths.blocks):
        coefficients = runner.add(load_coefficients, (Stream.DUAL.value,))
        starts = range(0, scheme.steps, _CEILING_DATES)
        parts = [runner.add(dual_ceilings, (start,), coefficients, start) for start in starts]
        inputs = coefficients, runner.add(dual_gather, (), *parts)
        reusable = _reusable(runner.job, DUAL_SAMPLES) & _reusable(runner.job, DUAL_BLOCKS)
        stored = [
            _stored_maxima(runner.job, b) if b in reusable else None for b in range(paths.blocks)
        ]
        return _complete(runner, stored, dual_block, [], *inputs)[0]


def _reusable(job: Job, name: str) -> set[int]:
    """The bounds are these samples, so they are never taken on trust from a user's function."""
    return set() if job.has_functions else job.chunks.begun(name)


def _complete(
    runner: Runner, stored: list[Any], task: Callable[..., Any], extras: list[Any], *inputs: Any
) -> tuple[list[Any], list[Any]]:
    """All blocks of a pass, computing those that are not stored, and the extra tasks."""
    missing = [block for block, found in enumerate(stored) if found is None]
    runner.progress.advance(len(stored) - len(missing))
    done = runner.run([*extras, *(runner.add(task, (b,), b, *inputs) for b in missing)])
    computed = dict(zip(missing, done[len(extras) :], strict=True))
    return [computed.get(block, found) for block, found in enumerate(stored)], done[: len(extras)]


def _check_finite(name: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise RunError(f"the {name} pass gave a value that is not finite, so it bounds nothing")


def _save(job: Job, name: str, span: slice, values: Floats) -> Floats:
    _check_finite(name, values)
    job.write(f"{name}/samples", span.start, values)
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


def policy_summary(job: Job, coefficients: list[Floats]) -> tuple[Valuation, Trace, list[Exercise]]:
    scheme, rng = job.plan.scheme, generator(job.plan.seed, Stream.POLICY, 0, 0)
    grids = zip(job.plan.grids, coefficients, strict=True)
    exercise = [grid.scheme.exercise_today(own) for grid, own in grids]
    trace = scheme.trace(coefficients[0], rng, _TRACED_PATHS)
    return scheme.valuation(coefficients[0]), trace, [each for each in exercise if each is not None]


def dual_ceilings(job: Job, coefficients: list[Floats], start: int) -> Floats:
    scheme = job.plan.scheme
    return scheme.residual_ceilings(
        coefficients[0], range(start, min(start + _CEILING_DATES, scheme.steps))
    )


def dual_gather(job: Job, *parts: Floats) -> Floats:
    return np.concatenate(parts)


def dual_block(job: Job, block: int, coefficients: list[Floats], ceilings: Floats) -> Maxima:
    plan, rng = job.plan, generator(job.plan.seed, Stream.DUAL, block)
    found = plan.scheme.dual(coefficients[0], ceilings, rng, plan.dual.size(block), plan.audited)
    row = np.hstack([len(found.values), len(found.gaps), len(found.gains), found.gaps, found.gains])
    _check_finite("dual", row)
    _save(job, "dual", plan.dual.span(block), found.values[None])
    job.write(DUAL_BLOCKS, block, np.pad(row, (0, plan.dual_row - len(row)))[None, None])
    return found


def _stored_maxima(job: Job, block: int) -> Maxima | None:
    """None unless both parts are there, and are for as many paths as the block has now."""
    values = job.chunks.read(DUAL_SAMPLES, np.s_[0, job.plan.dual.span(block)])
    row = job.chunks.read(DUAL_BLOCKS, np.s_[0, block])
    if values is None or row is None or row[0] != len(values):
        return None
    gaps, gains, _ = np.split(row[3:], np.cumsum(row[1:3]).astype(int))
    return Maxima(values, gaps, gains)
