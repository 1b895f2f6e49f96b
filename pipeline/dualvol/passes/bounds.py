"""Passes 3 and 4: the policy and the dual, as independent blocks of fresh paths."""

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol.errors import RunError
from dualvol.passes.allocator import released_around
from dualvol.passes.bands import policy_bands
from dualvol.passes.job import Job
from dualvol.passes.regress import load_coefficients
from dualvol.passes.runner import Preview, Runner
from dualvol.store.chunks import DUAL_BLOCKS, DUAL_SAMPLES, POLICY_SAMPLES
from dualvol_engine.duals.dual import Maxima
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator
from dualvol_engine.schemes.allowance import Exercise, recovery
from dualvol_engine.schemes.scheme import Trace, Valuation

_CEILING_DATES = 32
_TRACED_PATHS = 8
_EXERCISE_PATHS = 512  # for the share that exercises early, which is then known to about 0.02


@dataclass(frozen=True)
class Summary:
    valuation: Valuation
    trace: Trace
    exercise: list[Exercise]  # by grid, if the contract is American
    exercised_early: float  # the share of the policy's paths, likewise
    fence_cost: float  # which the dual's values include


@dataclass(frozen=True)
class PolicyOutcome:
    values: Floats  # (row, path): as `Plan.policy_rows` has them
    summary: Summary
    bands: Floats | None  # if anything is uncertain


def bounds(runner: Runner) -> tuple[PolicyOutcome, list[Maxima]]:
    """The policy's short tasks fill the gaps that the dual's long ones leave."""
    job = runner.job
    progress = runner.progress
    maxima = _stored_dual(job)
    values = _stored_policy(job)
    see_dual = _preview(progress.track.sampler("dual"), maxima, lambda found: found.values)
    see_policy = _preview(_policy_sampler(runner), values, lambda found: found)
    with (
        runner.start(_add_dual(runner, maxima), urgent=True, preview=see_dual) as searching,
        runner.start(_add_policy(runner, values), preview=see_policy) as following,
    ):
        with progress.phase("dual", len(maxima)):
            progress.advance(len(maxima) - searching.wanted)
            searched = runner.wait(searching)
            _see_all(see_dual, searched)
        with progress.phase("policy", len(values) + 2):
            progress.advance(len(values) + 2 - following.wanted)
            *followed, summary, bands = runner.wait(following)
            _see_all(see_policy, followed)
    progress.share(policy=_seconds([*followed, summary]), dual=_seconds(searched))
    paths = np.hstack(_filled(values, followed))
    outcome = PolicyOutcome(paths, summary[0], bands)
    return outcome, _filled(maxima, searched)


def _policy_sampler(runner: Runner) -> Callable[[int, Floats], None]:
    """Shows the finest policy, and corrects the dual each time that the blocks have doubled."""
    plan = runner.job.plan
    track = runner.progress.track
    sample = track.sampler("policy")
    seen = dict[int, Floats]()

    def add(block: int, rows: Floats) -> None:
        sample(block, rows[-1 if plan.substeps > 1 else plan.held_row])
        is_new = block not in seen
        seen[block] = rows
        if is_new and (len(seen).bit_count() == 1 or len(seen) == plan.policy.blocks):
            found = recovery(np.hstack(list(seen.values())), plan.substeps, plan.scheme.whole_share)
            track.correct(found.correction if found else 0.0)

    return add


def _preview(
    sample: Callable[[int, Floats], None], stored: list[Any], values_of: Callable[[Any], Floats]
) -> Preview:
    """Gives `sample` the stored blocks now, and each of the others when its task ends."""
    missing = _missing(stored)
    for block, found in enumerate(stored):
        if found is not None:
            sample(block, values_of(found))

    def preview(position: int, timed: tuple[Any, float]) -> None:
        if position < len(missing):  # the policy has other tasks, after its blocks
            sample(missing[position], values_of(timed[0]))

    return preview


def _see_all(preview: Preview, computed: list[tuple[Any, float]]) -> None:
    for position, timed in enumerate(computed):
        preview(position, timed)


def _stored_policy(job: Job) -> list[Floats | None]:
    paths = job.plan.policy
    reusable = _reusable(job, POLICY_SAMPLES)
    return [
        job.chunks.read(POLICY_SAMPLES, np.s_[:, paths.span(b)]) if b in reusable else None
        for b in range(paths.blocks)
    ]


def _stored_dual(job: Job) -> list[Maxima | None]:
    reusable = _reusable(job, DUAL_SAMPLES) & _reusable(job, DUAL_BLOCKS)
    return [_stored_maxima(job, b) if b in reusable else None for b in range(job.plan.dual.blocks)]


def _add_policy(runner: Runner, stored: list[Any]) -> list[Any]:
    coefficients = runner.add(load_coefficients, (Stream.POLICY.value,))
    tasks = [runner.add(policy_block, (b,), b, coefficients) for b in _missing(stored)]
    return [*tasks, *(runner.add(f, (), coefficients) for f in (policy_summary, policy_bands))]


def _add_dual(runner: Runner, stored: list[Any]) -> list[Any]:
    coefficients = runner.add(load_coefficients, (Stream.DUAL.value,))
    scheme = runner.job.plan.scheme
    ceilings: Any = np.zeros((scheme.steps, 0))
    if scheme.search == "global":
        starts = range(0, scheme.steps, _CEILING_DATES)
        parts = [runner.add(dual_ceilings, (start,), coefficients, start) for start in starts]
        ceilings = runner.add(dual_gather, (), *parts)
    blocks = _missing(stored)
    return [
        runner.add(dual_block, (b,), b, coefficients, ceilings, place=place)
        for b, place in zip(blocks, runner.dealt(len(blocks)), strict=True)
    ]


def _missing(stored: list[Any]) -> list[int]:
    return [block for block, found in enumerate(stored) if found is None]


def _filled(stored: list[Any], computed: list[tuple[Any, float]]) -> list[Any]:
    fresh = iter(computed)
    return [next(fresh)[0] if found is None else found for found in stored]


def _seconds(computed: list[tuple[Any, float]]) -> float:
    return sum(seconds for _, seconds in computed)


def _timed(task: Callable[..., Any]) -> Callable[..., tuple[Any, float]]:
    @functools.wraps(task)
    def timed(*arguments: Any) -> tuple[Any, float]:
        started = time.perf_counter()
        return task(*arguments), time.perf_counter() - started

    return timed


def _reusable(job: Job, name: str) -> set[int]:
    """The bounds are these samples, so they are never taken on trust from a user's function."""
    return set() if job.has_functions else job.chunks.begun(name)


def _check_finite(name: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise RunError(f"the {name} pass gave a value that is not finite, so it bounds nothing")


def _save(job: Job, name: str, span: slice, values: Floats) -> Floats:
    _check_finite(name, values)
    job.write(f"{name}/samples", span.start, values)
    return values


@_timed
def policy_block(job: Job, block: int, coefficients: list[Floats]) -> Floats:
    plan = job.plan
    size = job.plan.policy.size(block)
    values = []
    for grid, (each, repeats) in enumerate(zip(plan.grids, plan.repeats, strict=True)):
        rng = generator(plan.seed, Stream.POLICY, grid, block)
        found = each.scheme.policy(coefficients[grid], rng, size * repeats)
        values.append(found.reshape(size, repeats).mean(axis=1))
    if plan.scheme.is_game:
        rng = generator(plan.seed, Stream.POLICY, len(values), block)
        values.append(plan.scheme.opposed_policy(coefficients[0], rng, size))
    rng = generator(plan.seed, Stream.POLICY, len(values), block)
    if plan.loss_per_regret:
        values.append(plan.scheme.regrets(coefficients[0], rng, size).sum(axis=0))
    elif plan.substeps > 1:
        halved = plan.grids[1].scheme, coefficients[1]
        values.append(plan.scheme.finer_policy(coefficients[0], halved, plan.substeps, rng, size))
    return _save(job, "policy", plan.policy.span(block), np.array(values))


@_timed
def policy_summary(job: Job, coefficients: list[Floats]) -> Summary:
    plan = job.plan
    scheme = plan.scheme
    own = coefficients[0]
    by_grid = zip(plan.grids, coefficients, strict=True)
    exercise = [found for grid, each in by_grid if (found := grid.scheme.exercise_today(each))]
    early = 0.0
    if exercise:
        early = scheme.early_exercise(own, generator(plan.seed, Stream.ENDINGS), _EXERCISE_PATHS)
    return Summary(
        valuation=scheme.valuation(own),
        trace=scheme.trace(own, generator(plan.seed, Stream.POLICY, 0, 0), _TRACED_PATHS),
        exercise=exercise,
        exercised_early=early,
        fence_cost=scheme.fence_cost(own),
    )


def dual_ceilings(job: Job, coefficients: list[Floats], start: int) -> Floats:
    scheme = job.plan.scheme
    return scheme.residual_ceilings(
        coefficients[0], range(start, min(start + _CEILING_DATES, scheme.steps))
    )


def dual_gather(job: Job, *parts: Floats) -> Floats:
    return np.concatenate(parts)


@_timed
def dual_block(job: Job, block: int, coefficients: list[Floats], ceilings: Floats) -> Maxima:
    plan = job.plan
    rng = generator(job.plan.seed, Stream.DUAL, block)
    paths = plan.dual.size(block)
    with released_around(plan.worker_bytes):
        found = plan.scheme.dual(coefficients[0], ceilings, rng, paths, plan.audited)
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
