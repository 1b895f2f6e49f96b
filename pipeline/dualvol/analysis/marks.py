"""A contract marked to the fitted value along some paths of prices."""

from typing import NamedTuple

import numpy as np

from dualvol.analysis.model import Greeks, Model
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.schemes.partial_step import PartialStep


class Mark(NamedTuple):
    """The contract at one time, on each path. Amounts are the holder's, in today's money."""

    paid: Floats
    goes_on: Floats  # 1, or 0 if it has just ended
    prices: Floats  # after any dividend
    running: Floats | None  # the state after any fixing
    greeks: Greeks  # if it goes on

    @property
    def worth(self) -> Floats:
        """With what has just been paid."""
        return self.paid + self.goes_on * self.greeks.value


def mark(model: Model, when: int | PartialStep, prices: Floats, running: Floats | None) -> Mark:
    """`prices` are from before any dividend, and `running` from before any fixing."""
    if isinstance(when, PartialStep):
        return _between_dates(model, when, prices, running)
    if when < model.scheme.steps:
        return _on_date(model, when, prices, running)
    states, units = model.states(when, prices, running)
    nothing = np.zeros(len(prices))
    greeks = Greeks(nothing, 0 * prices, 0 * prices, 0 * prices, lambda _: nothing)
    running = model.stepper.settle(when, states).states[:, model.stepper.factors :]
    return Mark(units * model.stepper.payoff(states), nothing, prices, running, greeks)


def _on_date(model: Model, date: int, prices: Floats, running: Floats | None) -> Mark:
    schedule = model.scheme.schedule
    states, units = model.states(date, prices, running)
    settled, outcome, _ = model.stepper.settle(date, states)
    after = model.ex_dividend(date, prices)
    paid = np.zeros(len(prices))
    goes_on = np.ones(len(prices), bool)
    if outcome is not None:
        paid = outcome.cash
        goes_on = ~outcome.ended
        if outcome.exercise is not None:
            stopped = model.stepper.choose(date, model.fitted[date + 1], states)[0].survival == 0
            paid = np.where(stopped, outcome.exercise, paid)
            goes_on &= ~stopped
    if date in schedule.own_times or date in schedule.dividends:
        running = settled[:, model.stepper.factors :]
        greeks = model.greeks_of_continuation(date, after, running)
    else:
        greeks = model.greeks(date, prices, running)
    return Mark(units * paid, 1.0 * goes_on, after, running, greeks)


def _between_dates(model: Model, step: PartialStep, prices: Floats, running: Floats | None) -> Mark:
    """Nothing can happen there but an American's exercise."""
    controls = step.decide(model.states(step, prices, running)[0])
    greeks = model.greeks_between(step, prices, running, controls)
    stopped = controls.survival == 0
    return Mark(np.where(stopped, greeks.value, 0.0), 1.0 - stopped, prices, running, greeks)
