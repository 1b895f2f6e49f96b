"""Whether a store's work came from the same user's functions, which it cannot hold.

Some of each kind of stored work is computed again and compared, before anything is written. If it
agrees, the paths and coefficients are kept: any coefficients give valid bounds. The policy's and
the dual's samples are always computed again, so a difference that slips by cannot reach the price.
"""

import numpy as np

from dualvol.errors import InputError
from dualvol.passes.fits import Fits, regress_solve
from dualvol.passes.groups import groups_for
from dualvol.passes.job import Job
from dualvol.passes.regress import (
    add_shares,
    read_coefficients,
    segments,
    stored_checkpoints,
)
from dualvol.passes.runner import Runner
from dualvol.passes.simulate import fresh_states, read_states
from dualvol.store.chunks import COEFFICIENTS, POLICY_SAMPLES, STATES
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.noise import Stream, generator

_ROUNDING = 1e-6  # of the largest number: another processor rounds differently
_UNSEEN = 0.1  # standard errors: rounding can also break a tie between controls the other way


def recheck(runner: Runner) -> None:
    job = runner.job
    stored = stored_checkpoints(runner.job)
    tasks = []
    for block in sorted(job.chunks.finished_paths())[:1]:
        tasks.append(runner.add(recheck_paths, (), block))
    later: Fits = {}
    groups = groups_for(job.plan, runner.places())
    for dates in segments(job.plan.scheme.steps):
        if dates.start not in stored:
            break
        date = dates[-1]
        fits = runner.add(regress_solve, (date,), date, *add_shares(runner, date, groups, later))
        tasks.append(runner.add(recheck_fit, (date,), date, fits))
        later = later | stored[dates.start].fits
    else:
        if 0 in job.chunks.begun(POLICY_SAMPLES):
            tasks.append(runner.add(recheck_policy, ()))
    if not all(runner.run(tasks, weight=0)):
        raise InputError(
            f"store: {job.chunks.location.url} holds a run of a different problem: the functions "
            "given do not reproduce its numbers. Choose another store"
        )


def _agree(fresh: Floats, stored: Floats) -> bool:
    return bool(np.abs(fresh - stored).max() <= _ROUNDING * np.abs(stored).max())


def recheck_paths(job: Job, block: int) -> bool:
    stored = job.chunks.read(STATES, np.s_[:, job.plan.training.span(block)])
    return stored is None or _agree(fresh_states(job, block), stored)


def recheck_fit(job: Job, date: int, fits: Fits) -> bool:
    """By values, since rounding can move coefficients far in ways that no state sees."""
    scheme = job.plan.scheme
    states = read_states(job, date, 0)
    stored = job.chunks.read(COEFFICIENTS, np.s_[0, date, : scheme.coefficient_count])
    return stored is None or _agree(
        scheme.values(date, fits[0].coefficients, states),
        scheme.values(date, stored, states),
    )


def recheck_policy(job: Job) -> bool:
    plan = job.plan
    coefficients = read_coefficients(job)
    stored = job.chunks.read_gappy(POLICY_SAMPLES, np.s_[0, plan.policy.span(0)])
    if coefficients is None or stored is None or not (count := int(np.isfinite(stored).sum())):
        return True
    fresh = plan.scheme.policy(coefficients[0], generator(plan.seed, Stream.POLICY, 0, 0), count)
    error = stored[:count].std() / np.sqrt(count)
    return _agree(fresh, stored[:count]) or abs(np.mean(fresh - stored[:count])) < _UNSEEN * error
