"""A trade's step: the dividend and the contract, then exercise or default, and then the move.

The holder's risky value solves uₜ + Lu − c(1 − R)u⁺ = 0. So v = −u, which is maximised, solves
vₜ + Lv + max(−a·v) = 0 over a in [0, c(1 − R)]: a discount rate is one more control. Exercise is
the same control at its extreme, so the dual maximises over the stopping date too.
"""

import copy
from typing import Self

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.controls import Controls
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.processes.settlement import Settled, payoff, settle
from dualvol_engine.steps.stepper import Step, Stepper


class TradeStepper(Stepper):
    process: MarketProcess
    martingale: Martingale

    def __init__(self, process: MarketProcess, martingale: Martingale, policy: Policy) -> None:
        self.process = process
        self.martingale = martingale
        self.policy = policy
        self.contract = process.trade.contract
        self.loss_rate = process.trade.loss_rate
        self.factors = len(process.factor_names)
        self.survival = np.exp(-self.loss_rate * np.diff(process.times))

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        factors, units = self.process.factors_at(date, spots)
        return np.hstack([factors, np.tile(self.contract.initial, (len(factors), 1))]), units

    def settle(self, date: int, states: Floats) -> Settled:
        return settle(self.process, date, states)

    def payoff(self, states: Floats) -> Floats:
        return payoff(self.process, states)

    def continuation(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> tuple[Controls, Floats]:
        controls, values = self.policy.choose(date, next_value, states, reward)
        controls.survival[values < 0] = self.survival[date]
        return controls, controls.survival * values

    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> tuple[Controls, Floats]:
        settled = self.settle(date, states)
        controls, continuation = self.continuation(date, next_value, settled.states, reward)
        values = settled.value(continuation)
        self.stop_where_better(controls, exercise=values, waiting=settled.waiting(continuation))
        return controls, values

    def stop_where_better(self, controls: Controls, exercise: Floats, waiting: Floats) -> None:
        stop = exercise > waiting
        if self.contract.payoff_range[0] >= 0:  # a fit slightly below zero is no reason to give up
            stop &= exercise > 0
        controls.survival[stop] = 0

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> Controls:
        if self.loss_rate or date in self.process.schedule.exercise:
            return self.choose(date, next_value, states, reward)[0]
        return self.policy.decide(date, next_value, self.settle(date, states).states, reward)

    def candidates(self, date: int, states: Floats, noise: Floats, chosen: Controls) -> Controls:
        """The process's, and then the first of them with the other survival, if there is one."""
        options = super().candidates(date, states, noise, chosen)
        other = chosen.as_options(options.choices[:, :1])
        if self.loss_rate:
            other.survival[:] = 1 + self.survival[date] - other.survival
        else:
            outcome = self.settle(date, states).outcome
            options.survival[:] = 1
            if outcome is None or outcome.exercise is None:
                return options
            other.survival[:] = 0
        return Controls.joined(np.concatenate, [options, other], axis=1)

    def advance(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        controls: Controls,
        noise: Floats,
    ) -> Step:
        settled = self.settle(date, states)
        after, gains = self.moved(date, next_value, settled.states, controls, noise)
        if settled.outcome is None:
            return Step(after, controls.survival * gains, controls.survival)
        paid, survival = settled.paid(controls.survival)
        return Step(after, paid + survival * gains, survival)

    def sketch(self) -> Self:
        twin = copy.copy(self)
        twin.martingale = self.martingale.sketch()
        return self if twin.martingale is self.martingale else twin
