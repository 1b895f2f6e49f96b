"""What a held control loses within its step, measured by deciding again halfway through."""

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Controls
from dualvol_engine.steps.trade import TradeStepper
from dualvol_engine.steps.walk import Values, walk


def regrets(held: TradeStepper, halves: TradeStepper, values: Values, noise: Floats) -> Floats:
    """(step, path): what the second decision adds to the continuation value.

    `halves` has each of the steps cut in two, and the noise is its own.
    """
    found = np.zeros((held.process.steps, len(noise)))

    def decide(date: int, states: Floats) -> Controls:
        step, second = divmod(date, 2)
        stepper, own_date = (halves, date) if second else (held, step)
        return stepper.decide(own_date, values[step + 1], states)

    doubled = [values[(date + 1) // 2] for date in range(halves.process.steps + 1)]
    for visit in walk(halves, doubled, noise, decide, drop_ended=True, martingale=False):
        step, second = divmod(visit.date, 2)
        if not second:
            first = visit.controls[visit.weights_after != 0]
            continue
        options = Controls.joined(np.stack, [visit.controls, first], axis=1)
        options.survival[:] = options.survival[:, :1]  # only the model's loss counts
        next_value = values[step + 1]
        after, gains, kept = halves.advance(
            visit.date, next_value, visit.states, options, noise[visit.paths, visit.date]
        )
        ahead = next_value(after.reshape(-1, after.shape[2])).reshape(-1, 2)
        found[step, visit.paths] = visit.weights * ((gains + kept * ahead) @ [1, -1])
    return found
