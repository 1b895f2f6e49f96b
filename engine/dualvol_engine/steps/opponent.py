"""A game's other bound: the policy's controls, against an opponent who has hindsight.

Exercise and default do not move the state. So on each path the opponent's best is a recursion,
Wₖ = min over its survivals κ of [cash + κ·(Wₖ₊₁ − ΔMₖ)]. No adapted opponent does better.
"""

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Controls
from dualvol_engine.steps.trade import TradeStepper
from dualvol_engine.steps.walk import Values, walk


def opposed(stepper: TradeStepper, values: Values, noise: Floats) -> Floats:
    """Each path's reward less the martingale, at its least."""
    chosen = list[Floats]()

    def going_on(date: int, states: Floats) -> Controls:
        controls = stepper.decide(date, values[date + 1], states)
        chosen.append(controls.survival.copy())
        controls.survival[:] = 1
        return controls

    steps = []
    for visit in walk(stepper, values, noise, going_on, drop_ended=True):
        settled = stepper.settle(visit.date, visit.states)
        paid, kept = settled.paid(
            stepper.survivals(visit.date, settled, chosen.pop(), opposing=True)
        )
        gains = visit.gains - (0.0 if settled.outcome is None else settled.outcome.cash)
        steps.append((visit.paths, paid, kept, gains))
    least = np.zeros(len(noise))
    if (live := visit.discounts != 0).any():
        least[visit.paths[live]] = stepper.payoff(visit.after[live])
    for paths, paid, kept, gains in reversed(steps):
        least[paths] = np.min(paid + kept * (gains + least[paths])[:, None], axis=1)
    return least
