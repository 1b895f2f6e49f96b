"""One fitted part of a book, asked for its choices at the book's times."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.contracts.members import SAME_TIME
from dualvol_engine.market.chosen import Chosen
from dualvol_engine.numerics.arrays import Floats, Ints
from dualvol_engine.schemes.trade_scheme import TradeScheme
from dualvol_engine.trades.bridge import Passage

_LEAST_VOLATILITY = 1e-6  # of the highest, by which a vega can be divided


@dataclass(frozen=True)
class FittedPart:
    scheme: TradeScheme
    coefficients: Floats
    assets: Ints  # which of the book's its market has
    quantity: float  # the book holds this many of its contract
    # If its contract may be exercised: the book's members that it adds up, with their quantities.
    holders: tuple[tuple[int, float], ...] = ()


class Answer(NamedTuple):
    """Amounts are the book's own, in today's money. All are (n, ...)."""

    volatilities: Floats
    correlation: Chosen
    gammas: Floats | None  # the maximised value's slopes in each variance, per year
    value: Floats  # of what is left after the date
    exercised: NDArray[np.bool_]
    exercise_pays: Floats  # for each unit that is held


class Follower:
    """Keeps a part's running state on some paths. The book's times include the part's own dates
    and dividends. Between two of its grid's times, a part looks ahead to the later one's fit."""

    def __init__(self, part: FittedPart, paths: int) -> None:
        self.part = part
        self.scheme = part.scheme
        self.stepper = part.scheme.stepper
        self.values = part.scheme.value_functions(part.coefficients)
        self.running = np.tile(self.scheme.contract.initial, (paths, 1))
        self.live = np.ones(paths, bool)
        self._settled = -1  # the last of its dates that has acted
        self._rounding = 2 * SAME_TIME * self.scheme.times[-1]

    def has_matured(self, time: float) -> bool:
        return bool(time >= self.scheme.times[-1] - self._rounding)

    def passes(self, time: float, passage: Passage) -> Floats | None:
        """Follows the book's step up to a time. Returns what one unit is paid within it, in today's
        money, if it watches any level."""
        scheme = self.scheme
        if not scheme.contract.watches:
            return None
        step = min(int(np.searchsorted(scheme.times, time - self._rounding)), scheme.steps) - 1
        self.running, cash = scheme.schedule.passed(step, passage, self.running, self.part.assets)
        return scheme.trade.sign * cash * self.live

    def answer(self, time: float, before: Floats, after: Floats, with_gammas: bool) -> Answer:
        """Given the book's prices before any dividend at that time, and after it."""
        stepper = self.stepper
        process = stepper.process
        times = self.scheme.times
        date = int(np.searchsorted(times, time + self._rounding)) - 1
        is_new = date > self._settled and time - times[date] <= self._rounding
        self._settled = date
        factors, units = process.factors_at(
            date, (before if is_new else after)[:, self.part.assets]
        )
        states = np.hstack([factors, self.running])
        settled = stepper.settle(date, states) if is_new else None
        states = settled.states if settled else states
        controls, continuation = stepper.continuation(date, self.values[date + 1], states)
        exercised = np.zeros(len(states), bool)
        pays = np.zeros(len(states))
        if settled and (outcome := settled.outcome):
            if outcome.exercise is not None:
                waiting = settled.waiting(continuation)
                stepper.stop_where_better(controls, settled.value(continuation), waiting)
                exercised = self.live & (controls.survival == 0)
                pays = outcome.exercise
            self.live &= ~(outcome.ended | exercised)
        self.running = states[:, stepper.factors :]
        sigma = process.reported(date, controls.choices)
        gammas = None
        if with_gammas:
            vegas = stepper.policy.vegas(date, self.values[date + 1], states, controls.choices)
            least = _LEAST_VOLATILITY * process.overall.vol_max.max() + 1e-300
            size = abs(self.part.quantity) * units * self.live / (times[date + 1] - times[date])
            gammas = size[:, None] * vegas / np.maximum(sigma, least)
        in_money = self.scheme.trade.sign * units
        return Answer(
            volatilities=sigma,
            correlation=process.correlation(date, controls.choices),
            gammas=gammas,
            value=self.part.quantity * in_money * continuation * self.live,
            exercised=exercised,
            exercise_pays=in_money * pays,
        )
