"""A value of the log prices that knows its own derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from dualvol_engine.bases.basis import ValueFunction
from dualvol_engine.numerics.arrays import Floats


class Derivatives(NamedTuple):
    values: Floats  # (n,)
    slopes: Floats  # (n, asset)
    hessians: Floats  # (n, asset, asset)


@dataclass(frozen=True)
class SmoothValue:
    value: ValueFunction
    derivatives: Callable[[Floats], Derivatives]

    def __call__(self, states: Floats) -> Floats:
        return self.value(states)
