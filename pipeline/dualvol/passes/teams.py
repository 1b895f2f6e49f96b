"""The regression with many times the paths that one fit needs.

A gather on every date would leave a large cluster waiting for its scheduler. So teams of blocks go
from one checkpoint to the next alone, the run's own grid apart from the coarser ones, and their
fits are averaged there. That leaves the same gap as one fit on all the blocks.
"""

import itertools
from typing import Any

import numpy as np

from dualvol.passes.fits import Fits, regress_alone
from dualvol.passes.job import Job
from dualvol.passes.runner import Runner
from dualvol_engine.numerics.least_squares import Fit

_FAN_IN = 16


def add_teams(runner: Runner, dates: range, later: Fits) -> Any:
    """The task that gives the mean fits by date. Each team's task carries `later`, which is small,
    so that the teams do not all ask one worker for it."""
    plan = runner.job.plan
    halves = [grids for grids in (range(1), range(1, len(plan.grids))) if grids]
    places = runner.dealt(len(halves) * len(plan.teams))
    parts = [
        runner.add(regress_alone, (dates.start, at), dates, team, grids, later, place=places[at])
        for at, (grids, team) in enumerate(itertools.product(halves, plan.teams))
    ]
    while len(parts) > _FAN_IN:
        pools = [parts[at : at + _FAN_IN] for at in range(0, len(parts), _FAN_IN)]
        places = places[::_FAN_IN]
        parts = [
            runner.add(regress_pool, (dates.start, len(parts), at), 1, *pool, place=places[at])
            for at, pool in enumerate(pools)
        ]
    return runner.add(regress_pool, (dates.start, 0, 0), len(plan.teams), *parts, place=places[0])


def regress_pool(job: Job, divisor: int, *parts: list[Fits]) -> list[Fits]:
    def pooled(fits: list[Fit]) -> Fit:
        coefficients = np.sum([each.coefficients for each in fits], axis=0)
        return Fit(coefficients / divisor, sum(each.residual for each in fits) / divisor)

    return [
        {grid: pooled([f[grid] for f in own if grid in f]) for grid in set().union(*own)}
        for own in zip(*parts, strict=True)
    ]
