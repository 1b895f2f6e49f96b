"""A contract less some quantities of European options."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.contracts.contract import Contract, Outcome, Prices
from dualvol_engine.contracts.hedges import Hedge, WithHedges
from dualvol_engine.contracts.legs import Leg, legs_pay
from dualvol_engine.contracts.observations import Observation
from dualvol_engine.contracts.options import Options
from dualvol_engine.contracts.ranges import Range
from dualvol_engine.contracts.thresholds import with_margins
from dualvol_engine.contracts.underlying import Underlying, multiple
from dualvol_engine.contracts.vanillas import Vanilla, is_long_sum
from dualvol_engine.numerics.arrays import Floats

_SAME_TIME = 1e-8  # of the maturity


def restated(core: Contract, given: Sequence[tuple[Leg, Underlying]], spot: Floats) -> list[Hedge]:
    """On the contract's own underlying where theirs is a multiple of it, and on its dates."""
    legs = []
    owns = []
    times = list(core.dates)
    for leg, underlying in given:
        scale = None if core.reads_assets else multiple(underlying, core.underlying)
        owns.append(underlying if scale is None else None)
        scale = scale or 1.0
        near = [t for t in times if abs(t - (leg.maturity or 0)) <= _SAME_TIME * max(times)]
        times.append(near[0] if near else leg.maturity or 0.0)
        legs.append(Leg(leg.kind, leg.strike / scale, 1.0 if leg.jumps else scale, times[-1]))
    own_legs = core.legs if isinstance(core, Options) else ()
    sharing = [replace(leg, strike=leg.strike + getattr(leg, "margin", 0.0)) for leg in own_legs]
    moved = with_margins(legs, core.underlying.gross(spot), sharing)
    return list(map(Hedge, moved, times[len(core.dates) :], owns))


class Hedged(WithHedges):
    """`share` of the core, less the hedges. They outlive a core that ends early, so the last entry
    of the state then says that it has. Its dates and its sizes do not depend on the quantities."""

    long_and_short = True, True

    def __init__(
        self, core: Contract, hedges: Sequence[Hedge], quantities: Sequence[float], share: float = 1
    ) -> None:
        assert not core.american and not core.exercise_times
        self._core = core
        self.hedges = tuple(hedges)
        self.quantities = np.array(quantities, float)
        self.share = share
        self.underlying = core.underlying
        self._core_dates = set(core.dates)
        self.last = max(each.maturity for each in hedges)
        self.dates = sorted({*core.dates, *(each.maturity for each in hedges)})
        self.ends_early = core.ends_early
        self.watches = core.watches
        self.linear_in_state = core.linear_in_state
        self.state_names = [*core.state_names, *["ended"] * core.ends_early]
        self.initial = [*core.initial, *[0.0] * core.ends_early]
        self.reads_assets = core.reads_assets or any(each.underlying for each in hedges)
        self.in_first_asset = core.in_first_asset and not self.reads_assets
        self.jumps = core.jumps or any(each.leg.jumps for each in hedges)

    @property
    def core(self) -> Contract:
        return self._core

    def holding(self, quantities: Floats, share: float = 1) -> "Hedged":
        return Hedged(self.core, self.hedges, list(quantities), share)

    def hedges_alone(self) -> Contract:
        legs = [
            replace(each.leg, quantity=-quantity * each.leg.quantity)
            for each, quantity in zip(self.hedges, self.quantities, strict=True)
            if quantity
        ]
        return Options(Underlying("basket", np.ones(1)), legs, self.maturity, Observation())

    def pays(self, at: int, prices: Prices) -> Floats:
        hedge = self.hedges[at]
        if hedge.underlying is None:
            return self._unit(prices) * legs_pay([hedge.leg], prices.underlying)
        assert prices.assets is not None
        return legs_pay([hedge.leg], hedge.underlying.level(prices.assets))

    def _unit(self, prices: Prices) -> Floats | float:
        if self.in_first_asset == self.core.in_first_asset:
            return 1.0
        assert prices.assets is not None
        return prices.assets[:, 0]

    def act(self, time: float, prices: Prices, state: Floats) -> Outcome:
        own = state[:, : len(self.core.initial)]
        cash = np.zeros(len(state))
        over = state[:, -1] > 0.5 if self.ends_early else cash > 0
        if time in self._core_dates:
            outcome = self.core.act(time, prices, own)
            cash = self.share * self._unit(prices) * outcome.cash * ~over
            own = outcome.state
            over = over | outcome.ended
        for at in self.due(time):
            cash = cash - self.quantities[at] * self.pays(at, prices)
        state = np.column_stack([own, over]) if self.ends_early else own
        return Outcome(state, cash, over & (time >= self.last))

    def touch(self, time: float, watch: int, state: Floats) -> tuple[Floats, Floats]:
        state = state.copy()
        cash = np.zeros(len(state))
        if time <= self.core.maturity:
            live = state[:, -1] < 0.5 if self.ends_early else cash == 0
            own = state[:, : len(self.core.initial)]
            own[live], cash[live] = self.core.touch(time, watch, own[live])
        return state, self.share * cash

    def core_ended(self, outcome: Outcome) -> NDArray[np.bool_]:
        return outcome.state[:, -1] > 0.5 if self.ends_early else outcome.ended

    def _held(self, time: float) -> list[Hedge]:
        return [self.hedges[at] for at in self.due(time) if self.quantities[at]]

    def vanillas(self) -> list[Vanilla] | None:
        own = self.core.vanillas()
        hedges = [
            Vanilla(each.underlying or self.underlying, each.leg, each.maturity).times(-quantity)
            for each, quantity in zip(self.hedges, self.quantities.tolist(), strict=True)
        ]
        if own is None or not all(is_long_sum(each.underlying) for each in hedges):
            return None
        return [each.times(self.share) for each in own] + hedges

    def within(self, reach: Range, risky: bool) -> Self:
        twin = copy.copy(self)
        twin._core = self.core.within(reach, risky)
        twin.jumps = twin._core.jumps or any(each.leg.jumps for each in self.hedges)
        return twin

    def kinks(self, time: float) -> list[float]:
        own = self.core.kinks(time) if time in self._core_dates else []
        return own + self._strikes(time)

    def near_kinks(self, time: float) -> list[float]:
        own = self.core.near_kinks(time) if time in self._core_dates else []
        return own + self._strikes(time)

    def _strikes(self, time: float) -> list[float]:
        return [each.leg.strike for each in self._held(time) if each.underlying is None]

    def asset_kinks(self, time: float) -> list[Floats]:
        found = super().asset_kinks(time)
        for hedge in self._held(time):
            if hedge.underlying is not None and hedge.leg.strike > 0:
                weights = hedge.underlying.weights
                found.append(hedge.leg.strike / np.where(weights > 0, weights, np.nan))
        return found

    def stake(self, time: float) -> float:
        return self.core.stake(time if time in self._core_dates else self.core.maturity)

    def possible_states(self, time: float) -> list[Floats] | None:
        possible = self.core.possible_states(time)
        if possible is None or not self.ends_early:
            return possible
        return [*possible, np.arange(1.0 + (self.core.dates[0] < time <= self.last))]

    def size(self, move: float) -> float:
        return self.core.size(move)
