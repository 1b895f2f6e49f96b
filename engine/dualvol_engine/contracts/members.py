"""What a simulation may know of a book: its trades, and what each pays."""

import bisect
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dualvol_engine.contracts.contract import Contract, Prices
from dualvol_engine.contracts.underlying import Underlying
from dualvol_engine.numerics.arrays import Floats, Ints

SAME_TIME = 1e-8  # of the maturity: dates this close are one date, rounded in two ways


@dataclass(frozen=True)
class Member:
    """One trade of a book. The book never uses a right of exercise that it has."""

    name: str
    contract: Contract  # on its own assets
    quantity: float
    assets: Ints  # which of the market's those are

    def sees(self, prices: Floats) -> Prices:
        own = prices[:, self.assets]
        return Prices(self.contract.underlying.level(own), own)

    def underlying_among(self, assets: int) -> Underlying | None:
        """In the whole market, unless it cannot be written so."""
        own = self.contract.underlying
        if self.contract.reads_assets or self.contract.in_first_asset:
            return None
        if own.is_rainbow and 1 < len(self.assets) < assets:
            return None
        weights = np.zeros(assets)
        weights[self.assets] = own.weights
        linear = len(self.assets) == 1 and (own.is_rainbow or own.weights[0] == 1)
        return Underlying("basket" if linear else own.kind, weights)


class WithMembers(Contract):
    members: Sequence[Member]
    watchers: Sequence[tuple[int, int]]  # for each `touch`: the member, and which of its watches

    @abstractmethod
    def payments(self, time: float, prices: Prices, state: Floats) -> Iterator[tuple[int, Floats]]:
        """Of each member that acts. `state` is changed in place."""

    @abstractmethod
    def is_live(self, at: int, state: Floats) -> NDArray[np.bool_]:
        """Whether a member has not ended early. It holds up to the member's maturity."""

    def date_of(self, time: float) -> float:
        """The book's date for one of a member's."""
        return self.dates[bisect.bisect_right(self.dates, time) - 1]


def merged_dates(schedules: Sequence[ArrayLike]) -> list[float]:
    """Of those that differ only by rounding, the earliest."""
    times = np.unique(np.concatenate([np.asarray(each, float) for each in schedules]))
    return list(map(float, times[np.diff(times, prepend=-np.inf) > SAME_TIME * times[-1]]))
