"""A stored run, opened lazily."""

import os
import re
from typing import TYPE_CHECKING, Any

import xarray as xr

from dualvol.analysis import hedge, samples
from dualvol.analysis.analysis import Analysis
from dualvol.inputs.problem import Problem
from dualvol.problem.fields import Section
from dualvol.results.dataset import labels
from dualvol.results.stored import stored_problem
from dualvol.store.layout import open_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """The contents of a store. Arrays are dask arrays, read when they are computed."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._stored = Analysis(store)

    @property
    def problem(self) -> Problem:
        return stored_problem(self._stored.location)

    @property
    def finished(self) -> bool:
        return self._stored.finished

    @property
    def paths(self) -> xr.Dataset:
        """The training `states`, by time, path and state."""
        paths = self._stored.open("paths")
        stored: Any = open_root(self._stored.location)["problem"].attrs.get("market", {})
        names = {f"asset {j + 1}": name for j, name in enumerate(stored.get("names", []))}
        states = [
            re.sub(r"asset \d+", lambda m: names.get(m[0], m[0]), each)
            for each in paths.attrs.pop("state_names")
        ]
        return paths.assign_coords(state=labels(states))

    @property
    def coefficients(self) -> xr.Dataset:
        """The regression's `coefficients` and `residual`, by time."""
        return self._stored.open("coefficients").isel(grid=0)

    @property
    def controls(self) -> xr.Dataset:
        """The `control` and the `underlying` on the first few paths of the policy pass."""
        return self._stored.open_finished("controls")

    @property
    def result(self) -> xr.Dataset:
        """What `price` returned."""
        return self._stored.result

    def evaluate(self, time: Any = 0.0, spot: Any = None, state: Any = None) -> xr.Dataset:
        """The fitted `value`, and each asset's `delta`, `gamma` and worst-case `volatility`.

        Args:
            time: years, or a date. Any time before maturity; the answer is in that time's money.
            spot: the assets' prices before any dividend at that time, or a row of them per point.
                By default today's.
            state: the running state from before any fixing at that time, once there has been one.
        """
        return self._stored.model.evaluate(time, spot, state)

    def sample(self, bound: str = "policy", paths: int = 8) -> xr.Dataset:
        """The `underlying` and `volatility` on the first paths of the "policy" or the "dual"."""
        return self._stored.model.noted(samples.sample(self._stored.model, bound, paths))

    def hedge(
        self, volatility: Any = None, *, history: Any = None, paths: int = 400, seed: int = 0
    ) -> xr.Dataset:
        """The `profit`, in today's money, of selling at the ask (or buying at the bid) and hedging.

        Args:
            volatility: a scenario to simulate: one number, or one per asset.
            history: in its place, a data frame of prices by asset, indexed by date or by years.
                The hedge is rebalanced and marked at each of its times.
            paths, seed: of the scenario.
        """
        return self._stored.model.noted(
            hedge.hedge(self._stored.model, volatility, history, paths, seed)
        )

    def width(self) -> xr.Dataset:
        """The interval's `width` by part, the `gap_by_date`, and `advice` on what to raise."""
        return self._stored.width()

    def plot(self, kind: str) -> "Figure":
        """One of convergence, width, ladder, volatility, paths, hedge, exposure, bands and
        correlation."""
        from dualvol.analysis.plots import PLOTS

        return PLOTS[Section("", {"kind": kind}, ["kind"]).choice("kind", PLOTS)](self._stored)

    def __repr__(self) -> str:
        return (
            f"<Run at {self._stored.location.url}: {'finished' if self.finished else 'unfinished'}>"
        )


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open a store that `price` wrote. Reads only its header, and runs no code from it."""
    return Run(store)
