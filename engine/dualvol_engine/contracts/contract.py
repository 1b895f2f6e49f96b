"""A contract is a state machine: on each of its dates it looks at the prices, and acts."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dualvol_engine.contracts.ranges import ANYTHING, Range
from dualvol_engine.contracts.statistic import Statistic
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.contracts.vanillas import Vanilla
from dualvol_engine.contracts.watch import Watch, in_order
from dualvol_engine.numerics.arrays import Floats


@dataclass(frozen=True)
class Prices:
    """What a contract sees on a date."""

    underlying: Floats  # (n,)
    assets: Floats | None = None  # (n, asset), for a contract that `reads_assets`


@dataclass(frozen=True)
class Outcome:
    """What a date does, on each of n paths. Amounts are the holder's, in that date's money."""

    state: Floats  # (n, state)
    cash: Floats
    ended: NDArray[np.bool_]  # nothing follows the cash; nor does anything follow maturity
    exercise: Floats | None = None  # what exercise pays, in place of all that follows


class Contract(ABC):
    """One that has no running state and does not read the assets is priced from its `kinks`. So it
    must not end early, and its amounts must be linear in the underlying between them.
    `trades/shape.py` checks that against `act`. One with a few `possible_states` is priced from
    its kinks too, if `contracts/states.py` finds that they describe it."""

    underlying: Underlying
    dates: Sequence[float]  # on which it acts, increasing; the last is maturity
    state_names: Sequence[str] = ()
    initial: Sequence[float] = ()  # the running state today
    exercise_times: Sequence[float] = ()  # among the dates
    american = False  # if so it may be exercised, and so acts, at any time
    issuer_exercises = False  # if so the right is the issuer's, to repay a fixed amount
    watches: Sequence[Watch] = ()  # `act` need not look at these, but maturity's kinks list them
    ends_early = False  # whether it can, other than by exercise
    reads_assets = False
    in_first_asset = False  # its amounts are units of the first asset, and not money
    barrier_entry: int | None = None  # of the state: it changes only on a knock-in or a knock-out

    @property
    def maturity(self) -> float:
        return self.dates[-1]

    @property
    def core(self) -> "Contract":
        """Without any hedges."""
        return self

    @property
    def hedged(self) -> bool:
        return self.core is not self

    @property
    def holder_exercise_times(self) -> Sequence[float]:
        return () if self.issuer_exercises else self.exercise_times

    def takes_later_kinks(self, time: float) -> bool:
        """Whether exercise at that time can take what later dates would pay."""
        return self.american or time in self.holder_exercise_times

    @abstractmethod
    def act(self, time: float, prices: Prices, state: Floats) -> Outcome:
        """`state` is (n, state), from before this date."""

    def touch(self, time: float, watch: int, state: Floats) -> tuple[Floats, Floats]:
        """The new state and the cash, if one of the `watches` is touched just before a time.

        Touching it again must change nothing, and pay nothing.
        """
        raise NotImplementedError

    def touch_beyond(self, time: float, levels: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The same for all the watched levels that the underlying is beyond."""
        state = state.astype(float) if self.watches else state
        cash = np.zeros(len(state))
        for at in in_order(self.watches):
            rows = self.watches[at].is_beyond(levels)
            state[rows], paid = self.touch(time, at, state[rows])
            cash[rows] += paid
        return state, cash

    def exercise_before(self, time: float, prices: Prices, state: Floats) -> Floats | None:
        """What exercise pays an instant before it acts, and so before a dividend on that date."""
        return None

    def core_ended(self, outcome: Outcome) -> NDArray[np.bool_]:
        return outcome.ended

    def value_range(self, levels: Range, discounts: Callable[[float, float], Range]) -> Range:
        """Of all that it pays, in today's money, while the underlying stays among the levels.

        `discounts(first, last)` is what one unit can be worth if it is paid between those times.
        Intervals are cut to this range, so it must be proved.
        """
        return ANYTHING

    def vanillas(self) -> list[Vanilla] | None:
        """All that it pays, if that is European legs on single assets and long baskets."""
        return None

    # The rest describes its shape. Beyond what is said above, a wrong answer can only cost width.

    jumps = False  # whether its amounts can jump with the underlying
    linear_in_state = False  # nearly so, in any entry that has more than two possible values
    long_and_short = (False, False)  # whether it has convex kinks, and whether concave ones
    payoff_range = (-math.inf, math.inf)  # of what exercise can pay
    reach = ANYTHING  # the levels that the underlying has more than a negligible chance of

    @property
    def statistic(self) -> Statistic | None:
        """What its running state is, if that has a continuum of values and is of a known kind."""
        return None

    def features(self, logs: Floats, state: Floats) -> Floats | None:
        """(n, feature): what to regress on, given the log prices, if it knows better than to use
        its underlying."""
        return None

    @property
    def kink_count(self) -> int:
        return len({level for time in self.dates for level in self.near_kinks(time)})

    @property
    def running_kink_count(self) -> int:
        """How many a basis with a running state must follow."""
        return self.kink_count

    def kinks(self, time: float) -> list[float]:
        """The levels of the underlying at which a date's cash or new state has a kink or a jump.

        At a jump's own level, the date does what it does just above it.
        """
        return []

    def within(self, reach: Range, risky: bool) -> Self:
        """The same contract, described only by what shapes its value among those levels.

        If it is `risky`, the counterparty can default.
        """
        twin = copy.copy(self)
        twin.reach = reach
        return twin

    def near_kinks(self, time: float) -> list[float]:
        """Those that a basis should follow."""
        return [level for level in self.kinks(time) if self.reach.holds(level)]

    def asset_kinks(self, time: float) -> list[Floats]:
        """The same in the assets' own prices: each is (asset,), with NaN for those it leaves
        out."""
        levels = self.near_kinks(time) if self.underlying.is_rainbow else []
        return [level / self.underlying.weights for level in levels if level > 0]

    def stake(self, time: float) -> float:
        """How much hangs on the underlying on one of its dates, relative to the other dates."""
        return 1.0

    def possible_states(self, time: float) -> list[Floats] | None:
        """The values that each entry of the state can have just before a time, if they are few."""
        return None

    def spent(self, states: Floats) -> NDArray[np.bool_]:
        """Whether it is known to pay nothing more, from each running state."""
        return np.zeros(len(states), bool)

    def size(self, move: float) -> float:
        """About how much its value changes when the underlying moves this far."""
        return move
