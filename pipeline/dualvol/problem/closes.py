"""The closing prices of `market.history`, for a trade's past fixings."""

import datetime
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dualvol.problem.calendar import DAYS_A_YEAR, date_of
from dualvol_engine.numerics.arrays import Floats

ByDate = dict[datetime.date, float]


@dataclass(frozen=True)
class Closes:
    """Of some of the market's assets. A file's prices are read only once they are asked for."""

    read: Callable[[int], ByDate]  # one asset's, up to today
    today: datetime.date
    assets: tuple[int, ...]
    used: set[int] = field(default_factory=set)  # shared with its restrictions

    def restricted(self, assets: Sequence[int]) -> "Closes":
        return replace(self, assets=tuple(self.assets[at] for at in assets))

    def on(self, time: float) -> Floats | None:
        """(asset,), unless one of them has none on that day."""
        date = date_of(time, self.today)
        if date is None or not all(date in each for each in self._by_asset):
            return None
        return np.array([each[date] for each in self._by_asset])

    def before_today(self) -> tuple[Floats, Floats]:
        """The times on which any has a close, and the latest prices then, (time, asset).

        They start once all have had one.
        """
        first = max(min(each, default=self.today) for each in self._by_asset)
        dates = sorted({date for each in self._by_asset for date in each if date < self.today})
        latest = [np.nan] * len(self.assets)
        rows = []
        for date in dates:
            latest = [
                each.get(date, last) for each, last in zip(self._by_asset, latest, strict=True)
            ]
            rows += [[(date - self.today).days / DAYS_A_YEAR, *latest]] * (date >= first)
        table = np.reshape(rows, (-1, 1 + len(self.assets)))
        return table[:, 0], table[:, 1:]

    @functools.cached_property
    def _by_asset(self) -> list[ByDate]:
        self.used.update(self.assets)
        return list(map(self.read, self.assets))
