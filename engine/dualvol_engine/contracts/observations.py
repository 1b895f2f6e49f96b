"""What an option's legs apply to: the underlying, or a statistic of its fixings."""

import bisect
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.contracts.ranges import Range
from dualvol_engine.numerics.arrays import Floats

LIVE = 0
DEAD = 1
WAITING = 2
_NONE_YET = 1e300


class Observation:
    """The underlying itself. Subclasses have a state, (n, len(names)).

    `fixings` are the times of those to come, and `past` the underlying on those already made.
    """

    names: tuple[str, ...] = ()

    def __init__(self, fixings: Sequence[float] = (), past: Sequence[float] = ()) -> None:
        self.fixings = tuple(fixings)
        self.past = tuple(past)

    def initial(self) -> list[float]:
        return self._after(self.past)

    def _after(self, levels: Sequence[float]) -> list[float]:
        state = np.array([self.opening()], dtype=float)
        for level in levels:
            state = self.update(state, np.array([level]))
        return list(state[0])

    def made(self, time: float, inclusive: bool = False) -> int:
        """How many fixings there have been before a time, or up to it, with the past ones."""
        count = bisect.bisect_right if inclusive else bisect.bisect_left
        return len(self.past) + count(self.fixings, time)

    def opening(self) -> list[float]:
        """The state before any fixing."""
        return []

    def update(self, state: Floats, levels: Floats) -> Floats:
        """The state after a fixing."""
        return state

    def fix(self, state: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """The same, and any cash that the fixing itself brings."""
        return self.update(state, levels), np.zeros(len(state))

    def quantity(self, made: int, state: Floats, levels: Floats) -> Floats | None:
        """What the legs apply to, after that many fixings. None until it has a meaning."""
        return levels

    def range(self, levels: Range) -> Range:
        """Of `quantity`, on any date, while the underlying stays among the levels."""
        return levels.including(self.past)

    def live(self, state: Floats) -> Floats | float:
        """1 where the legs pay, and 0 where they do not."""
        return 1.0


@dataclass(frozen=True)
class Barrier:
    kind: str  # "up_and_out", "up_and_in", "down_and_out" or "down_and_in"
    level: float
    rebate: float | None = None  # paid when it knocks out

    @property
    def above(self) -> bool:
        return self.kind.startswith("up")

    @property
    def knocks_in(self) -> bool:
        return self.kind.endswith("in")

    @property
    def kink(self) -> float:
        """The lowest level that is on its upper side. At its own level it is touched."""
        return self.level if self.above else math.nextafter(self.level, math.inf)

    def is_touched(self, levels: Floats) -> NDArray[np.bool_]:
        return levels >= self.level if self.above else levels <= self.level

    def touch(self, state: Floats) -> tuple[Floats, Floats]:
        """The new state, and the rebate."""
        if self.knocks_in:
            return np.where(state == WAITING, LIVE, state), np.zeros(len(state))
        return np.full(state.shape, float(DEAD)), (self.rebate or 0.0) * (state[:, 0] != DEAD)


class Barriers(Observation):
    """The legs pay if some knock-in was touched (or there is none) and no knock-out was.

    They are watched on the fixings or, if `continuous`, at every instant. Of two knock-outs that
    one fixing touches, the nearer pays its rebate.
    """

    names = ("barrier state",)

    def __init__(
        self,
        fixings: Sequence[float],
        past: Sequence[float],
        barriers: Sequence[Barrier],
        continuous: bool = False,
    ) -> None:
        super().__init__(fixings, past)
        self.barriers = tuple(sorted(barriers, key=lambda b: b.level if b.above else -b.level))
        self.continuous = continuous

    def opening(self) -> list[float]:
        return [WAITING if any(barrier.knocks_in for barrier in self.barriers) else LIVE]

    def update(self, state: Floats, levels: Floats) -> Floats:
        return self.fix(state, levels)[0]

    def fix(self, state: Floats, levels: Floats) -> tuple[Floats, Floats]:
        state = state.astype(float)
        rebates = np.zeros(len(state))
        for barrier in self.barriers:
            touched = barrier.is_touched(levels)
            state[touched], paid = barrier.touch(state[touched])
            rebates[touched] += paid
        return state, rebates

    def live(self, state: Floats) -> Floats:
        return 1.0 * (state[:, 0] == LIVE)

    def possible(self) -> Floats:
        knocks_out = not all(barrier.knocks_in for barrier in self.barriers)
        return np.unique([LIVE, *self.opening(), *[DEAD] * knocks_out]).astype(float)


class Average(Observation):
    """The state is the sum of the fixings so far, over the number of all of them."""

    names = ("average so far",)

    @property
    def count(self) -> int:
        return len(self.past) + len(self.fixings)

    def opening(self) -> list[float]:
        return [0.0]

    def update(self, state: Floats, levels: Floats) -> Floats:
        return state + levels[:, None] / self.count

    def quantity(self, made: int, state: Floats, levels: Floats) -> Floats | None:
        return state[:, 0] * (self.count / made) if made else None


class Extreme(Observation):
    """The maximum if `side` is 1, and the minimum if it is −1."""

    names = ("extreme so far",)

    def __init__(self, fixings: Sequence[float], past: Sequence[float], side: int) -> None:
        super().__init__(fixings, past)
        self.side = side

    def opening(self) -> list[float]:
        return [-self.side * _NONE_YET]

    def update(self, state: Floats, levels: Floats) -> Floats:
        return self.side * np.maximum(self.side * state, self.side * levels[:, None])

    def quantity(self, made: int, state: Floats, levels: Floats) -> Floats | None:
        return state[:, 0] if made else None


class Returns(Observation):
    """A sum over the periods between fixings.

    The first period starts at the first past fixing or, if there is none, at today's `level`.
    """

    names = ("sum so far", "last fixing")
    kinks: tuple[float, ...] = ()  # the price ratios at which `term` has one

    def __init__(self, fixings: Sequence[float], past: Sequence[float], level: float) -> None:
        super().__init__(fixings, past)
        self.start = past[0] if past else level

    def initial(self) -> list[float]:
        return self._after(self.past[1:])

    @abstractmethod
    def term(self, ratios: Floats) -> Floats: ...

    def opening(self) -> list[float]:
        return [0.0, self.start]

    def update(self, state: Floats, levels: Floats) -> Floats:
        return np.column_stack([state[:, 0] + self.term(levels / state[:, 1]), levels])

    def quantity(self, made: int, state: Floats, levels: Floats) -> Floats | None:
        return state[:, 0] if made else None


class Cliquet(Returns):
    """The sum of the returns, each held between a floor and a cap."""

    def __init__(
        self,
        fixings: Sequence[float],
        past: Sequence[float],
        level: float,
        limits: tuple[float, float],
    ) -> None:
        super().__init__(fixings, past, level)
        self.limits = limits
        self.kinks = tuple(sorted({1 + limit for limit in limits if -1 < limit < np.inf}))

    def term(self, ratios: Floats) -> Floats:
        return np.clip(ratios - 1, *self.limits)

    def range(self, levels: Range) -> Range:
        floor, cap = self.limits
        if levels.low >= 0:  # a return is then no less than −1
            floor = min(max(floor, -1), cap)
        so_far, _ = self.initial()
        periods = Range(0, len(self.fixings))
        return Range(floor, cap).times(periods).plus(Range(so_far, so_far))


class Variance(Returns):
    """The sum of the squared log returns, per year.

    `past_times` has the time of each past fixing, which is zero or less.
    """

    def __init__(
        self,
        fixings: Sequence[float],
        past: Sequence[float],
        level: float,
        past_times: Sequence[float],
    ) -> None:
        super().__init__(fixings, past, level)
        times = np.array([*past_times, *fixings])
        self.years = times - (times[0] if past else 0)  # that each fixing's sum covers

    def term(self, ratios: Floats) -> Floats:
        return np.asarray(np.log(ratios) ** 2 / self.years[-1])

    def range(self, levels: Range) -> Range:
        low, high = levels.including(self.past)
        if low <= 0 or not self.years[-1] > 0:
            return Range(0.0, np.inf)
        largest = np.log(high / low) ** 2
        return Range(0.0, len(self.years) * largest / self.years[self.years > 0].min())

    def quantity(self, made: int, state: Floats, levels: Floats) -> Floats | None:
        if not made or self.years[made - 1] == 0:
            return None
        return np.asarray(state[:, 0] * (self.years[-1] / self.years[made - 1]))
