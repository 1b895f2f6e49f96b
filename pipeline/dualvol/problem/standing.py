"""Where a note stands today: its own terms, replayed on its past fixings."""

import bisect
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dualvol.problem.autocall import AutocallSpec
from dualvol.problem.fixings import SAME_TIME, Fixing
from dualvol_engine.contracts.autocall import KNOCKED_IN
from dualvol_engine.contracts.contract import Prices
from dualvol_engine.contracts.underlying import Underlying


class UnfixedError(LookupError):
    def __init__(self, time: float) -> None:
        self.time = time


@dataclass(frozen=True)
class Day:
    """One on which the note looked at the underlying."""

    time: float
    performance: float
    amount: float  # that it fixed
    payment: float  # when that is paid


@dataclass(frozen=True)
class Standing:
    rest: AutocallSpec | None  # as a note that starts today, unless it has ended
    days: tuple[Day, ...]
    knocked_in: float | None  # when, if a fixing shows it
    ended: float | None

    @property
    def unpaid(self) -> list[Day]:
        """A payment of today is still to come."""
        return [each for each in self.days if each.amount and each.payment >= 0]


def standing(note: AutocallSpec, underlying: Underlying, fixings: Sequence[Fixing]) -> Standing:
    """A date of today is past if it has a fixing, and otherwise goes by the spot."""
    contract = note.contract(underlying)
    start = float(contract.underlying.level(note.initial))
    own = sorted({*note.dates, *note.knock_in_times})
    levels = {_snapped(each.time, own): each.level for each in fixings}
    past = {time for time in own if time < 0 or time in levels}
    payments = dict(zip(note.dates, note.payment_dates or note.dates, strict=True))
    state = np.array([contract.initial])
    days = []
    knocked_in = ended = None
    for time in sorted(past.union(levels) if contract.watches else past):
        was_in = state[0, KNOCKED_IN]
        if was_in and time not in payments:
            continue
        if time not in levels:
            raise UnfixedError(time)
        level = np.array([levels[time]])
        if any(watch.is_beyond(level) for watch in contract.watches):
            state = contract.touch(time, 0, state)[0]
        outcome = contract.act(time, Prices(level), state)
        state = outcome.state
        amount = outcome.cash.item()
        if time == note.called and outcome.exercise is not None:
            amount += outcome.exercise.item()
        days.append(Day(time, levels[time] / start, amount, payments.get(time, time)))
        knocked_in = time if state[0, KNOCKED_IN] > was_in else knocked_in
        if outcome.ended.item() or time in (note.called, note.dates[-1]):
            ended = time
            break
    rest = _rest(note, past, *state[0].tolist()) if ended is None else None
    return Standing(rest, tuple(days), knocked_in, ended)


def _snapped(time: float, times: list[float]) -> float:
    at = bisect.bisect_left(times, time - SAME_TIME)
    return times[at] if at < len(times) and times[at] <= time + SAME_TIME else time


def _rest(note: AutocallSpec, past: set[float], owed: float, knocked_in: float) -> AutocallSpec:
    def to_come(times: Sequence[float]) -> tuple[float, ...]:
        return tuple(each for each in times if each not in past)

    done = len(note.dates) - len(to_come(note.dates))
    watched = note.knock_in_dates
    return dataclasses.replace(
        note,
        dates=note.dates[done:],
        trigger=note.trigger[done:],
        coupon=note.coupon[done:],
        coupon_barrier=note.coupon_barrier[done:],
        payment_dates=note.payment_dates and note.payment_dates[done:],
        issuer_call=to_come(note.issuer_call or ()) or None,
        missed_coupons=((owed,) if owed else 0) if done else note.missed_coupons,
        knock_in_dates=to_come(watched) if isinstance(watched, tuple) else watched,
        knocked_in=bool(knocked_in),
    )
