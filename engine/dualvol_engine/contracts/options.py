"""Legs on one underlying, with any maturities, path dependence and right of exercise."""

from collections.abc import Sequence

import numpy as np

from dualvol_engine.contracts.contract import Contract, Outcome, Prices
from dualvol_engine.contracts.legs import Leg, legs_pay, payoff_range
from dualvol_engine.contracts.observations import Barriers, Observation
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats


class Options(Contract):
    """Each leg pays at its maturity, on what has been observed so far.

    Exercise takes all the legs that have not matured, in the same way, and ends the contract.
    """

    def __init__(
        self,
        underlying: Underlying,
        legs: Sequence[Leg],
        maturity: float,
        observation: Observation,
        exercise_times: Sequence[float] = (),
        american: bool = False,
    ) -> None:
        self.underlying, self.legs, self.observation = underlying, tuple(legs), observation
        self.exercise_times, self.american = tuple(exercise_times), american
        self.maturing: dict[float, list[Leg]] = {}
        for leg in legs:
            own = maturity if leg.maturity is None else leg.maturity
            self.maturing.setdefault(own, []).append(leg)
        self.dates = sorted({maturity, *self.maturing, *observation.fixings, *exercise_times})
        self.state_names, self.initial = observation.names, observation.initial()
        self.barriers = observation.barriers if isinstance(observation, Barriers) else ()
        self.jumps = bool(self.barriers) or any(leg.jumps for leg in legs)
        self.in_first_asset = underlying.kind == "outperformer" and not self.jumps
        quantities = [leg.quantity for leg in legs]
        self.long_and_short = max(quantities) > 0, min(quantities) < 0
        lows, highs = zip(*map(payoff_range, self.maturing.values()), strict=True)
        if len(lows) == 1:
            self.payoff_range = lows[0], highs[0]
        else:  # exercise takes only some of the maturities
            self.payoff_range = sum(min(low, 0) for low in lows), sum(max(up, 0) for up in highs)

    @property
    def strikes(self) -> list[float]:
        return sorted({leg.strike for leg in self.legs})

    def act(self, time: float, prices: Prices, state: Floats) -> Outcome:
        observation, nothing = self.observation, np.zeros(len(state))
        if time in observation.fixings:
            state = observation.update(state, prices.underlying)
        seen = observation.made(time, inclusive=True), prices, state
        cash = self._pay(self.maturing[time], *seen) if time in self.maturing else None
        exercise = None
        if self._exercisable(time) and time < self.maturity:
            exercise = self._pay(self._legs_after(time), *seen)
        return Outcome(state, nothing if cash is None else cash, nothing > 0, exercise)

    def exercise_before(self, time: float, prices: Prices, state: Floats) -> Floats | None:
        if not self._exercisable(time):
            return None
        legs = [*self.maturing.get(time, ()), *self._legs_after(time)]
        return self._pay(legs, self.observation.made(time), prices, state)

    def corners(self, time: float) -> list[float]:
        if self.state_names and not self.barriers:  # its strikes are not levels of the underlying
            return []
        watched = self.barriers if time in self.observation.fixings else ()
        return [
            *(each.level for each in watched),
            *(leg.strike for leg in self.maturing.get(time, ())),
        ]

    def possible_states(self, time: float) -> list[Floats] | None:
        return [self.observation.possible()] if isinstance(self.observation, Barriers) else None

    def size(self, move: float) -> float:
        return max(abs(leg.quantity) * (1 if leg.jumps else move) for leg in self.legs)

    def _exercisable(self, time: float) -> bool:
        return self.american or time in self.exercise_times

    def _legs_after(self, time: float) -> list[Leg]:
        return [leg for own, legs in self.maturing.items() if own > time for leg in legs]

    def _pay(self, legs: list[Leg], made: int, prices: Prices, state: Floats) -> Floats | None:
        quantity = self.observation.quantity(made, state, prices.underlying)
        return None if quantity is None else legs_pay(legs, quantity) * self.observation.live(state)
