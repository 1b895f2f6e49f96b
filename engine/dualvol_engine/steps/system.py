"""A general control problem's step."""

import numpy as np

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.martingales.system import SystemMartingale
from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.policies.net import best_on_net
from dualvol_engine.processes.controls import Controls
from dualvol_engine.processes.euler import EulerProcess
from dualvol_engine.steps.stepper import Step, Stepper


class SystemStepper(Stepper):
    process: EulerProcess
    martingale: SystemMartingale

    def __init__(self, process: EulerProcess) -> None:
        self.process = process
        self.martingale = SystemMartingale(process)

    def states_at(self, date: int, spots: Floats) -> tuple[Floats, Floats]:
        return spots, np.ones(len(spots))

    def payoff(self, states: Floats) -> Floats:
        return self.process.system.payoff(states)

    def choose(
        self, date: int, next_value: ValueFunction, states: Floats, reward: Floats | None = None
    ) -> tuple[Controls, Floats]:
        return best_on_net(self.martingale, date, next_value, states)

    def advance(
        self,
        date: int,
        next_value: ValueFunction | None,
        states: Floats,
        controls: Controls,
        noise: Floats,
    ) -> Step:
        rewards, discounts = self.process.rewards(date, states, controls.choices)
        after, gains = self.moved(date, next_value, states, controls.choices, noise)
        return Step(after, rewards + discounts * gains, discounts)
