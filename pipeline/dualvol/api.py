"""The one verb."""

import os

import distributed
import xarray as xr

from dualvol.clusters.choose import given_or_local
from dualvol.driver import Setting, Store, run_problem
from dualvol.errors import InputError
from dualvol.passes.progress import Progress
from dualvol.problem.control import ControlProblem
from dualvol.problem.problem import Problem
from dualvol.problem.spec import spec_of


def price(
    problem: Problem | ControlProblem | str | os.PathLike[str],
    client: distributed.Client | None = None,
    store: Store = None,
    *,
    progress: bool = False,
) -> xr.Dataset:
    """Bound a problem's price from below and above.

    Args:
        problem: a `Problem`, a `ControlProblem`, or the path of a problem file.
        client: the dask cluster to use. By default the active one, or else threads of this process.
        store: a path or s3:// URL for the paths, coefficients and results, which every worker must
            see. One that holds part of the same run is continued. By default nothing is kept.
        progress: whether to show each pass's progress on standard error.

    Returns:
        A dataset whose `interval` is meant to hold the continuous-time price.

    Raises:
        InputError: before any work, if the problem or the store cannot be used.
    """
    if isinstance(problem, str | os.PathLike):
        problem = Problem.load(problem)
    if not isinstance(problem, Problem | ControlProblem):
        raise InputError(f"problem: expected a Problem or a path, not a {type(problem).__name__}")
    return run_problem(
        spec_of(problem), Setting(lambda: given_or_local(client), Progress(progress)), store
    )
