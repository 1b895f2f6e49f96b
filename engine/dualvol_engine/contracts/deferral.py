"""Payment at a later time."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.contracts.ranges import Range
from dualvol_engine.market.curve import Curve
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Deferral:
    rate: Curve
    payment: float
    loss_rate: float = 0.0  # on what the holder is owed

    def discount(self, time: float) -> float:
        return float(np.exp(-self.rate.integral(time, self.payment)))

    def survival(self, time: float) -> float:
        return float(np.exp(-self.loss_rate * (self.payment - time)))

    def worth(self, time: float, amounts: Floats) -> Floats:
        """To the holder, at the time when they are fixed."""
        return self.discount(time) * amounts * np.where(amounts > 0, self.survival(time), 1)

    def range(self, first: float, last: float) -> Range:
        """Of what that multiplies an amount by, between two times."""
        factors = list(map(self.discount, np.clip([first, *self.rate.changes, last], first, last)))
        return Range(min(factors) * self.survival(first), max(factors))
