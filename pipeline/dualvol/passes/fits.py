"""The regression's tasks on one date: some blocks' equations, their sums, and the solve."""

import contextlib
import itertools
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from dualvol.errors import RunError
from dualvol.passes.groups import Subtree, dates_held, merged, total
from dualvol.passes.job import Job
from dualvol.passes.simulate import read_states
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.least_squares import Fit, NormalEquations
from dualvol_engine.schemes.scheme import Scheme

Fits = dict[int, Fit]  # by grid: the earliest so far


class Share(NamedTuple):
    """Some blocks' equations on each grid that has the date, and the fits that they came from."""

    subtrees: list[Subtree]
    later: Fits


def own_dates(job: Job, date: int) -> dict[int, int]:
    """The date's index on each grid that has it."""
    return {
        grid: int(own)
        for grid, each in enumerate(job.plan.grids)
        for own in np.flatnonzero(each.dates == date)
    }


def _coefficients(later: Fits, grid: int) -> Floats | None:
    return later[grid].coefficients if grid in later else None


def regress_start(job: Job, later: Fits) -> Fits:
    """So that the graph holds one copy."""
    return later


def regress_block(job: Job, date: int, blocks: range, *inputs: Any) -> Share:
    """`inputs` is the later fits, or else all the shares of the next date."""
    later = regress_solve(job, date + 1, *inputs) if isinstance(inputs[0], Share) else inputs[0]
    return _share(job, date, blocks, later, own_dates(job, date), dates_held(job.plan, blocks))


def _share(
    job: Job, date: int, blocks: range, later: Fits, own: dict[int, int], held: int
) -> Share:
    grids = job.plan.grids

    def leaf(block: int) -> Subtree:
        states = read_states(job, date, block, held)
        return range(block, block + 1), {
            grid: grids[grid].scheme.normal_equations(index, states, _coefficients(later, grid))
            for grid, index in own.items()
        }

    return Share(merged(map(leaf, blocks)), later)


def regress_sum(job: Job, *parts: Share) -> Share:
    return Share(merged(itertools.chain(*(part.subtrees for part in parts))), parts[0].later)


def regress_solve(job: Job, date: int, *parts: Share) -> Fits:
    equations = total(part.subtrees for part in parts)
    later = parts[0].later
    return later | {
        grid: _fit(job.plan.grids[grid].scheme, own, equations[grid], _coefficients(later, grid))
        for grid, own in own_dates(job, date).items()
        if grid in equations
    }


def _fit(scheme: Scheme, date: int, equations: NormalEquations, later: Floats | None) -> Fit:
    if np.isfinite(equations.square) and np.isfinite(equations.moment).all():
        with contextlib.suppress(np.linalg.LinAlgError):
            return scheme.fit(date, equations, later)
    raise RunError(
        f"the regression has diverged: its equations at time {scheme.times[date]:.6g} have no "
        "finite solution. No price is given. More solver.training_paths may mend it"
    )


def regress_alone(
    job: Job, dates: range, blocks: range, grids: Collection[int], later: Fits
) -> list[Fits]:
    """By date, the fits of those grids on those blocks. Nothing stays held afterwards."""
    fits = []
    later = {grid: later[grid] for grid in grids if grid in later}
    wanted = {d: {g: i for g, i in own_dates(job, d).items() if g in grids} for d in dates}
    first = min((date for date in dates if wanted[date]), default=0)
    for date in reversed(dates):
        if wanted[date]:
            held = min(dates_held(job.plan, blocks), date + 1 - first) if 0 in grids else 1
            later = regress_solve(job, date, _share(job, date, blocks, later, wanted[date], held))
        fits.append(later)
    return fits[::-1]
