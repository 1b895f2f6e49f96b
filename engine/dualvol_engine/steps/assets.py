"""A trade's step on the assets' own prices, under the risk-neutral measure.

A method may follow less than that: one factor, or under another numeraire. Here it only decides.
Every asset moves by the volatility and the correlation that it chose, and the contract acts on
those prices. A state is the prices, and then the contract's running state.
"""

from typing import Protocol

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.contracts.contract import Prices
from dualvol_engine.market.chosen import Chosen
from dualvol_engine.market.diffusion import Diffusion
from dualvol_engine.market.market import ex_dividend
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.processes.settlement import Settled
from dualvol_engine.steps.stepper import Step
from dualvol_engine.steps.trade import TradeStepper
from dualvol_engine.steps.walk import Values, Walker
from dualvol_engine.trades.bridge import Passage
from dualvol_engine.trades.schedule import Schedule


def split(states: Floats, assets: int) -> tuple[Floats, Floats]:
    """The prices, and the running state."""
    return states[:, :assets], states[:, assets:]


class WorstCase(Protocol):
    """A method's fitted policy, for states of the assets' own prices."""

    def decide(self, date: int, states: Floats) -> Controls: ...

    def value(self, date: int, states: Floats) -> Floats:
        """What is maximised, in today's money, before the date's dividend and the contract act."""

    def volatility(self, date: int, choices: Choices) -> Floats:
        """(n, asset)."""

    def correlation(self, date: int, choices: Choices) -> Chosen: ...


class TightWorstCase(WorstCase):
    """Asks the tight method's own stepper, at the factors that the prices give."""

    def __init__(self, stepper: TradeStepper, values: Values) -> None:
        self.stepper = stepper
        self.process = stepper.process
        self.values = values

    def decide(self, date: int, states: Floats) -> Controls:
        return self.stepper.decide(date, self.values[date + 1], self._reduced(date, states)[0])

    def value(self, date: int, states: Floats) -> Floats:
        reduced, units = self._reduced(date, states)
        return units * self.values[date](reduced)

    def volatility(self, date: int, choices: Choices) -> Floats:
        return self.process.reported(date, choices)

    def correlation(self, date: int, choices: Choices) -> Chosen:
        return self.process.correlation(date, choices)

    def _reduced(self, date: int, states: Floats) -> tuple[Floats, Floats]:
        prices, running = split(states, len(self.process.spot))
        factors, units = self.process.factors_at(date, prices)
        return np.hstack([factors, running]), units


class AssetStepper(Walker):
    """It has no martingale, and takes one option at a time."""

    def __init__(self, schedule: Schedule, worst_case: WorstCase) -> None:
        self.schedule = schedule
        self.worst_case = worst_case
        self.contract = schedule.contract
        self.market = schedule.trade.market
        self.assets = self.market.assets
        self.periods = self.market.steps(schedule.times)
        sets = 1 if self.market.correlation_range is None else 2
        self.noise_size = sets * self.assets

    def starts(self, paths: int) -> Floats:
        return np.tile(np.hstack([self.market.spot, self.contract.initial]), (paths, 1))

    def decide(self, date: int, next_value: ValueFunction, states: Floats) -> Controls:
        return self.worst_case.decide(date, states)

    def settle(self, date: int, states: Floats) -> Settled:
        schedule = self.schedule
        pays_dividend = date in schedule.dividends
        if not (pays_dividend or schedule.acts(date)):
            return Settled(states, None)
        before, running = split(states, self.assets)
        after = before
        if pays_dividend:
            after = ex_dividend(before, schedule.dividends[date], self.market.lognormal)
        if not schedule.acts(date):
            return Settled(np.hstack([after, running]), None)
        outcome = schedule.act(date, self._seen(before), self._seen(after), running)
        return Settled(np.hstack([after, outcome.state]), outcome, schedule.better)

    def advance(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        controls: Controls,
        noise: Floats,
    ) -> Step:
        settled = self.settle(date, states)
        prices, running = split(settled.states, self.assets)
        choices = controls.choices[:, 0]
        length = self.schedule.times[date + 1] - self.schedule.times[date]
        sigma = self.worst_case.volatility(date, choices)
        correlation = self.worst_case.correlation(date, choices)
        diffusion = Diffusion.of(self.periods[date], length, sigma, correlation)
        moved = diffusion.moved(prices, correlation.mix(noise.reshape(len(noise), -1, self.assets)))
        running, cash = self.schedule.passed(
            date, Passage(prices, moved, diffusion, noise[:, 0]), running
        )
        paid, survival = settled.paid(controls.survival)
        return Step(np.hstack([moved, running])[:, None], paid + survival * cash[:, None], survival)

    def _seen(self, prices: Floats) -> Prices:
        return Prices(self.contract.underlying.level(prices), prices)
