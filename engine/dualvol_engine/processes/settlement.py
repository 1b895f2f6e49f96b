"""What a date does to the states: the prices drop by any dividend, and the contract acts."""

from typing import NamedTuple

import numpy as np

from dualvol_engine.contracts.contract import Outcome
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.process import MarketProcess


class Settled(NamedTuple):
    """Amounts are in today's money."""

    states: Floats
    outcome: Outcome | None  # None if the contract did not act
    better: np.ufunc = np.maximum  # of exercise and waiting, for whoever has the right

    def waiting(self, continuation: Floats) -> Floats:
        """The date's value without exercise, given the continuation value at the new states."""
        if self.outcome is None:
            return continuation
        return self.outcome.cash + np.where(self.outcome.ended, 0.0, continuation)

    def value(self, continuation: Floats) -> Floats:
        if self.outcome is None or self.outcome.exercise is None:
            return self.waiting(continuation)
        return np.asarray(self.better(self.waiting(continuation), self.outcome.exercise))

    def paid(self, survival: Floats) -> tuple[Floats, Floats]:
        """The date's cash, and the share kept of all that follows, for survivals (n, option)."""
        outcome = self.outcome
        if outcome is None:
            return np.zeros(survival.shape), survival
        paid = outcome.cash[:, None]
        if outcome.exercise is not None:
            paid = np.where(survival == 0, outcome.exercise[:, None], paid)
        return paid, survival * ~outcome.ended[:, None]


def settle(process: MarketProcess, date: int, states: Floats) -> Settled:
    schedule = process.schedule
    pays_dividend = date in schedule.dividends
    if not (pays_dividend or schedule.acts(date)):
        return Settled(states, None)
    factors = states[:, : len(process.factor_names)]
    running = states[:, len(process.factor_names) :]
    dropped = process.ex_dividend(date, factors) if pays_dividend else factors
    if not schedule.acts(date):
        return Settled(np.hstack([dropped, running]), None)
    after = process.prices(date, dropped)
    before = process.prices(date, factors) if pays_dividend else after
    outcome = schedule.act(date, before, after, running)
    return Settled(np.hstack([dropped, outcome.state]), outcome, schedule.better)


def payoff(process: MarketProcess, states: Floats) -> Floats:
    outcome = settle(process, process.steps, states).outcome
    assert outcome is not None
    return outcome.cash
