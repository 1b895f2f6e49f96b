"""Runs a problem through the four passes: problem, paths, coefficients, bounds, dataset."""

import contextlib
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import distributed
import numpy as np
import threadpoolctl
import xarray as xr

from dualvol.passes.bounds import dual, policy
from dualvol.passes.job import Job, Runner
from dualvol.passes.progress import Progress
from dualvol.passes.regress import regress
from dualvol.passes.simulate import simulate
from dualvol.plan import plan_problem
from dualvol.problem.problem import Problem
from dualvol.results.dataset import controls_dataset, result_dataset
from dualvol.results.run import save_results
from dualvol.store.chunks import RESIDUAL, Chunks
from dualvol.store.layout import FORMAT_VERSION, prepare, versions
from dualvol.store.location import Location

Connect = Callable[[], AbstractContextManager[distributed.Client]]
Store = str | os.PathLike[str] | None


def run_problem(problem: Problem, connect: Connect, store: Store, progress: Progress) -> xr.Dataset:
    """`connect` is called only once the problem and the store have been accepted."""
    with threadpoolctl.threadpool_limits(1), _location(store) as location:
        plan, tables = plan_problem(problem), problem.to_dict()
        prepare(location, plan, tables)
        job = Job(plan, Chunks(location))
        with connect() as client:
            if progress.shown:
                progress.say(f"dashboard: {client.dashboard_link}")
            runner = Runner(client, job, progress)
            simulate(runner)
            regress(runner)
            followed, maximised = policy(runner), dual(runner)
        attributes = {
            "side": problem._contract.side,
            "method": problem._solver.method,
            "store": "" if store is None else location.url,
            "problem": json.dumps(tables),
            "versions": json.dumps(versions()),
            "format_version": FORMAT_VERSION,
        }
        assets = [f"asset {j + 1}" for j in range(problem._market.assets)]
        residuals = np.asarray(job.chunks.array(RESIDUAL)[0])
        result = result_dataset(
            plan, followed, maximised, residuals, progress.seconds, assets, attributes
        )
        if store is not None:
            save_results(location, result=result, controls=controls_dataset(plan, followed))
        return result


@contextlib.contextmanager
def _location(store: Store) -> Iterator[Location]:
    if store is not None:
        yield Location.parse(store)
        return
    with tempfile.TemporaryDirectory(prefix="dualvol-", ignore_cleanup_errors=True) as scratch:
        yield Location.parse(scratch)
