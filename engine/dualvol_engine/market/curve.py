"""A quantity that is constant between a few times: a forward rate, or an end of a band."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Curve:
    changes: Floats  # (change,): increasing times, after zero
    values: Floats  # (change + 1, ...): the last holds for ever

    @classmethod
    def flat(cls, value: ArrayLike) -> "Curve":
        return cls(np.zeros(0), np.array([value], dtype=float))

    @classmethod
    def until(cls, times: ArrayLike, values: ArrayLike) -> "Curve":
        """Each value holds until its time, and the last for ever."""
        ends = np.array(times, dtype=float)[:-1]
        table = np.array(values, dtype=float)
        differs = np.any(table[1:] != table[:-1], axis=tuple(range(1, table.ndim))) & (ends > 0)
        return cls(ends[differs], table[np.append(differs, True)])

    @classmethod
    def from_zero_rates(cls, times: ArrayLike, zeros: ArrayLike) -> "Curve":
        """The forwards that make the log discount linear between the times, from zero."""
        ends = np.array(times, dtype=float)
        rates = np.array(zeros, dtype=float)
        if ends[-1] == 0 or np.all(rates == rates[0]):
            return cls.flat(rates[0])
        ends, rates = ends[ends > 0], rates[ends > 0]
        return cls.until(ends, (np.diff(rates.T * ends, prepend=0) / np.diff(ends, prepend=0)).T)

    def before(self, time: float) -> "Curve":
        """Without the changes from that time on."""
        count = int(np.searchsorted(self.changes, time))
        return Curve(self.changes[:count], self.values[: count + 1])

    def at(self, time: float) -> Floats:
        """Just after the time."""
        return np.asarray(self.values[np.searchsorted(self.changes, time, "right")])

    def mean(self, start: float, end: float, power: int = 1) -> Floats:
        """Over an interval, which may be a point. With a `power` of 2, the root mean square."""
        lengths = np.diff(np.clip([start, *self.changes, end], start, end))
        if np.count_nonzero(lengths) <= 1:
            return self.at((start + end) / 2)
        return np.asarray((lengths @ self.values**power / (end - start)) ** (1 / power))

    def integral(self, start: float, end: float) -> Floats:
        return self.mean(start, end) * (end - start)
