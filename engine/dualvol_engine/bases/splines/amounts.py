"""A contract's amounts as functions of the underlying alone, before the date's dividend."""

from collections.abc import Callable

import numpy as np

from dualvol_engine.contracts.contract import Outcome, Prices
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.numerics.splines.pieces import Curve, crossings, linear_curve
from dualvol_engine.processes.motion import Motion
from dualvol_engine.trades.schedule import Schedule

NEVER = -1e300  # the value of what is not allowed
_NOTHING = linear_curve(np.zeros_like, [])
_NO_EXERCISE = linear_curve(lambda levels: np.full_like(levels, NEVER), [])


class Amounts:
    """The curves are exact for one asset, and need a contract with no running state."""

    def __init__(self, schedule: Schedule, motion: Motion) -> None:
        self.schedule = schedule
        self.motion = motion

    def outcome(self, date: int, levels: Floats, state: Floats | None = None) -> Outcome:
        drop = self.motion.drops[date]
        after = ex_dividend(levels, drop, self.motion.lognormal) if drop else levels
        state = np.zeros((len(levels), 0)) if state is None else state
        return self.schedule.act(date, Prices(levels), Prices(after), state)

    def kinks(self, date: int) -> list[float]:
        own = self.schedule.kinks(date)
        drop = float(self.motion.drops[date])
        if not drop:
            return own
        kinks = [level + drop for level in own] + [drop] * self.motion.lognormal
        if date not in self.schedule.exercise:
            return kinks
        kinks += own
        if self.schedule.contract.state_names:
            return kinks

        def early(levels: Floats) -> Floats:
            paid = self.schedule.exercise_before(date, Prices(levels), levels[:, None][:, :0])
            return _or_never(paid, levels)

        def late(levels: Floats) -> Floats:
            after = Prices(ex_dividend(levels, drop, self.motion.lognormal))
            found = self.schedule.act(date, None, after, levels[:, None][:, :0])
            return found.cash if found.exercise is None else found.exercise

        return kinks + crossings(linear_curve(early, kinks), linear_curve(late, kinks))

    def cash(self, date: int) -> Curve:
        if not self.schedule.acts(date):
            return _NOTHING
        return self._curve(date, lambda found: found.cash)

    def exercise(self, date: int) -> Curve:
        """What exercise pays beyond the date's cash."""
        if not self.schedule.acts(date):
            return _NO_EXERCISE
        return self._curve(date, lambda found: _or_never(found.exercise, found.cash) - found.cash)

    def _curve(self, date: int, amount: Callable[[Outcome], Floats]) -> Curve:
        return linear_curve(lambda levels: amount(self.outcome(date, levels)), self.kinks(date))


def _or_never(amounts: Floats | None, like: Floats) -> Floats:
    return np.full(len(like), NEVER) if amounts is None else amounts
