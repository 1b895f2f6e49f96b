"""A stored run with its value function, which is restored when it is first needed."""

import functools
from typing import Any

import xarray as xr

from dualvol.analysis import samples
from dualvol.analysis.model import Model
from dualvol.analysis.restore import restore
from dualvol.errors import InputError
from dualvol.problem.market import MarketSpec, read_market
from dualvol.problem.spec import spec_of
from dualvol.results.stored import StoredRun, stored_problem, stored_tables


class Analysis(StoredRun):
    @functools.cached_property
    def model(self) -> Model:
        self.check_has_one_fit()
        location = self.passes
        result = self._tight_result()
        spec = spec_of(stored_problem(location))
        with self.trusting("result or design"):
            return Model(spec, restore(location, spec, result), result)

    @functools.cached_property
    def tables(self) -> dict[str, Any]:
        return stored_tables(self.location)

    @functools.cached_property
    def market(self) -> MarketSpec:
        """Even if the contract is a Python function."""
        if "market" not in self.tables:
            raise InputError("store: a control problem has no market")
        return read_market(self.tables["market"], None, None, [])

    @property
    def maturity(self) -> float:
        contracts = self.tables.get("trades") or [self.tables["contract"]]
        return float(max(each["maturity"] for each in contracts))

    @property
    def assets(self) -> list[str]:
        return list(map(str, self.result.asset.values))

    @property
    def notes(self) -> tuple[str, ...]:
        try:
            return self.model.notes
        except InputError:  # there is no analysis
            return ()

    def width(self) -> xr.Dataset:
        with self.trusting("result"):
            found = samples.width(self._tight_result())
        if "gap_by_date" in found:
            return found
        try:
            return self.model.noted(found.assign(gap_by_date=samples.gap_by_date(self.model)))
        except InputError:  # the problem's functions are not in the store
            return found

    def one_side(self) -> xr.Dataset:
        """The result, if it is not of both."""
        self.check_one_side()
        return self.loaded_result()

    def _tight_result(self) -> xr.Dataset:
        result = self.one_side()
        if result.attrs["method"] != "tight":
            raise InputError(
                f"store: analysis needs the tight method, not {result.attrs['method']!r}"
            )
        return result
