"""Reads and writes the groups of a run's store."""

import contextlib
import os
from typing import Any

import xarray as xr
import zarr

from dualvol.errors import InputError
from dualvol.inputs.problem import Problem
from dualvol.inputs.resolve import FILES, MATRICES
from dualvol.problem.migration import from_format_2
from dualvol.problem.spec import has_functions
from dualvol.results.scenarios import readable
from dualvol.results.summary import summarise
from dualvol.store.checked import FIRST_CHECKED_FORMAT
from dualvol.store.damage import damaged, reading
from dualvol.store.datasets import open_dataset, write_dataset
from dualvol.store.header import open_root
from dualvol.store.layout import passes_of
from dualvol.store.location import Location
from dualvol.store.scenarios import open_scenarios

_AUDIT = ("search_gain", "search_gain_stderr")  # the only figures that earlier formats left NaN


class StoredRun:
    def __init__(self, store: str | os.PathLike[str]) -> None:
        self.location = Location.parse(store)
        version: Any = open_root(self.location).attrs["format_version"]
        self._has_checksums = version >= FIRST_CHECKED_FORMAT

    def trusting(self, part: str) -> contextlib.AbstractContextManager[None]:
        """Around the use of what has been read. Without checksums, damage may show only there."""
        return contextlib.nullcontext() if self._has_checksums else reading(self.location.url, part)

    @property
    def finished(self) -> bool:
        return bool(open_root(self.location).attrs.get("finished"))

    @property
    def result(self) -> xr.Dataset:
        return self.open_finished("result").assign_attrs(store=self.location.url)

    def loaded_result(self) -> xr.Dataset:
        result = self.result.compute()
        if not self._has_checksums:
            for name, variable in result.variables.items():
                if name not in _AUDIT and variable.isnull().any():  # how a missing chunk reads
                    raise damaged(self.location.url, f"result/{name}")
            with self.trusting("result"):
                summarise(result)  # which needs most of its attributes
        return result

    @property
    def passes(self) -> Location:
        """The store that holds its paths and coefficients."""
        self.check_one_side()
        return passes_of(self.location)

    def sides(self) -> list["StoredRun"]:
        """The bid and the ask, if it has both. Otherwise itself."""
        if not self._has_both_sides():
            return [self]
        return [StoredRun(self.location.child(side).url) for side in ("bid", "ask")]

    def _has_both_sides(self) -> bool:
        tables = stored_tables(self.location)
        return bool(tables.get("book", tables.get("contract", {})).get("side") == "both")

    @property
    def is_book(self) -> bool:
        """A whole one, and not one of its parts, which has a fit of its own."""
        return (
            "trades" in stored_tables(self.location) and "plan" not in open_root(self.passes).attrs
        )

    def check_has_one_fit(self) -> None:
        if self.is_book:
            raise InputError(
                "store: a book has a fit for each of its parts, and none of its own; open one of "
                f"the stores in {self.location.url} that its result lists under 'parts'"
            )

    def check_one_side(self) -> None:
        if self._has_both_sides():
            url = self.location.url
            raise InputError(f"store: the run has two sides; open {url}/bid or {url}/ask")

    def check_finished(self) -> None:
        if not self.finished:
            raise InputError(f"store: the run at {self.location.url} has not finished")

    def check_has_policy(self) -> None:
        if stored_tables(self.location).get("solver", {}).get("method") == "pde":
            raise InputError(
                "store: the 'pde' method has no policy to follow, so its run has no scenarios; "
                "price it with the method 'tight'"
            )

    def open_finished(self, group: str) -> xr.Dataset:
        return self.open(group, finished=True)

    def open(self, group: str, finished: bool = False) -> xr.Dataset:
        root, location = self._root_of(group, finished)
        dataset = open_dataset(root, location.url, group)
        if group == "paths" and "state_names" not in dataset.attrs:
            raise damaged(location.url, "paths/zarr.json")
        return dataset

    def scenarios(self) -> xr.Dataset:
        """Of one side."""
        self.check_has_policy()
        root, location = self._root_of("scenarios", finished=True)
        if self._has_checksums or "scenarios" in location.names():
            found = open_scenarios(root, location.url)
            if found is not None:
                return readable(found)
        raise InputError(
            f"store: the run at {self.location.url} has no scenarios yet; add some with "
            "`dualvol scenarios STORE --paths N`, or Run.extend_scenarios"
        )

    def _root_of(self, group: str, finished: bool) -> tuple[zarr.Group, Location]:
        """The root is read once, so that a run that starts meanwhile cannot come between."""
        url = self.location.url
        root = open_root(self.location)
        if finished and not root.attrs.get("finished"):
            raise InputError(f"store: the run at {url} has not finished")
        if group == "result":
            return root, self.location
        passes = self.passes
        root = open_root(passes)
        if "plan" not in root.attrs and not (group == "scenarios" and group in passes.names()):
            self.check_has_one_fit()
            raise InputError(f"store: the run at {url} has no {group}")
        if finished and not root.attrs.get("finished"):
            raise InputError(f"store: the run at {passes.url} has not finished")
        return root, passes


def stored_tables(location: Location) -> dict[str, Any]:
    """The problem as it was written."""
    with reading(location.url, "problem"):
        return dict(open_root(location)["problem"].attrs)


def current_tables(location: Location) -> dict[str, Any]:
    """The problem as this version would write it."""
    tables = stored_tables(location)
    with reading(location.url, "problem"):
        named = [key for key in FILES if key in tables["market"]]
        if any(key not in MATRICES or isinstance(tables["market"][key], str) for key in named):
            raise InputError("store: its problem names a file, which no run of dualvol stores")
        version: Any = open_root(location).attrs["format_version"]
        return from_format_2(tables) if version <= 2 else tables


def stored_problem(location: Location) -> Problem:
    with reading(location.url, "problem"):
        if has_functions(stored_tables(location)):
            raise InputError("store: its problem has Python functions, which are never stored")
        return Problem(**current_tables(location))


def save_results(location: Location, **groups: xr.Dataset) -> None:
    """Write the datasets, and only then list their files and mark the run as finished."""
    store = location.open()
    root = zarr.open_group(store, mode="r+", zarr_format=3)
    root.update_attributes({"finished": False, "files": {}})
    for name, dataset in groups.items():
        write_dataset(store, name, dataset)
    root.update_attributes({"finished": True, "files": dict(sorted(store.written.items()))})
