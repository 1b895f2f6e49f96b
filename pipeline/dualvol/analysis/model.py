"""A stored run's fitted value function, in prices."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.restore import Restored
from dualvol.errors import InputError
from dualvol.inputs.resolve import as_pandas, order_of
from dualvol.inputs.sheets import labels_of
from dualvol.problem.calendar import years
from dualvol.problem.functions import numbers
from dualvol.problem.spec import PricingSpec
from dualvol.results.dataset import labels
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.differences import differences
from dualvol_engine.schemes.trade_scheme import TradeScheme

_BUMP = 1e-3  # of a price
_NUMBERS = 2**20  # in the bumped prices that are valued at a time


@dataclass(frozen=True)
class Greeks:
    value: Floats  # (n,)
    delta: Floats  # (n, asset)
    gamma: Floats  # (n, asset)


class Model:
    def __init__(self, spec: PricingSpec, restored: Restored, result: xr.Dataset) -> None:
        assert isinstance(restored.scheme, TradeScheme)
        self.spec, self.result, self.assets, self.notes = spec, result, spec.assets, restored.notes
        self.scheme, self.coefficients = restored.scheme, restored.coefficients
        self.sign, self.seed, trade = spec.sign, spec.solver.seed, restored.scheme.trade
        self.market, self.contract, self.overall = trade.market, trade.contract, trade.overall

    @property
    def state_known_until(self) -> float:
        """The running state is today's up to this time."""
        terms = self.spec.contract.terms
        return (terms.fixings or self.contract.dates)[0] if self.contract.state_names else np.inf

    def noted(self, found: xr.Dataset) -> xr.Dataset:
        notes = [*found.attrs.get("notes", ()), *self.notes]
        return found.assign_attrs(notes=notes) if notes else found

    @functools.cached_property
    def fitted(self) -> list[Any]:
        return self.scheme.all_fitted(self.coefficients)

    def states(self, date: int, prices: Floats, running: Floats | None) -> tuple[Floats, Floats]:
        """The scheme's states, and what turns its values at them into prices in today's money."""
        states, units = self.scheme.states_at(date, prices)
        if running is not None:
            states[:, self.scheme.factors :] = running
        return states, self.sign * units

    def greeks(self, date: int, prices: Floats, running: Floats | None) -> Greeks:
        """In today's money, of what is left after anything due on the date has been paid."""

        def left(states: Floats) -> Floats:
            outcome = self.scheme.settle(date, states).outcome
            return self.scheme.value(date, self.fitted[date], states) - (
                outcome.cash if outcome else 0
            )

        return self._differenced(left, date, prices, running)

    def greeks_going_on(self, date: int, prices: Floats, running: Floats) -> Greeks:
        """The same just after the date: for prices after its dividend, and its new state."""
        scheme, later = self.scheme, self.fitted[date + 1]
        return self._differenced(
            lambda at: scheme.going_on(date, later, at)[1], date, prices, running
        )

    def _differenced(
        self, worth: Callable[[Floats], Floats], date: int, prices: Floats, running: Floats | None
    ) -> Greeks:
        floor = 0 if self.market.lognormal else self.overall.vol_max + 1e-6
        bumps = _BUMP * np.maximum(np.abs(prices), floor)

        def value(start: int, rows: Ints, bumped: Floats) -> Floats:
            states, units = self.states(
                date, bumped, None if running is None else running[start + rows]
            )
            return units * worth(states)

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
            if names is not None and (len(self.assets) > 1 or self.spec.market.names):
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

    def evaluate(self, time: Any, spot: Any, state: Any) -> xr.Dataset:
        times, size = self.scheme.times, len(self.contract.state_names)
        time = years("time", time, self.spec.market.date)
        if not 0 <= time < times[-1]:
            raise InputError(
                f"time: must be at least 0 and before {times[-1]:.12g}, not {time:.12g}"
            )
        date = min(int(np.abs(times - time).argmin()), self.scheme.steps - 1)
        prices, running = self.prices("spot", self.market.spot if spot is None else spot), None
        if state is not None or times[date] > self.state_known_until:
            running = np.zeros(0) if state is None else numbers("state", state, 2)
            if running.shape[-1] != size or running.size not in (size, size * len(prices)):
                needed = ", ".join(self.scheme.state_names[-size:]) if size else "nothing"
                raise InputError(f"state: this contract's running state is: {needed}")
            running = np.broadcast_to(running, (len(prices), size))
            self._check_possible(date, running)
        greeks, growth = self.greeks(date, prices, running), 1 / self.market.discount(times[date])
        controls = self.scheme.choose(
            date, self.fitted[date + 1], self.states(date, prices, running)[0]
        )[0]
        by_asset = {"spot": prices, "delta": growth * greeks.delta, "gamma": growth * greeks.gamma}
        by_asset["volatility"] = self.scheme.reported(date, controls)
        variables = {name: (("point", "asset"), values) for name, values in by_asset.items()}
        found = xr.Dataset({"value": ("point", growth * greeks.value), **variables})
        found = self.noted(found.assign_coords(asset=labels(self.assets), time=times[date]))
        return found.squeeze("point") if len(prices) == 1 else found

    def _check_possible(self, date: int, running: Floats) -> None:
        """The fit knows nothing of a state that the contract cannot have reached by then."""
        possible = self.contract.possible_states(self.scheme.schedule.time(date)) or []
        for name, values, given in zip(
            self.contract.state_names, possible, running.T, strict=False
        ):
            for wrong in given[~np.isclose(given[:, None], values).any(axis=1)][:1]:
                allowed = ", ".join(f"{each:.12g}" for each in values)
                raise InputError(
                    f"state: on that date, {name!r} is one of {allowed}, not {wrong:.12g}"
                )
