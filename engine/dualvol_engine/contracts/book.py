"""Several contracts as one, so that they share one worst case."""

import copy
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.contracts.contract import Outcome, Prices
from dualvol_engine.contracts.members import SAME_TIME, Member, WithMembers, merged_dates
from dualvol_engine.contracts.ranges import ANYTHING, NOTHING, Range
from dualvol_engine.contracts.underlying import Underlying, multiple
from dualvol_engine.contracts.vanillas import Vanilla
from dualvol_engine.contracts.watch import Watch, in_order
from dualvol_engine.numerics.arrays import Floats


class Book(WithMembers):
    """Its state is each member's, and then whether that member has ended, if it can.

    A member that is over has its first state again, so that the states stay few. If all are on
    multiples of one underlying, so is the book. Otherwise it reads the assets.
    """

    long_and_short = True, True

    def __init__(self, members: Sequence[Member], spot: Floats) -> None:
        self.members = tuple(members)
        self.underlying, self.scales = _common_underlying(self.members, spot)
        self.reads_assets = self.scales is None
        self.dates = merged_dates([each.contract.dates for each in self.members])
        self._acting: dict[float, list[tuple[int, float]]] = {time: [] for time in self.dates}
        self.entries = list[slice]()
        self.state_names = list[str]()
        self.initial = list[float]()
        for at, member in enumerate(self.members):
            contract = member.contract
            for time in contract.dates:
                self._acting[self.date_of(time)].append((at, time))
            names = [*contract.state_names, *["ended"] * contract.ends_early]
            self.entries.append(slice(len(self.initial), len(self.initial) + len(names)))
            self.state_names += [f"{member.name}: {name}" for name in names]
            self.initial += [*contract.initial, *[0.0] * contract.ends_early]
        self.jumps = any(each.contract.jumps for each in self.members)
        self.linear_in_state = all(
            each.contract.linear_in_state for each in self.members if each.contract.state_names
        )
        self.watchers = [
            (at, own)
            for at, member in enumerate(self.members)
            for own in in_order(member.contract.watches)
        ]

    @functools.cached_property
    def watches(self) -> Sequence[Watch]:  # type: ignore[override]
        found = []
        for at, own in self.watchers:
            assert self.scales is not None, "only one underlying can be watched for a whole book"
            watch = self.members[at].contract.watches[own]
            found.append(replace(watch, level=_first_level_at(watch.level, self.scales[at])))
        return found

    def touch(self, time: float, watch: int, state: Floats) -> tuple[Floats, Floats]:
        at, own = self.watchers[watch]
        member = self.members[at]
        contract = member.contract
        state = state.copy()
        cash = np.zeros(len(state))
        if time <= contract.maturity + SAME_TIME * self.maturity:
            live = self.is_live(at, state)
            entries = state[:, self.entries[at]][:, : len(contract.initial)]
            entries[live], cash[live] = contract.touch(time, own, entries[live])
        return state, member.quantity * cash

    def acting(self, time: float) -> list[tuple[int, float]]:
        """The members that act on a date, each with its own time for it."""
        return self._acting.get(time, [])

    def act(self, time: float, prices: Prices, state: Floats) -> Outcome:
        state = state.copy()
        cash = np.zeros(len(state))
        for _, paid in self.payments(time, prices, state):
            cash += paid
        return Outcome(state, cash, np.zeros(len(state), bool))

    def payments(self, time: float, prices: Prices, state: Floats) -> Iterator[tuple[int, Floats]]:
        for at, own_time in self.acting(time):
            member = self.members[at]
            contract = member.contract
            entries = state[:, self.entries[at]]
            own = entries[:, : len(contract.initial)]
            seen = self._seen_by(at, prices)
            outcome = contract.act(own_time, seen, own)
            paid = member.quantity * outcome.cash * self.is_live(at, state)
            if contract.in_first_asset:
                assert seen.assets is not None
                paid = paid * seen.assets[:, 0]
            over = ~self.is_live(at, state) | outcome.ended
            own[:] = np.where(over[:, None], contract.initial, outcome.state)
            entries[:, len(contract.initial) :] = over[:, None]
            if own_time == contract.maturity and time < self.maturity:
                entries[:] = self.initial[self.entries[at]]
            yield at, paid

    def is_live(self, at: int, state: Floats) -> NDArray[np.bool_]:
        if not self.members[at].contract.ends_early:
            return np.ones(len(state), bool)
        return np.asarray(state[:, self.entries[at].stop - 1] < 0.5)

    def _seen_by(self, at: int, prices: Prices) -> Prices:
        if self.scales is not None:
            return Prices(self.scales[at] * prices.underlying)
        assert prices.assets is not None
        return self.members[at].sees(prices.assets)

    def value_range(self, levels: Range, discounts: Callable[[float, float], Range]) -> Range:
        if self.scales is None:
            return ANYTHING
        total = NOTHING
        for member, scale in zip(self.members, self.scales, strict=True):
            own = member.contract.value_range(levels.times(Range(scale, scale)), discounts)
            total = total.plus(own.times(Range(member.quantity, member.quantity)))
        return total

    def vanillas(self) -> list[Vanilla] | None:
        found = []
        for member in self.members:
            underlying = member.underlying_among(len(self.underlying.weights))
            if underlying is None or (own := member.contract.vanillas()) is None:
                return None
            found += [
                Vanilla(underlying, each.leg, self.date_of(each.maturity)).times(member.quantity)
                for each in own
            ]
        return found

    def within(self, reach: Range, risky: bool) -> Self:
        twin = copy.copy(self)
        if self.scales is not None:
            twin.reach = reach
        return twin

    def kinks(self, time: float) -> list[float]:
        if self.scales is None:
            return []
        return [
            _first_level_at(kink, self.scales[at])
            for at, own_time in self.acting(time)
            for kink in self.members[at].contract.kinks(own_time)
        ]

    @property
    def running_kink_count(self) -> int:
        return sum(each.contract.running_kink_count for each in self.members)

    def stake(self, time: float) -> float:
        stakes = self._stakes
        return sum(stakes[at] * self.members[at].contract.stake(t) for at, t in self.acting(time))

    @functools.cached_property
    def _stakes(self) -> list[float]:
        """What brings each member's largest to 1."""
        contracts = [each.contract for each in self.members]
        return [1 / max(map(each.stake, each.dates)) for each in contracts]

    def possible_states(self, time: float) -> list[Floats] | None:
        possible = list[Floats]()
        for member, entries in zip(self.members, self.entries, strict=True):
            contract = member.contract
            if not contract.state_names:
                continue
            # The member's own next date, which may be later than the book's by rounding.
            later = [each for each in contract.dates if self.date_of(each) >= time]
            if (own := contract.possible_states(later[0] if later else 0.0)) is None:
                return None
            firsts = [np.array([each]) for each in self.initial[entries]]
            may_be_over = contract.ends_early and len(later) < len(contract.dates)
            if later and may_be_over:
                own = [*map(np.union1d, own, firsts), np.arange(2.0)]
            possible += [*own, *firsts[len(own) :]] if later else firsts
        return possible

    def size(self, move: float) -> float:
        scales = self.scales or [1.0] * len(self.members)
        pairs = zip(self.members, scales, strict=True)
        return max(abs(each.quantity) * each.contract.size(scale * move) for each, scale in pairs)


def _common_underlying(
    members: Sequence[Member], spot: Floats
) -> tuple[Underlying, list[float] | None]:
    """With each member's multiple of it. If there is none, the sum of the members' baskets."""
    underlyings = [each.underlying_among(len(spot)) for each in members]
    if (first := underlyings[0]) is not None:
        scales = [each and multiple(each, first) for each in underlyings]
        if all(scales):
            return first, [float(each or 0) for each in scales]
    sums = [each for each in underlyings if each and each.kind == "basket"]
    baskets = [np.abs(each.weights) for each in sums if np.count_nonzero(each.weights) > 1]
    weights = np.mean(baskets, axis=0) if baskets else np.full(len(spot), 1 / len(spot))
    return Underlying("basket", weights), None


def _first_level_at(kink: float, scale: float) -> float:
    """The lowest level whose multiple is at or above the kink, to the last bit."""
    level = kink / scale
    while level * scale < kink:
        level = math.nextafter(level, math.inf)
    while kink and (lower := math.nextafter(level, -math.inf)) * scale >= kink:
        level = lower
    return level
