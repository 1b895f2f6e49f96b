"""Reads and writes the groups of a run's store."""

import os
from typing import Any

import xarray as xr
import zarr

from dualvol.errors import InputError, RunError
from dualvol.inputs.resolve import FILES, MATRICES
from dualvol.problem.problem import Problem
from dualvol.problem.spec import has_functions
from dualvol.store.layout import open_root, passes_of
from dualvol.store.location import Location


class StoredRun:
    def __init__(self, store: str | os.PathLike[str]) -> None:
        self.location = Location.parse(store)
        open_root(self.location)

    @property
    def finished(self) -> bool:
        return bool(open_root(self.location).attrs.get("finished"))

    @property
    def result(self) -> xr.Dataset:
        return self.open_finished("result").assign_attrs(store=self.location.url)

    def loaded_result(self) -> xr.Dataset:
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

    @property
    def passes(self) -> Location:
        """The store that holds its paths and coefficients."""
        self.check_one_side()
        return passes_of(self.location)

    def check_one_side(self) -> None:
        tables: Any = open_root(self.location)["problem"].attrs
        if tables.get("contract", {}).get("side") == "both":
            url = self.location.url
            raise InputError(f"store: the run has two sides; open {url}/bid or {url}/ask")

    def open_finished(self, group: str) -> xr.Dataset:
        if not self.finished:
            raise InputError(f"store: the run at {self.location.url} has not finished")
        return self.open(group)

    def open(self, group: str) -> xr.Dataset:
        location = self.location if group == "result" else self.passes
        if group not in open_root(location):
            raise InputError(f"store: the run at {self.location.url} has no {group}")
        store = location.open(read_only=True)
        return xr.open_zarr(store, group=group, consolidated=False, zarr_format=3)


def stored_problem(location: Location) -> Problem:
    tables: dict[str, Any] = dict(open_root(location)["problem"].attrs)
    if has_functions(tables):
        raise InputError("store: its problem has Python functions, which are never stored")
    named = [key for key in FILES if key in tables["market"]]
    if any(key not in MATRICES or isinstance(tables["market"][key], str) for key in named):
        raise InputError("store: its problem names a file, which no run of dualvol stores")
    return Problem(**tables)


def save_results(location: Location, **groups: xr.Dataset) -> None:
    """Write the datasets, and only then mark the run as finished."""
    root = zarr.open_group(location.open(), mode="r+")
    root.attrs["finished"] = False
    for name, dataset in groups.items():
        dataset.to_zarr(location.open(), group=name, mode="w", consolidated=False)
    root.attrs["finished"] = True
