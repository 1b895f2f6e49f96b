"""An autocallable note: conditional coupons, early repayment, and a put that can knock in."""

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dualvol_engine.contracts.contract import Contract, Outcome, Prices
from dualvol_engine.contracts.ranges import NOTHING, Range
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.contracts.watch import Watch
from dualvol_engine.numerics.arrays import Floats

KNOCKED_IN = 1  # the entry of the state
_EARLY_END = 0.05  # of the notional: about what early redemption changes the value by
_EARLY_KNOCK_IN = 0.25  # of its put, which most such paths would get later anyway
_LONG_WAIT = 0.25  # years to the next date, for which that holds


@dataclass(frozen=True)
class Call:
    """One of the note's call dates. The coupon is a share of the notional."""

    trigger: float
    coupon: float
    coupon_barrier: float
    deferral: float = 1.0  # what one unit of its amounts is worth on the date, if it is paid later
    by_issuer: bool = False  # whether the issuer may repay the note

    @property
    def is_premium(self) -> bool:
        """Whether the coupon comes only with repayment, and so comes with the issuer's too."""
        return self.coupon_barrier >= self.trigger


class Autocall(Contract):
    """Levels are the underlying's. The state is the coupons owed, as a share of the notional, and
    then 1 if the put has knocked in."""

    state_names = ("coupons owed", "knocked in")
    barrier_entry = KNOCKED_IN
    jumps = linear_in_state = ends_early = issuer_exercises = True
    long_and_short = True, True

    def __init__(
        self,
        underlying: Underlying,
        calls: dict[float, Call],
        knock_ins: dict[float, float],
        notional: float,
        strike: float,
        memory: bool,
        initial: Sequence[float],
        *,
        final_coupon: float = 0.0,
        continuous: bool = False,
        receivable: float = 0.0,
    ) -> None:
        """`calls` and the levels of `knock_ins` are by time. The last call is at maturity.

        If `continuous`, maturity's knock-in is watched at every instant. `receivable` is what
        earlier dates have fixed and not yet paid, in the money of the first date.
        """
        self.underlying = underlying
        self.calls = calls
        self.knock_ins = knock_ins
        self.notional = notional
        self.strike = strike
        self.memory = memory
        self.initial = initial
        self.dates = sorted({*calls, *knock_ins})
        self.final_coupon = final_coupon
        self.receivable = receivable
        self.exercise_times = [t for t in self.dates[:-1] if t in calls and calls[t].by_issuer]
        if continuous and not initial[KNOCKED_IN]:
            self.watches = [Watch(knock_ins[self.maturity], above=False)]

    def act(self, time: float, prices: Prices, state: Floats) -> Outcome:
        levels = prices.underlying
        owed, knocked_in = state.T
        if time in self.knock_ins:
            knocked_in = np.maximum(knocked_in, levels < self.knock_ins[time])
        received = np.full(len(levels), self.receivable * (time == self.dates[0]))
        if (call := self.calls.get(time)) is None:
            return Outcome(np.column_stack([owed, knocked_in]), received, levels < -np.inf)
        ended = levels >= call.trigger
        earned = ended | (levels >= call.coupon_barrier)
        due = owed + call.coupon
        cash = earned * due + ended
        called = ~ended * (1 + due * call.is_premium)  # what the issuer's call adds to that
        if time == self.maturity:
            put = np.minimum(levels / self.strike, 1)
            repaid = ~ended * np.where(knocked_in, put, 1 + self.final_coupon)
            cash += np.minimum(repaid, called) if call.by_issuer else repaid
        unit = self.notional * call.deferral
        return Outcome(
            state=np.column_stack([~earned * due * self.memory, knocked_in]),
            cash=unit * cash + received,
            ended=ended,
            exercise=unit * called if time in self.exercise_times else None,
        )

    def touch(self, time: float, watch: int, state: Floats) -> tuple[Floats, Floats]:
        return np.column_stack([state[:, 0], np.ones(len(state))]), np.zeros(len(state))

    def value_range(self, levels: Range, discounts: Callable[[float, float], Range]) -> Range:
        """It repays once, and pays each coupon at most once."""
        discount = discounts(self.dates[0], self.maturity)
        deferrals = [call.deferral for call in self.calls.values()]
        unit = discount.times(Range(min(deferrals), max(deferrals)))
        total = Range(min(levels.low / self.strike, 1), 1).times(unit)
        coupons = (call.coupon for call in self.calls.values())
        for coupon in (self.initial[0], self.final_coupon, *coupons):
            total = total.plus(NOTHING.including([coupon]).times(unit))
        received = Range(self.receivable, self.receivable).times(discount)
        return total.times(Range(self.notional, self.notional)).plus(received)

    def kinks(self, time: float) -> list[float]:
        levels = [self.knock_ins[time]] if time in self.knock_ins else []
        if call := self.calls.get(time):
            levels.append(min(call.coupon_barrier, call.trigger))
        if time < self.maturity:
            return levels + ([call.trigger] if call else [])
        put_ends = min(self.strike, self.calls[time].trigger)
        maybe_knocked_in = self.possible_states(time)[KNOCKED_IN].any()
        reach = np.inf if maybe_knocked_in else self.knock_ins.get(time, 0)
        return levels + [put_ends] * bool(put_ends < reach)

    def stake(self, time: float) -> float:
        """A coupon or an early end moves the value by a few percent, and a knock-in by the put."""
        called = _EARLY_END + abs(self.calls[time].coupon) if time in self.calls else 0
        put = max(1 - self.knock_ins.get(time, np.inf) / self.strike, 0)
        if time == self.maturity:
            return called + put
        # A path just above the level is the likelier to knock in anyway, the sooner the next date.
        wait = self.dates[bisect.bisect_right(self.dates, time)] - time
        nearness = min(wait / _LONG_WAIT, 1.0) ** 0.5
        return called + max(put, _EARLY_END) * (time in self.knock_ins) * _EARLY_KNOCK_IN * nearness

    def possible_states(self, time: float) -> list[Floats]:
        owed = np.array([self.initial[0]])
        times = sorted(self.calls)
        for each in times[: bisect.bisect_left(times, time)] if self.memory else ():
            call = self.calls[each]
            owed = np.append(owed + call.coupon, [0.0] * bool(call.coupon_barrier < call.trigger))
        watched = bool(self.watches) or any(each < time for each in self.knock_ins)
        return [np.unique(owed), np.unique([self.initial[1], max(self.initial[1], watched)])]

    def size(self, move: float) -> float:
        return self.notional * min(move / self.strike, 1)
