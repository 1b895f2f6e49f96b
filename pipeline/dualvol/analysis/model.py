"""A stored run's fitted value function, in prices."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dualvol.analysis.restore import Restored
from dualvol.errors import InputError
from dualvol.inputs.grid.sheets import labels_of
from dualvol.inputs.labelled import as_pandas, order_of
from dualvol.planning.methods import choose_recipe
from dualvol.problem.assets import numbered, read_asset
from dualvol.problem.fields import Section, is_list
from dualvol.problem.functions import numbers
from dualvol.problem.spec import PricingSpec
from dualvol_engine.contracts.watch import in_order
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.numerics.differences import differences
from dualvol_engine.processes.controls import Controls
from dualvol_engine.schemes.partial_step import PartialStep
from dualvol_engine.schemes.recipe import Recipe
from dualvol_engine.schemes.scheme import Scheme
from dualvol_engine.schemes.trade_scheme import TradeScheme
from dualvol_engine.steps.walk import Values

_BUMP = 1e-3  # of a price
_LEAST_BUMP = 0.01  # of that: below it, rounding shows in a gamma
# Between dates, bumps are at most these shares of the deviation until the next kink. A share s
# costs about s²/12 of the gamma. A sum over nodes needs many of them within the bump.
_EXACT_SHARE = 0.05
_SAMPLED_SHARE = 0.2
_WIDEST_BUMP = 0.05  # of a price, however long the step
_SAME_TIME = 1e-8  # of the maturity: times this close are one time, rounded in two ways
_NUMBERS = 2**20  # in the bumped prices that are valued at a time


@dataclass(frozen=True)
class Greeks:
    value: Floats  # (n,)
    delta: Floats  # (n, asset)
    gamma: Floats  # (n, asset)
    bumps: Floats  # (n, asset): what they were differenced over
    curvature: Callable[[Floats], Floats]  # mᵀΓm, with the cross-gammas, for moves m (n, asset)


class Model:
    def __init__(self, spec: PricingSpec, restored: Restored, result: xr.Dataset) -> None:
        assert isinstance(restored.scheme, TradeScheme)
        self.spec = spec
        self.result = result
        self.assets = spec.assets
        self.notes = restored.notes
        self.scheme = restored.scheme
        self.stepper = restored.scheme.stepper
        self.coefficients = restored.coefficients
        self.sign = spec.sign
        self.seed = spec.solver.seed
        trade = restored.scheme.trade
        self.market = trade.market
        self.contract = trade.contract
        self.overall = trade.overall

    @property
    def state_known_until(self) -> float:
        """The running state is today's up to this time."""
        terms = self.spec.contract.terms
        core = self.contract.core
        return (terms.fixings or core.dates)[0] if core.state_names else np.inf

    def noted(self, found: xr.Dataset) -> xr.Dataset:
        notes = [*found.attrs.get("notes", ()), *self.notes]
        return found.assign_attrs(notes=notes) if notes else found

    @functools.cached_property
    def fitted(self) -> Values:
        return self.scheme.value_functions(self.coefficients)

    @functools.cached_property
    def _recipe(self) -> Recipe[Scheme]:
        return choose_recipe(self.spec)

    def locate(self, time: float, *, for_gamma: bool) -> int | PartialStep:
        """The grid's date at that time, or else the step from it to the next."""
        times = self.scheme.times
        date = int(np.abs(times - time).argmin())
        # At maturity nothing is left to value, so only that very time counts as it.
        rounding = _SAME_TIME * times[-1] if date < self.scheme.steps else 0
        if abs(times[date] - time) <= rounding:
            return date
        return self.step_from(time, for_gamma=for_gamma)

    def step_from(self, time: float, *, for_gamma: bool) -> PartialStep:
        return PartialStep(self.scheme, self._recipe.build, self.fitted, time, for_gamma=for_gamma)

    def ex_dividend(self, date: int, prices: Floats) -> Floats:
        amounts = self.scheme.schedule.dividends.get(date, 0.0)
        return ex_dividend(prices, amounts, self.market.lognormal)

    def touched(
        self, time: float, prices: Floats, running: Floats | None
    ) -> tuple[Floats | None, Floats]:
        """The running state once the prices have touched the watched levels that they are beyond,
        and what the holder gets for that, in today's money."""
        contract = self.contract
        schedule = self.scheme.schedule
        cash = np.zeros(len(prices))
        if not contract.watches:
            return running, cash
        if running is None:  # today's spots have counted too
            today = np.full(len(prices), contract.underlying.level(self.market.spot))
            first = np.tile(contract.initial, (len(prices), 1))
            running, rebates = contract.touch_beyond(0.0, today, first)
            cash += rebates
        running = running.astype(float)
        step = max(int(np.searchsorted(schedule.times, time)) - 1, 0)
        levels = contract.underlying.level(prices)
        for at in in_order(contract.watches):
            rows = contract.watches[at].is_beyond(levels)
            running[rows], paid = schedule.touch(step, at, running[rows])
            cash[rows] += self.sign * paid
        return running, cash

    def states(
        self, when: int | PartialStep, prices: Floats, running: Floats | None
    ) -> tuple[Floats, Floats]:
        """The scheme's states, and what turns its values at them into prices in today's money."""
        if isinstance(when, PartialStep):
            states, units = when.states_at(prices)
        else:
            states, units = self.stepper.states_at(when, prices)
        if running is not None:
            states[:, self.stepper.factors :] = running
        return states, self.sign * units

    def greeks(self, date: int, prices: Floats, running: Floats | None) -> Greeks:
        """In today's money, of what is left after anything due on the date has been paid."""

        def left(_: Ints, states: Floats) -> Floats:
            outcome = self.stepper.settle(date, states).outcome
            return self.fitted[date](states) - (outcome.cash if outcome else 0)

        return self._differenced(left, date, prices, running, self._bumps(prices))

    def greeks_of_continuation(self, date: int, prices: Floats, running: Floats) -> Greeks:
        """The same just after the date: for prices after its dividend, and its new state."""

        def continuation(_: Ints, states: Floats) -> Floats:
            return self.stepper.continuation(date, self.fitted[date + 1], states)[1]

        return self._differenced(continuation, date, prices, running, self._bumps(prices))

    def greeks_between(
        self, step: PartialStep, prices: Floats, running: Floats | None, controls: Controls
    ) -> Greeks:
        """The same between two dates, given the step's best controls."""
        usual = self._bumps(prices)
        volatilities = step.volatilities(controls)
        scale = prices if self.market.lognormal else 1.0
        if step.sampled:
            shares = np.minimum(_SAMPLED_SHARE * volatilities * np.sqrt(step.length), _WIDEST_BUMP)
            bumps = np.where(
                controls.survival[:, None] == 0, usual, shares * scale
            )  # exercise is exact
        else:
            wait = self.scheme.times[self.scheme.schedule.following(step.date)] - step.time
            deviations = scale * volatilities.max(axis=1, keepdims=True) * np.sqrt(wait)
            bumps = np.minimum(_EXACT_SHARE * deviations, usual)

        def value(rows: Ints, states: Floats) -> Floats:
            return step.value(states, controls[rows])

        bumps = np.maximum(bumps, _LEAST_BUMP * usual)
        return self._differenced(value, step, prices, running, bumps)

    def _bumps(self, prices: Floats) -> Floats:
        floor = 0 if self.market.lognormal else self.overall.vol_max + 1e-6
        return np.asarray(_BUMP * np.maximum(np.abs(prices), floor))

    def _differenced(
        self,
        worth: Callable[[Ints, Floats], Floats],
        when: int | PartialStep,
        prices: Floats,
        running: Floats | None,
        bumps: Floats,
    ) -> Greeks:
        """`worth` gets states, after the row of `prices` that each was bumped from."""

        def value(start: int, rows: Ints, bumped: Floats) -> Floats:
            rows = start + rows
            states, units = self.states(when, bumped, None if running is None else running[rows])
            return units * worth(rows, states)

        size = max(_NUMBERS // prices.shape[1] ** 2, 1)
        parts = [
            differences(functools.partial(value, at), prices[at : at + size], bumps[at : at + size])
            for at in range(0, len(prices), size)
        ]
        values, deltas, gammas = map(np.concatenate, zip(*parts, strict=True))

        def curvature(moves: Floats) -> Floats:
            scales = np.maximum(np.abs(moves / bumps).max(axis=1), 1e-300)
            rows = np.arange(len(prices))
            up, down = (value(0, rows, prices + side * moves / scales[:, None]) for side in (1, -1))
            return np.asarray((up + down - 2 * values) * scales**2)

        return Greeks(values, deltas, gammas, bumps, curvature)

    def numbers_of(self, assets: Any) -> list[int]:
        """Counted from 0, given some names or numbers from 1, or None for all."""
        if assets is None:
            return list(range(len(self.assets)))
        names = numbered(tuple(self.assets))
        entries = [
            Section("", {"assets": x}, ["assets"])
            for x in (assets if is_list(assets) else [assets])
        ]
        found = [read_asset(each, len(self.assets), names, "assets") - 1 for each in entries]
        return list(dict.fromkeys(found))

    def prices(self, name: str, given: Any) -> Floats:
        prices = self.in_order(name, given)
        if self.market.lognormal and prices.min() <= 0:
            raise InputError(
                f"{name}: row {prices.min(axis=1).argmin() + 1} has a price that is not positive"
            )
        return prices

    def in_order(self, name: str, given: Any) -> Floats:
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
        return prices
