"""A worker's peak memory while many scenarios are written, and then reduced with xarray."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import dualvol
from benchmarks.common import Figure, index
from benchmarks.scaling import worker_peak
from dualvol.clusters.local import local_client

_PATHS = 100_000


def reductions(found: xr.Dataset) -> xr.Dataset:
    """They read every price and every volatility."""
    returns = np.log(found.price).diff("date")
    final = found.price.isel(date=-1)
    return xr.Dataset(
        {
            "payoff": found.payoff.mean(),
            "at_the_top": (found.volatility == found.vol_max).mean("path"),
            "realised_variance": (returns**2).sum("date").mean("path"),
            "final_price_if_worthless": final.where(found.payoff == 0).mean("path"),
        }
    )


def scenarios_of(store: Path) -> Iterator[Figure]:
    """On new workers, so that their peaks owe nothing to the pricing."""
    run = dualvol.open_run(store)
    with local_client(2, processes=True) as client:
        run.extend_scenarios(_PATHS, client)
        written = max(client.run(worker_peak).values())
        found = run.scenarios
        reduced = client.compute(reductions(found)).result()
        peak = max(client.run(worker_peak).values())
        error = float(client.compute(found.payoff.std()).result()) / _PATHS**0.5
    size = sum(each.stat().st_size for each in (store / "scenarios").rglob("*"))
    arrays = f"{found.nbytes / 1e9:.1f} GB: the arrays in memory"
    what = f"{_PATHS:,} scenarios of {found.sizes['asset']} assets"
    for done, used in (("written", written), ("then reduced", peak)):
        share = f"{used / found.nbytes:.2f}× the memory"
        yield Figure(f"{what}, {done}", f"{used / 1e9:.2f} GB a worker", arrays, share)
    yield Figure("the same on disk", f"{size / 1e9:.1f} GB", arrays, f"{size / found.nbytes:.2f}×")
    mean = float(reduced.payoff)
    bound = float(run.result.lower)
    apart = f"{abs(mean - bound) / error:.1f} standard errors apart"
    yield Figure("their mean payoff", f"{mean:.3f}", f"{bound:.3f}: the policy's bound", apart)


def scenarios() -> Iterator[Figure]:
    """It needs 12 GB of free disk in the temporary folder."""
    with tempfile.TemporaryDirectory() as scratch:
        dualvol.price(index(100), store=scratch)
        yield from scenarios_of(Path(scratch))
