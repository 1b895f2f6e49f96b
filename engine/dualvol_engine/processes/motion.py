"""Roughly how an underlying moves. It places knots and samples, and cannot invalidate a bound."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualvol_engine.numerics.arrays import Floats

_LEAST_FORWARD = 1e-3  # of what it would be without dividends, if they take all of it
_KINK_KEEPING = 0.02  # of the highest volatility: at or below it, a kink counts as unsmoothed


class _Rate:
    """Constant on each step. The last rate holds beyond the grid."""

    def __init__(self, times: Floats, rates: Floats) -> None:
        self.times = times
        self.last = float(rates[-1])
        self.flat = bool(np.all(rates == rates[0]))
        self.totals = np.append(0, np.cumsum(rates * np.diff(times)))

    def integral(self, start: Any, end: Any) -> Any:
        return self.last * (end - start) if self.flat else self._until(end) - self._until(start)

    def mean(self, time: float, years: Any) -> Any:
        if self.flat:
            return self.last + 0 * years
        return np.maximum(self.integral(time, time + years), 0) / np.maximum(years, 1e-300)

    def _until(self, time: Any) -> Any:
        beyond = np.maximum(time - self.times[-1], 0)
        return np.interp(time, self.times, self.totals) + self.last * beyond


@dataclass(frozen=True)
class Motion:
    """Rates are per year, (step,). Levels are those after any dividend on their date."""

    times: Floats
    start: float  # today, before any dividend
    lognormal: bool  # if so the volatilities are those of its logarithm
    growth: Floats  # of its mean, under the control of minimum variance
    growth_range: Floats
    vol_low: Floats
    vol_high: Floats
    drops: Floats  # (date,): what the dividends take off it

    @functools.cached_property
    def _rates(self) -> tuple[_Rate, _Rate, _Rate]:
        """The growth, and the lowest and the highest variance."""
        return (
            _Rate(self.times, self.growth),
            _Rate(self.times, self.vol_low**2),
            _Rate(self.times, self.vol_high**2),
        )

    def vols(self, time: float, years: Any) -> tuple[Any, Any]:
        """The lowest and the highest, over some years from a time."""
        return self._rates[1].mean(time, years) ** 0.5, self._rates[2].mean(time, years) ** 0.5

    @functools.cached_property
    def highest(self) -> float:
        """The volatility at the maximum variance, over the whole grid."""
        return float(self.vols(0.0, self.times[-1])[1])

    @functools.cached_property
    def has_drops(self) -> bool:
        return bool(self.drops.any())

    def keeps_kinks(self, time: float, years: Any) -> Any:
        """Whether the minimum variance is too small to smooth a kink that far ahead."""
        return self.vols(time, years)[0] <= _KINK_KEEPING * self.highest

    def factor(self, start: Any, end: Any) -> Any:
        return np.exp(self._rates[0].integral(start, end))

    def carried(self, level: Any, start: Any, end: Any) -> Any:
        """The mean at one time, given the level at another, which may be the later."""
        if not self.has_drops:
            return level * self.factor(start, end)
        totals = np.cumsum(self.drops * self.factor(self.times, 0.0))
        first, last = (
            totals[np.searchsorted(self.times, each * (1 + 1e-12), "right") - 1]
            for each in (start, end)
        )
        return level * self.factor(start, end) - (last - first) * self.factor(0.0, end)

    def forward(self, time: Any) -> Any:
        mean = self.carried(self.start - self.drops[0], 0.0, time)
        least = _LEAST_FORWARD * self.start * self.factor(0.0, time)
        return np.maximum(mean, least) if self.lognormal else mean
