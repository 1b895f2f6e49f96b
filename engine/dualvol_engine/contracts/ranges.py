"""The least and the most that something can be."""

import math
from collections.abc import Iterable
from typing import NamedTuple


class Range(NamedTuple):
    """Either end may be infinite."""

    low: float
    high: float

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def including(self, values: Iterable[float]) -> "Range":
        ends = [*self, *values]
        return Range(min(ends), max(ends))

    def plus(self, other: "Range") -> "Range":
        return Range(self.low + other.low, self.high + other.high)

    def times(self, other: "Range") -> "Range":
        products = [a * b if a and b else 0.0 for a in self for b in other]
        return Range(min(products), max(products))


ANYTHING = Range(-math.inf, math.inf)
NOTHING = Range(0.0, 0.0)
