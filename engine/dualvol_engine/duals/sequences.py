"""Control sequences on given noise, and their values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats
from dualvol_engine.processes.controls import Controls
from dualvol_engine.steps.stepper import Stepper
from dualvol_engine.steps.walk import Values, Visit


@dataclass(frozen=True)
class Sequences:
    """One for each path of noise."""

    values: Floats  # (path,): reward less martingale, with the correlation slack and any charges
    controls: Controls  # (path, step)

    @classmethod
    def of(cls, stepper: Stepper, visits: list[Visit]) -> "Sequences":
        gains = sum(visit.weights * _with_slack(visit) for visit in visits)
        paid = visits[-1].weights_after * stepper.payoff(visits[-1].after)
        return cls(gains + paid, Controls.joined(np.stack, [v.controls for v in visits], axis=1))

    def or_better(self, other: "Sequences") -> "Sequences":
        better = other.values > self.values
        controls = self.controls[np.arange(len(better))]  # a copy
        controls[better] = other.controls[better]
        return Sequences(np.where(better, other.values, self.values), controls)

    def pick(self, rows: Any) -> "Sequences":
        return Sequences(self.values[rows], self.controls[rows])


def bellman_residuals(
    stepper: Stepper, values: Values, visits: list[Visit], *, with_slack: bool
) -> Floats:
    """(step, path): each step's value less the fitted value before it.

    They add up to a sequence's value less today's fitted value.
    """
    rows = []
    before = values[0](visits[0].states)
    for visit, next_value in zip(visits, [*values[1:-1], stepper.payoff], strict=True):
        after = next_value(visit.after)
        gains = _with_slack(visit) if with_slack else visit.gains
        rows.append(visit.weights * (gains + visit.discounts * after - before))
        before = after
    return np.array(rows)


def _with_slack(visit: Visit) -> Floats:
    return visit.gains + visit.discounts * visit.controls.correlation_slack
