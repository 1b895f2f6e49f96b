"""A trade's step: the dividend and the contract, then exercise or default, and then the move.

The holder's risky value solves uₜ + Lu − c(1 − R)u⁺ = 0. So v = −u, which is maximised, solves
vₜ + Lv + max(−a·v) = 0 over a in [0, c(1 − R)]: a discount rate is one more control. Exercise is
the same control at its extreme, so the dual maximises over the stopping date too.
In a game, one or both are the opponent's. The dual then leaves those to their fitted rules.
"""

import copy
from typing import Self

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.martingale import Martingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.policies.policy import Policy
from dualvol_engine.processes.controls import Choices, Controls
from dualvol_engine.processes.process import MarketProcess
from dualvol_engine.processes.settlement import Settled, payoff, settle
from dualvol_engine.processes.watching import Watching
from dualvol_engine.steps.stepper import Step, Stepper


class TradeStepper(Stepper):
    process: MarketProcess
    martingale: Martingale

    def __init__(self, process: MarketProcess, martingale: Martingale, policy: Policy) -> None:
        self.process = process
        self.martingale = martingale
        self.policy = policy
        self.trade = process.trade
        self.contract = process.trade.contract
        self.watching = Watching(process) if self.contract.watches else None
        self.factors = len(process.factor_names)
        self.survival = np.exp(-self.trade.loss_rate * np.diff(process.times))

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
        controls.survival[self.trade.sign * values > 0] = self.survival[date]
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
        """For whoever has the right."""
        favour = -1 if self.trade.exercise_opposes else 1
        stop = favour * exercise > favour * waiting
        if self.contract.payoff_range[0] >= 0:  # a fit slightly below zero is no reason to give up
            stop &= favour * exercise > 0
        controls.survival[stop] = 0

    def decide(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> Controls:
        if not self._may_stop(date):
            return self.policy.decide(date, next_value, self.settle(date, states).states, reward)
        controls = self.choose(date, next_value, states, reward)[0]
        if reward is not None and self.trade.is_game:  # the opponent's rule must not see the noise
            controls.survival[:] = self.choose(date, next_value, states)[0].survival
        return controls

    def _may_stop(self, date: int) -> bool:
        """By default or by exercise."""
        return bool(self.trade.loss_rate) or date in self.process.schedule.exercise

    def survivals(self, date: int, settled: Settled, chosen: Floats, opposing: bool) -> Floats:
        """(n, option): those that one side can take while the other keeps to its rule.

        The side is the opponent's if `opposing`. Where the rule is to exercise, default's rule is
        to go by the sign of what that pays.
        """
        trade = self.trade
        outcome = settled.outcome
        kept = chosen
        if outcome is not None and outcome.exercise is not None:
            owed = trade.sign * (outcome.exercise - outcome.cash) > 0
            kept = np.where(chosen == 0, np.where(owed, self.survival[date], 1.0), chosen)
        options = [kept]
        if trade.loss_rate and trade.default_opposes == opposing:
            options.append(1 + self.survival[date] - kept)
        if outcome is None or outcome.exercise is None:
            return np.column_stack(options)
        if trade.exercise_opposes == opposing:
            return np.column_stack([*options, 0 * kept])
        return np.column_stack(options) * (chosen != 0)[:, None]

    def candidates(self, date: int, states: Floats, noise: Floats, chosen: Controls) -> Controls:
        """The process's, and then the first of them with each other survival."""
        options = super().candidates(date, states, noise, chosen)
        if not self._may_stop(date):
            return options
        survivals = self.survivals(date, self.settle(date, states), chosen.survival, opposing=False)
        options.survival[:] = survivals[:, :1]
        others = chosen.as_options(options.choices[:, :1].repeat(survivals.shape[1] - 1, axis=1))
        others.survival[:] = survivals[:, 1:]
        return Controls.joined(np.concatenate, [options, others], axis=1)

    def moved(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        choices: Choices,
        noise: Floats,
    ) -> tuple[Floats, Floats]:
        """With any level that is touched on the way, and the cash for that."""
        after, gains = super().moved(date, next_value, states, choices, noise)
        if self.watching is None:
            return after, gains
        after, more = self.watching.bridged(date, next_value, states, choices, noise, after)
        return after, gains + more

    def advance(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        controls: Controls,
        noise: Floats,
    ) -> Step:
        settled = self.settle(date, states)
        after, gains = self.moved(date, next_value, settled.states, controls.choices, noise)
        if settled.outcome is None:
            return Step(after, controls.survival * gains, controls.survival)
        paid, survival = settled.paid(controls.survival)
        return Step(after, paid + survival * gains, survival)

    def sketch(self) -> Self:
        return self.with_martingale(self.martingale.sketch())

    def with_martingale(self, martingale: Martingale) -> Self:
        twin = copy.copy(self)
        twin.martingale = martingale
        return self if martingale is self.martingale else twin
