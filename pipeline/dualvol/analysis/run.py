"""A stored run, opened lazily."""

import os
import re
from typing import TYPE_CHECKING, Any

import xarray as xr

from dualvol.analysis import display, greeks, hedge, revalue, samples
from dualvol.analysis.analysis import Analysis
from dualvol.errors import InputError
from dualvol.inputs.given import Given
from dualvol.inputs.problem import Problem
from dualvol.problem.fields import Section
from dualvol.results.dataset import labels
from dualvol.results.stored import stored_problem
from dualvol.store.layout import open_root

if TYPE_CHECKING:
    import distributed
    from matplotlib.figure import Figure

_MOST_SCENARIOS = 10**15  # far beyond any disk, and within zarr's integers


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
        """The regression's training `states`, by time, path and state.

        They are the paths of no model: they start anywhere, and are spread wide on purpose. For
        paths that the assets could take, use `scenarios`.
        """
        paths = self._stored.open("paths")
        stored: Any = open_root(self._stored.location)["problem"].attrs.get("market", {})
        names = {f"asset {j + 1}": name for j, name in enumerate(stored.get("names", []))}
        states = [
            re.sub(r"asset \d+", lambda m: names.get(m[0], m[0]), each)
            for each in paths.attrs.pop("state_names")
        ]
        return paths.assign_coords(state=labels(states))

    @property
    def scenarios(self) -> xr.Dataset:
        """Risk-neutral paths from today's spots, under the worst-case policy.

        `price` is by path, date and asset, after any dividend. `volatility` is by path, time and
        asset, for the step that starts at that time. `underlying`, `value` and `cash` are by path
        and date, in that date's money, and `value` includes the date's cash. `payoff` is each
        path's cash, discounted to today, and `end_time` is when its contract ended.

        Where they apply there are also the running `state`, `knock_time` and `knock_asset`, and
        the chosen `correlation`. A run on both sides has the dimension `side`.
        """
        sides = [each.scenarios() for each in self._stored.sides()]
        return sides[0] if len(sides) == 1 else self._side_by_side(*sides)

    def extend_scenarios(
        self,
        paths: int,
        client: "distributed.Client | None" = None,
        *,
        problem: Given | None = None,
        progress: bool = False,
    ) -> None:
        """Store at least that many `scenarios` in all. The earlier ones stay as they are.

        Args:
            paths: how many. If it is interrupted, the same call continues it.
            client, progress: as for `price`.
            problem: for a `Payoff` or a `ControlProblem`, whose functions no store holds: the
                problem that was priced.

        Raises:
            InputError: before any work, if the run has no policy or the disk has no room.
        """
        from dualvol.analysis.extend import extend_scenarios
        from dualvol.api import _setting

        given = Section("", {"paths": paths}, ["paths"])
        count = given.count("paths", 1, _MOST_SCENARIOS) or given.get("paths")
        extend_scenarios(self._stored.location.url, count, _setting(client, progress), problem)

    def _side_by_side(self, bid: xr.Dataset, ask: xr.Dataset) -> xr.Dataset:
        shared = slice(min(bid.sizes["path"], ask.sizes["path"]))
        sides = [each.isel(path=shared) for each in (bid, ask)]
        if sides[0].sizes != sides[1].sizes or not bid.date.equals(ask.date):
            url = self._stored.location.url
            raise InputError(
                f"store: the two sides have different dates or states; open {url}/bid or {url}/ask"
            )
        by_path = [name for name, each in ask.data_vars.items() if "path" in each.dims]
        found = xr.concat(sides, "side", data_vars=by_path, coords="minimal", compat="override")
        return found.assign_coords(side=labels(["bid", "ask"]))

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
        return greeks.evaluate(self._stored.model, time, spot, state)

    def greeks(
        self, time: Any = 0.0, spot: Any = None, state: Any = None, *, assets: Any = None
    ) -> xr.Dataset:
        """What `evaluate` gives, with `theta` per year, and `cross_gamma` by `first` and `second`.

        Args:
            time, spot, state: as for `evaluate`.
            assets: the names of up to 50, for the cross-gammas. By default all.
        """
        return greeks.all_greeks(self._stored.model, time, spot, state, assets)

    def band_ladder(
        self, shifts: Any = None, *, assets: Any = None, paths: int | None = None
    ) -> xr.Dataset:
        """Today's `value`, and its `change` with a `stderr`, as an `end` of the bands is shifted.

        The ends are vol_min, vol_max and both. A band that would be empty gives NaN.

        Args:
            shifts: to add to the volatilities. By default −0.02 to 0.02.
            assets: the names of those whose bands move. By default all.
            paths: for each shift.
        """
        model = self._stored.model
        return model.noted(revalue.band_ladder(model, shifts, assets, paths))

    def at_constant_volatilities(self, paths: int | None = None) -> xr.Dataset:
        """The contract's `value` and `stderr` with every `volatility` at vol_min, the middle, and
        vol_max. An uncertain correlation is in the middle, and there are no hedges."""
        model = self._stored.model
        return model.noted(revalue.at_constant_volatilities(model, paths))

    def sample(self, bound: str = "policy", paths: int = 8) -> xr.Dataset:
        """The `underlying` and `volatility` on the first paths of the "policy" or the "dual"."""
        return self._stored.model.noted(samples.sample(self._stored.model, bound, paths))

    def hedge(
        self,
        volatility: Any = None,
        *,
        history: Any = None,
        paths: int = 400,
        seed: int = 0,
        cost: Any = 0.0,
        window: int = 21,
    ) -> xr.Dataset:
        """The `profit`, in today's money, of selling at the ask (or buying at the bid) and hedging.

        Args:
            volatility: a scenario to simulate: one number, or one per asset.
            history: in its place, a data frame of prices by asset, indexed by date or by years.
                The hedge is rebalanced and marked at each of its times. The result then has its
                `position`, its profit `explained` by cause, and the days `outside_band`.
            paths, seed: of the scenario.
            cost: of each trade, as a share of its value: one number, or one per asset.
            window: the history's moves behind each `realised_volatility`.
        """
        model = self._stored.model
        settings = {"paths": paths, "seed": seed, "cost": cost, "window": window}
        return model.noted(hedge.hedge(model, volatility, history, **settings))

    def width(self) -> xr.Dataset:
        """The interval's `width` by part, the `gap_by_date`, and `advice` on what to raise."""
        return self._stored.width()

    def plot(self, kind: str) -> "Figure":
        """One of convergence, width, ladder, volatility, paths, hedge, exposure, bands,
        band_ladder and correlation."""
        from dualvol.analysis.plots import PLOTS

        return PLOTS[Section("", {"kind": kind}, ["kind"]).choice("kind", PLOTS)](self._stored)

    def __repr__(self) -> str:
        return display.as_text(self._stored)

    def _repr_html_(self) -> str:
        return display.as_html(self._stored)


def open_run(store: str | os.PathLike[str]) -> Run:
    """Open a store that `price` wrote. Reads only its header, and runs no code from it."""
    return Run(store)
