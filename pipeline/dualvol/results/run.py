"""A stored run, opened lazily."""

import os
from typing import Any

import xarray as xr
import zarr

from dualvol.errors import InputError, RunError
from dualvol.problem.problem import Problem
from dualvol.results.dataset import labels
from dualvol.store.layout import open_root, passes_of
from dualvol.store.location import Location


class Run:
    """The contents of a store. Arrays are dask arrays, read when they are computed."""

    def __init__(self, store: str | os.PathLike[str]) -> None:
        self._location = Location.parse(store)
        self._root = open_root(self._location)

    @property
    def problem(self) -> Problem:
        tables: dict[str, Any] = dict(self._root["problem"].attrs)
        if "control" in tables or "payoff" in tables["contract"]:
            raise InputError("store: its problem has Python functions, which are never stored")
        return Problem(**tables)

    @property
    def finished(self) -> bool:
        return bool(open_root(self._location).attrs.get("finished"))

    @property
    def paths(self) -> xr.Dataset:
        """The training `states`, by time, path and state."""
        paths = self._open("paths")
        return paths.assign_coords(state=labels(paths.attrs.pop("state_names")))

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

    def _loaded_result(self) -> xr.Dataset:
        """Read whole. Only `search_gain` may be NaN, so any other NaN is a missing chunk."""
        try:
            result = self.result.compute()
            if not result.drop_vars("search_gain").isnull().any().to_array().any():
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
