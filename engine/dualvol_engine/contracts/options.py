"""Legs on one underlying, with any maturities, path dependence and right of exercise."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.contracts.contract import Contract, Outcome, Prices
from dualvol_engine.contracts.deferral import Deferral
from dualvol_engine.contracts.legs import Leg, has_kink, legs_pay, payoff_range
from dualvol_engine.contracts.observations import (
    DEAD,
    Average,
    Barriers,
    Extreme,
    Observation,
    Returns,
)
from dualvol_engine.contracts.ranges import NOTHING, Range
from dualvol_engine.contracts.statistic import Statistic
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.contracts.vanillas import Vanilla, is_long_sum
from dualvol_engine.contracts.watch import Watch
from dualvol_engine.numerics.arrays import Floats


class Options(Contract):
    """Each leg pays at its maturity, on what has been observed so far.

    Exercise takes all the legs that have not matured, in the same way, and ends the contract.
    With a `deferral` the legs are paid later. If it can lose, they must keep to one sign.
    """

    def __init__(
        self,
        underlying: Underlying,
        legs: Sequence[Leg],
        maturity: float,
        observation: Observation,
        exercise_times: Sequence[float] = (),
        american: bool = False,
        deferral: Deferral | None = None,
    ) -> None:
        self.deferral = deferral
        self.underlying = underlying
        self.legs = tuple(legs)
        self.observation = observation
        self.exercise_times = tuple(exercise_times)
        self.american = american
        self.maturing: dict[float, list[Leg]] = {}
        for leg in legs:
            own = maturity if leg.maturity is None else leg.maturity
            self.maturing.setdefault(own, []).append(leg)
        self.dates = sorted({maturity, *self.maturing, *observation.fixings, *exercise_times})
        self.state_names = observation.names
        self.initial = observation.initial()
        self.barriers = observation.barriers if isinstance(observation, Barriers) else ()
        self.barrier_entry = 0 if self.barriers else None
        if isinstance(observation, Barriers) and observation.continuous:
            self.watches = [
                Watch(each.kink, each.above, pays=bool(each.rebate) or american)
                for each in self.barriers
            ]
        self._describe([leg for leg in legs if leg.kind != "cash"] or legs)
        self.in_first_asset = underlying.kind == "outperformer" and not self.legs[0].is_flat
        lows, highs = zip(*map(payoff_range, self.maturing.values()), strict=True)
        if len(lows) == 1:
            self.payoff_range = lows[0], highs[0]
        else:  # exercise takes only some of the maturities
            self.payoff_range = sum(min(low, 0) for low in lows), sum(max(up, 0) for up in highs)
        if deferral:
            self.payoff_range = Range(*self.payoff_range).times(deferral.range(0.0, maturity))

    def _describe(self, shaping: Sequence[Leg]) -> None:
        """By the legs that shape its value."""
        self.shaping = tuple(shaping)
        self.strikes = sorted({leg.strike for leg in shaping})
        self.jumps = bool(self.barriers) or any(leg.jumps for leg in shaping)
        quantities = [leg.quantity for leg in shaping]
        self.long_and_short = max(quantities) > 0, min(quantities) < 0

    def within(self, reach: Range, risky: bool) -> Self:
        """Without legs that are straight wherever they can be reached, unless that leaves none.

        Exercise and default turn on the value's sign, so there a forward's strike counts too.
        """
        twin = super().within(reach, risky)
        seen = self.observation.range(reach)
        signs_matter = risky or self.american or bool(self.exercise_times)
        shaping = []
        for legs in self.maturing.values():
            for strike in filter(seen.holds, {leg.strike for leg in legs}):
                sharing = [leg for leg in legs if leg.strike == strike and leg.kind != "cash"]
                shaping += sharing if signs_matter or has_kink(sharing) else []
        twin._describe(shaping or [leg for leg in self.legs if has_kink([leg])] or self.shaping)
        return twin

    def act(self, time: float, prices: Prices, state: Floats) -> Outcome:
        observation = self.observation
        cash = np.zeros(len(state))
        if time in observation.fixings:
            state, cash = observation.fix(state, prices.underlying)
        seen = time, observation.made(time, inclusive=True), prices, state
        if time in self.maturing and (paid := self._pay(self.maturing[time], *seen)) is not None:
            cash = cash + paid
        exercise = None
        if self._exercisable(time) and time < self.maturity:
            exercise = self._pay(self._legs_after(time), *seen)
        return Outcome(state, cash, np.zeros(len(state), bool), exercise)

    def touch(self, time: float, watch: int, state: Floats) -> tuple[Floats, Floats]:
        return self.barriers[watch].touch(state)

    def spent(self, states: Floats) -> NDArray[np.bool_]:
        return np.asarray(states[:, 0] == DEAD) if self.barriers else super().spent(states)

    def exercise_before(self, time: float, prices: Prices, state: Floats) -> Floats | None:
        if not self._exercisable(time):
            return None
        legs = [*self.maturing.get(time, ()), *self._legs_after(time)]
        return self._pay(legs, time, self.observation.made(time), prices, state)

    def value_range(self, levels: Range, discounts: Callable[[float, float], Range]) -> Range:
        total = NOTHING
        seen = self.observation.range(levels)
        earliest = 0.0 if self.american else min(self.exercise_times, default=np.inf)
        for time, legs in self.maturing.items():
            paid = payoff_range(legs, seen)
            if self.barriers or (self.state_names and time < self.maturity):
                paid = paid.including([0.0])  # it may be knocked out, or due before any fixing
            if self.deferral:
                paid = paid.times(self.deferral.range(min(earliest, time), time))
            total = total.plus(paid.times(discounts(min(earliest, time), time)))
        rebates = NOTHING.including(each.rebate or 0.0 for each in self.barriers)
        total = total.plus(rebates.times(discounts(0.0, self.maturity)))
        return total.times(Range(0.0, np.inf)) if self.in_first_asset else total

    def vanillas(self) -> list[Vanilla] | None:
        if self.state_names or self.american or self.exercise_times:
            return None
        own = [
            Vanilla(self.underlying, leg, t) for t, legs in self.maturing.items() for leg in legs
        ]
        return own if is_long_sum(self.underlying) else None

    @property
    def statistic(self) -> Statistic | None:
        seen = self.observation
        described = partial(
            Statistic,
            fixings=seen.fixings,
            past=seen.past,
            legs=self.maturing,
            strikes=self.strikes,
        )
        if isinstance(seen, Returns):
            return described("returns", term=seen.term, term_kinks=seen.kinks)
        if isinstance(seen, Extreme):
            return described("maximum" if seen.side > 0 else "minimum")
        return described("average") if isinstance(seen, Average) else None

    @property
    def running_kink_count(self) -> int:
        """A barrier is a jump, and counts twice."""
        return len(self.strikes) + 2 * len(self.barriers)

    def kinks(self, time: float) -> list[float]:
        return self._kinks(time, self.maturing.get(time, ()))

    def near_kinks(self, time: float) -> list[float]:
        return self._kinks(time, [x for x in self.maturing.get(time, ()) if x in self.shaping])

    def _kinks(self, time: float, legs: Sequence[Leg]) -> list[float]:
        if self.state_names and not self.barriers:  # its strikes are not levels of the underlying
            return []
        fixes = time in (self.maturing if self.watches else self.observation.fixings)
        watched = self.barriers if fixes or (self.watches and time == self.maturity) else ()
        return [
            *(each.kink for each in watched),
            *(leg.strike for leg in legs if leg.kind != "cash"),
        ]

    def possible_states(self, time: float) -> list[Floats] | None:
        return [self.observation.possible()] if isinstance(self.observation, Barriers) else None

    def size(self, move: float) -> float:
        return max(abs(leg.quantity) * (1 if leg.is_flat else move) for leg in self.shaping)

    def _exercisable(self, time: float) -> bool:
        return self.american or time in self.exercise_times

    def _legs_after(self, time: float) -> list[Leg]:
        return [leg for own, legs in self.maturing.items() if own > time for leg in legs]

    def _pay(
        self, legs: list[Leg], time: float, made: int, prices: Prices, state: Floats
    ) -> Floats | None:
        quantity = self.observation.quantity(made, state, prices.underlying)
        if quantity is None and any(leg.kind != "cash" for leg in legs):
            return None
        paid = legs_pay(legs, prices.underlying if quantity is None else quantity)
        paid = paid * self.observation.live(state)
        return self.deferral.worth(time, paid) if self.deferral else paid
