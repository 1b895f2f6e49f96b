"""Pass 2: the backward regression, as a map-reduce over blocks of paths at each date.

Each worker has one task a date, for its group of blocks. The dates between two checkpoints are one
graph, so the client waits only at checkpoints. The coarser grids share the tasks and the reads of
the run's own grid.
"""

from typing import Any, NamedTuple

import numpy as np
from dask.task_spec import List

from dualvol.errors import RunError
from dualvol.passes.fits import (
    Fits,
    own_dates,
    regress_alone,
    regress_block,
    regress_solve,
    regress_start,
    regress_sum,
)
from dualvol.passes.groups import groups_for, splits_by_grid
from dualvol.passes.job import Job
from dualvol.passes.runner import Runner
from dualvol.passes.teams import add_teams, regress_pool
from dualvol.store.chunks import COEFFICIENTS, RESIDUAL
from dualvol.store.layout import SEGMENT
from dualvol.store.patience import eventually
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit
from dualvol_engine.schemes.scheme import Scheme

_FAN_IN = 16
_FEW_GROUPS = 2


class Checkpoint(NamedTuple):
    """What the client needs of a segment. It never reads back what a worker has written."""

    fits: Fits
    residuals: Floats  # (date,), on the run's own grid


def regress(runner: Runner) -> Floats:
    """Returns each date's residual."""
    job = runner.job
    steps = runner.job.plan.scheme.steps
    later: Fits = {}
    residuals = np.empty(steps)
    stored = stored_checkpoints(job)
    with runner.progress.phase("regress", steps):
        for dates in segments(steps):
            found = stored.get(dates.start)
            computed = found is None
            if found is None:
                found = runner.run([_add_segment(runner, dates, later)], weight=0)[0]
            later, residuals[dates] = later | found.fits, found.residuals
            runner.progress.advance(len(dates), computed)
    return residuals


def segments(steps: int) -> list[range]:
    """The last first."""
    return [range(at, min(at + SEGMENT, steps)) for at in reversed(range(0, steps, SEGMENT))]


def stored_checkpoints(job: Job) -> dict[int, Checkpoint]:
    """By their first date."""
    begun = job.chunks.begun(COEFFICIENTS) & job.chunks.begun(RESIDUAL)
    return {
        dates.start: found
        for dates in segments(job.plan.scheme.steps)
        if dates.start // SEGMENT in begun and (found := _stored_checkpoint(job, dates))
    }


def regress_here(job: Job) -> Floats:
    """The first grid's coefficients, by the same steps with no cluster."""
    later: Fits = {}
    rows = []
    blocks = range(job.plan.training.blocks)
    for date in reversed(range(job.plan.scheme.steps)):
        later = regress_solve(job, date, regress_block(job, date, blocks, later))
        rows.append(later[0].coefficients)
    return np.array(rows[::-1])


def _add_segment(runner: Runner, dates: range, later: Fits) -> Any:
    if runner.job.plan.teams:
        return runner.add(regress_save, (dates.start,), dates, add_teams(runner, dates, later))
    plan = runner.job.plan
    places = runner.places()
    if runner.apart and splits_by_grid(plan, places):
        blocks = range(plan.training.blocks)
        halves = [
            runner.add(regress_alone, (dates.start, at), dates, blocks, grids, later, place=at)
            for at, grids in enumerate((range(1), range(1, len(plan.grids))))
        ]
        joined = runner.add(regress_pool, (dates.start,), 1, *halves, place=0)
        return runner.add(regress_save, (dates.start,), dates, joined, place=0)
    groups = groups_for(plan, places)
    fits = []
    if len(groups) == 1:
        return runner.add(regress_segment, (dates.start,), dates, later, place=0)
    inputs = [runner.add(regress_start, (dates.start,), later)]
    for date in reversed(dates):
        parts = add_shares(runner, date, groups, *inputs)
        fits.append(runner.add(regress_solve, (date,), date, *parts, place=0))
        # A few groups each repeat the small solve, which saves a round trip at every date.
        inputs = parts if len(groups) <= _FEW_GROUPS else fits[-1:]
    return runner.add(regress_save, (dates.start,), dates, List(*reversed(fits)))


def add_shares(runner: Runner, date: int, groups: list[range], *inputs: Any) -> list[Any]:
    """A date's tasks, with a tree of sums that leaves few for the solve."""
    parts = [
        runner.add(regress_block, (date, at), date, group, *inputs, place=at)
        for at, group in enumerate(groups)
    ]
    stride = 1
    while len(parts) > _FAN_IN:
        parts = [
            runner.add(
                regress_sum, (date, stride, at), *parts[at : at + _FAN_IN], place=at * stride
            )
            for at in range(0, len(parts), _FAN_IN)
        ]
        stride *= _FAN_IN
    return parts


def regress_segment(job: Job, dates: range, later: Fits) -> Checkpoint:
    """The same steps in one task: with one group there is nothing to run side by side."""
    blocks = range(job.plan.training.blocks)
    grids = range(len(job.plan.grids))
    return regress_save(job, dates, regress_alone(job, dates, blocks, grids, later))


def regress_save(job: Job, dates: range, fits: list[Fits]) -> Checkpoint:
    shape = len(job.plan.grids), len(dates)
    residuals = np.full(shape, np.nan)
    coefficients = np.full((*shape, job.plan.coefficient_count), np.nan)
    for row, date in enumerate(dates):
        for grid in own_dates(job, date):
            fit = fits[row][grid].padded(job.plan.coefficient_count)
            coefficients[grid, row], residuals[grid, row] = fit.coefficients, fit.residual
    job.write(RESIDUAL, dates.start, residuals)
    job.write(COEFFICIENTS, dates.start, coefficients)
    return Checkpoint(fits[0], residuals[0])


def _stored_checkpoint(job: Job, dates: range) -> Checkpoint | None:
    """The earliest fit of each grid among the dates, if the store has them all."""
    index = np.s_[:, dates.start : dates.stop]
    coefficients, residuals = (job.chunks.read_gappy(n, index) for n in (COEFFICIENTS, RESIDUAL))
    if coefficients is None or residuals is None:
        return None
    fits = {}
    for row, date in reversed(list(enumerate(dates))):
        for grid in own_dates(job, date):
            if np.isnan(residuals[grid, row]) or np.isnan(coefficients[grid, row]).any():
                return None
            count = job.plan.grids[grid].scheme.coefficient_count
            fits[grid] = Fit(coefficients[grid, row, :count], float(residuals[grid, row]))
    return Checkpoint(fits, residuals[0])


def load_coefficients(job: Job) -> list[Floats]:
    """Each grid's coefficients. As a task that reads the store, it outlives any worker."""
    if rows := eventually(lambda: read_coefficients(job)):
        return rows
    raise RunError("a chunk of coefficients is missing or corrupt; run again to recompute it")


def read_coefficients(job: Job) -> list[Floats] | None:
    """A chunk has every grid's, so each is read only once."""
    grids = job.plan.grids
    rows = [_empty_rows(each.scheme) for each in grids]
    for dates in segments(job.plan.scheme.steps):
        stored = job.chunks.read_gappy(COEFFICIENTS, np.s_[:, dates.start : dates.stop])
        if stored is None:
            return None
        for grid, table, own in zip(grids, stored[: len(grids)], rows, strict=True):
            for at in range(*np.searchsorted(grid.dates[:-1], [dates.start, dates.stop])):
                own[at][:] = table[grid.dates[at] - dates.start, : len(own[at])]
                if np.isnan(own[at]).any():
                    return None
    return rows


def _empty_rows(scheme: Scheme) -> Floats:
    """On a grid in three prices, most dates need a tenth of the coefficients that the last does."""
    sizes = [scheme.coefficients_on(date) for date in range(scheme.steps)]
    if min(sizes) == scheme.coefficient_count:
        return np.empty((scheme.steps, scheme.coefficient_count))
    return np.fromiter(map(np.empty, sizes), dtype=object)
