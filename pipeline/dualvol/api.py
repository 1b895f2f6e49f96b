"""The verbs."""

import contextlib
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from dualvol.batch.entries import entries_of
from dualvol.batch.run import run_batch
from dualvol.batch.table import batch_dataset
from dualvol.inputs.given import Given, spec_from
from dualvol.passes.progress import Progress
from dualvol.pricing.driver import Store, run_problem
from dualvol.pricing.workers import Setting

if TYPE_CHECKING:
    import distributed


def price(
    problem: Given,
    client: "distributed.Client | None" = None,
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
        progress: whether to show each pass's progress and time left on standard error.

    Returns:
        A dataset whose `interval` is meant to hold the continuous-time price.

    Raises:
        InputError: before any work, if the problem or the store cannot be used.
    """
    name = Path(problem).stem if isinstance(problem, str | os.PathLike) else None
    return run_problem(spec_from(problem), _setting(client, progress), store, name)


def price_many(
    problems: Iterable[Given] | Mapping[str, Given],
    client: "distributed.Client | None" = None,
    store: Store = None,
    *,
    progress: bool = False,
) -> xr.Dataset:
    """Price several problems side by side. Each gets the numbers that `price` would give it.

    Args:
        problems: what `price` takes, in a list or by name. In a list, a file is named after itself.
        client: as for `price`.
        store: a folder or s3:// URL, in which each problem gets the store NAME.zarr.
        progress: whether to say on standard error when each ends.

    Returns:
        A dataset by `problem`. One that is bad or fails raises nothing: see `status` and `error`.

    Raises:
        InputError: before any work, if the list or the folder cannot be used.
    """
    return batch_dataset(run_batch(entries_of(problems), _setting(client, progress), store))


def _setting(client: "distributed.Client | None", progress: bool) -> Setting:
    if client is None and "distributed" in sys.modules:  # if not, no client can be active
        with contextlib.suppress(ValueError):
            client = sys.modules["distributed"].default_client()
    connect = None if client is None else lambda: contextlib.nullcontext(client)
    return Setting(connect, Progress(progress))
