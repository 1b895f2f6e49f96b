"""A stored run, opened lazily."""

import functools
import os
import re
from typing import TYPE_CHECKING, Any

import xarray as xr
import zarr

from dualvol.analysis import hedge, samples
from dualvol.analysis.model import Model
from dualvol.analysis.restore import restore
from dualvol.errors import InputError, RunError
from dualvol.inputs.resolve import MATRICES
from dualvol.problem.fields import Section
from dualvol.problem.problem import Problem
from dualvol.results.dataset import labels
from dualvol.store.layout import open_root, passes_of
from dualvol.store.location import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """The contents of a store. Arrays are dask arrays, read when they are computed."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._location = Location.parse(store)
        open_root(self._location)

    @property
    def problem(self) -> Problem:
        return _stored_problem(self._location)

    @property
    def finished(self) -> bool:
        return bool(open_root(self._location).attrs.get("finished"))

    @property
    def paths(self) -> xr.Dataset:
        """The training `states`, by time, path and state."""
        paths = self._open("paths")
        stored: Any = open_root(self._location)["problem"].attrs.get("market", {})
        names = {f"asset {j + 1}": name for j, name in enumerate(stored.get("names", []))}
        states = [
            re.sub(r"asset \d+", lambda m: names.get(m[0], m[0]), each)
            for each in paths.attrs.pop("state_names")
        ]
        return paths.assign_coords(state=labels(states))

    @property
    def coefficients(self) -> xr.Dataset:
        """The regression's `coefficients` and `residual`, by time."""
        return self._open("coefficients").isel(grid=0)

    @property
    def controls(self) -> xr.Dataset:
        """The `control` and the `underlying` on the first few paths of the policy pass."""
        return self._open_finished("controls")

    @property
    def result(self) -> xr.Dataset:
        """What `price` returned."""
        return self._open_finished("result").assign_attrs(store=self._location.url)

    def evaluate(self, time: float = 0.0, spot: Any = None, state: Any = None) -> xr.Dataset:
        """The fitted `value`, and each asset's `delta`, `gamma` and worst-case `volatility`.

        Args:
            time: in years; the nearest grid date before maturity is used. Values are in its money.
            spot: the assets' prices, or a row of them per point. By default today's.
            state: the running state from before that date's fixing, once there has been one.
        """
        return self._model.evaluate(time, spot, state)

    def sample(self, bound: str = "policy", paths: int = 8) -> xr.Dataset:
        """The `underlying` and `volatility` on the first paths of the "policy" or the "dual"."""
        return self._model.noted(samples.sample(self._model, bound, paths))

    def hedge(
        self, volatility: Any = None, *, history: Any = None, paths: int = 400, seed: int = 0
    ) -> xr.Dataset:
        """The `profit`, in today's money, of selling at the ask (or buying at the bid) and hedging.

        Args:
            volatility: a scenario to simulate: one number, or one per asset.
            history: in its place, a data frame of prices by asset, indexed by date or by years.
            paths, seed: of the scenario.
        """
        return self._model.noted(hedge.hedge(self._model, volatility, history, paths, seed))

    def width(self) -> xr.Dataset:
        """The interval's `width` by part, the `gap_by_date`, and `advice` on what to raise."""
        found = samples.width(self._tight_result())
        if "gap_by_date" in found:
            return found
        try:
            return self._model.noted(found.assign(gap_by_date=samples.gap_by_date(self._model)))
        except InputError:  # the problem's functions are not in the store
            return found

    def plot(self, kind: str) -> "Figure":
        """One of convergence, width, ladder, volatility, paths, hedge and exposure."""
        from dualvol.analysis.plots import PLOTS

        return PLOTS[Section("", {"kind": kind}, ["kind"]).choice("kind", PLOTS)](self)

    @functools.cached_property
    def _model(self) -> Model:
        result, location = self._tight_result(), passes_of(self._location)
        problem = _stored_problem(location)
        return Model(problem, restore(location, problem, result), result)

    @property
    def _analysis_notes(self) -> tuple[str, ...]:
        try:
            return self._model.notes
        except InputError:  # there is no analysis
            return ()

    def _tight_result(self) -> xr.Dataset:
        result = self._loaded_result()
        if result.attrs["method"] != "tight":
            raise InputError(
                f"store: analysis needs the tight method, not {result.attrs['method']!r}"
            )
        return result

    def _loaded_result(self) -> xr.Dataset:
        """Read whole. Only the audit's figures may be NaN, so any other NaN is a missing chunk."""
        try:
            result = self.result.compute()
            rest = result.drop_vars(["search_gain", "search_gain_stderr"], errors="ignore")
            if not rest.isnull().any().to_array().any():
                return result
        except InputError:
            raise
        except (ValueError, RuntimeError, KeyError):
            pass
        raise RunError("the stored result is damaged; run the same price command to rewrite it")

    def __repr__(self) -> str:
        return f"<Run at {self._location.url}: {'finished' if self.finished else 'unfinished'}>"

    def _open_finished(self, group: str) -> xr.Dataset:
        if not self.finished:
            raise InputError(f"store: the run at {self._location.url} has not finished")
        return self._open(group)

    def _open(self, group: str) -> xr.Dataset:
        location = self._location if group == "result" else passes_of(self._location)
        if group not in open_root(location):
            raise InputError(f"store: the run at {self._location.url} has no {group}")
        store = location.open(read_only=True)
        return xr.open_zarr(store, group=group, consolidated=False, zarr_format=3)


def _stored_problem(location: Location) -> Problem:
    tables: dict[str, Any] = dict(open_root(location)["problem"].attrs)
    if "control" in tables or "payoff" in tables["contract"]:
        raise InputError("store: its problem has Python functions, which are never stored")
    if any(isinstance(tables["market"].get(key), str) for key in ("table", *MATRICES)):
        raise InputError("store: its problem names a file, which no run of dualvol stores")
    return Problem(**tables)


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open a store that `price` wrote. Reads only its header, and runs no code from it."""
    return Run(store)


def save_results(location: Location, **groups: xr.Dataset) -> None:
    """Write the datasets, and only then mark the run as finished."""
    root = zarr.open_group(location.open(), mode="r+")
    root.attrs["finished"] = False
    for name, dataset in groups.items():
        dataset.to_zarr(location.open(), group=name, mode="w", consolidated=False)
    root.attrs["finished"] = True
