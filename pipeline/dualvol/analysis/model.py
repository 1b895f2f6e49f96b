"""A stored run's fitted value function, in prices."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.restore import Restored
from dualvol.errors import InputError
from dualvol.inputs.resolve import as_pandas, order_of
from dualvol.inputs.sheets import labels_of
from dualvol.problem.fields import finite
from dualvol.problem.functions import numbers
from dualvol.problem.problem import Problem
from dualvol.problem.to_engine import sign_of, to_engine
from dualvol.results.dataset import labels
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.differences import differences
from dualvol_engine.stepped import SteppedScheme

_BUMP = 1e-3  # of a price
_NUMBERS = 2**20  # in the bumped prices that are valued at a time


@dataclass(frozen=True)
class Greeks:
    value: Floats  # (n,)
    delta: Floats  # (n, asset)
    gamma: Floats  # (n, asset)


class Model:
    def __init__(self, problem: Problem, restored: Restored, result: xr.Dataset) -> None:
        assert isinstance(restored.scheme, SteppedScheme)
        self.problem, self.result, self.assets = problem, result, problem._assets
        self.scheme, self.coefficients = restored.scheme, restored.coefficients
        self.sign, self.seed = sign_of(problem), problem._solver.seed
        self.market, self.claim = to_engine(problem)
        self.notes = restored.notes

    def noted(self, found: xr.Dataset) -> xr.Dataset:
        return found.assign_attrs(notes=list(self.notes)) if self.notes else found

    @functools.cached_property
    def fitted(self) -> list[Any]:
        return self.scheme.all_fitted(self.coefficients)

    def states(self, date: int, prices: Floats, memory: Floats | None) -> tuple[Floats, Floats]:
        """The scheme's states, and what turns its values at them into prices in today's money."""
        states, units = self.scheme.states_at(date, prices)
        if memory is not None and self.scheme.memory_size:
            states[:, -self.scheme.memory_size :] = memory
        if self.claim.pays_in_first_asset:
            units = units * np.exp(-self.market.carry[0] * self.scheme.times[date])
        return states, self.sign * units

    def greeks(self, date: int, prices: Floats, memory: Floats | None) -> Greeks:
        """In today's money, of what is left after anything due on the date has been paid."""
        floor = 0 if self.market.lognormal else self.market.vol_max + 1e-6
        bumps = _BUMP * np.maximum(np.abs(prices), floor)

        def value(start: int, rows: Ints, bumped: Floats) -> Floats:
            states, units = self.states(
                date, bumped, None if memory is None else memory[start + rows]
            )
            own = self.scheme.value(date, self.fitted[date], states) - self.scheme.due(date, states)
            return units * own

        size = max(_NUMBERS // prices.shape[1] ** 2, 1)
        parts = [
            differences(functools.partial(value, at), prices[at : at + size], bumps[at : at + size])
            for at in range(0, len(prices), size)
        ]
        return Greeks(*map(np.concatenate, zip(*parts, strict=True)))

    def prices(self, name: str, given: Any) -> Floats:
        """(n, asset), from numbers in the assets' order or from objects labelled by asset."""
        given = as_pandas(given)
        if hasattr(given, "iloc") and (given.ndim == 2 or len(self.assets) > 1):
            names = labels_of(given.columns if given.ndim == 2 else given.index)
            given = given.to_numpy()
            if names is not None and (len(self.assets) > 1 or self.problem._market.names):
                given = given[..., order_of(names, self.assets, name)]
        prices = numbers(name, given, 2)
        prices = (
            prices.reshape(-1, 1) if prices.ndim == len(self.assets) == 1 else np.atleast_2d(prices)
        )
        if prices.shape[1] != len(self.assets):
            raise InputError(
                f"{name}: has {prices.shape[1]} prices, but there are {len(self.assets)} assets"
            )
        if self.market.lognormal and prices.min() <= 0:
            raise InputError(
                f"{name}: row {prices.min(axis=1).argmin() + 1} has a price that is not positive"
            )
        return prices

    def evaluate(self, time: float, spot: Any, state: Any) -> xr.Dataset:
        times, size = self.scheme.times, self.scheme.memory_size
        if not 0 <= finite("time", time) < times[-1]:
            raise InputError(f"time: must be at least 0 and before {times[-1]:g}, not {time:g}")
        date = min(int(np.abs(times - time).argmin()), self.scheme.steps - 1)
        prices, memory = self.prices("spot", self.market.spot if spot is None else spot), None
        if state is not None or (size and date > 0 and times[date] > self.claim.fixings[0]):
            memory = np.zeros(0) if state is None else numbers("state", state, 2)
            if memory.shape[-1] != size or memory.size not in (size, size * len(prices)):
                needed = ", ".join(self.scheme.state_names[-size:]) if size else "nothing"
                raise InputError(f"state: this contract's running state is: {needed}")
            memory = np.broadcast_to(memory, (len(prices), size))
        greeks, growth = self.greeks(date, prices, memory), np.exp(self.market.rate * times[date])
        controls = self.scheme.choose(
            date, self.fitted[date + 1], self.states(date, prices, memory)[0]
        )[0]
        by_asset = {"spot": prices, "delta": growth * greeks.delta, "gamma": growth * greeks.gamma}
        by_asset["volatility"] = self.scheme.reported(controls)
        variables = {name: (("point", "asset"), values) for name, values in by_asset.items()}
        found = xr.Dataset({"value": ("point", growth * greeks.value), **variables})
        found = self.noted(found.assign_coords(asset=labels(self.assets), time=times[date]))
        return found.squeeze("point") if len(prices) == 1 else found
