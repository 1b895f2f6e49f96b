"""What a claim does on each date of a grid."""

from dataclasses import dataclass

import numpy as np

from dualvol_engine.model.claim import Claim
from dualvol_engine.model.legs import Leg
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Schedule:
    final: tuple[Leg, ...]  # paid at maturity
    flows: dict[int, tuple[Leg, ...]]  # paid earlier, by date
    exercise: frozenset[int]  # dates before maturity on which `final` may be taken instead
    fixings: frozenset[int]

    def legs_on(self, date: int) -> tuple[Leg, ...]:
        """Those that can put a corner in the value on a date before maturity."""
        return self.final if date in self.exercise else self.flows.get(date, ())


def schedule_on(claim: Claim, times: Floats) -> Schedule:
    def date_of(time: float) -> int:
        return int(np.abs(times - time).argmin())

    steps, paid = len(times) - 1, dict[int, tuple[Leg, ...]]()
    for leg in claim.legs:
        date = date_of(claim.maturity_of(leg))
        paid[date] = (*paid.get(date, ()), leg)
    exercise = range(steps) if claim.american else map(date_of, claim.exercise)
    final = paid.pop(steps, (Leg("forward", claim.legs[0].strike, 0.0),))
    return Schedule(
        final, paid, frozenset(exercise) - {steps}, frozenset(map(date_of, claim.fixings))
    )
