"""A market through time. It answers questions about an interval, and hides its curves."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from dualvol_engine.market.correlation import Correlation
from dualvol_engine.market.correlation_range import CorrelationRange
from dualvol_engine.market.curve import Curve
from dualvol_engine.numerics.arrays import Floats

WORTHLESS = 1e-30  # of a price: stands for zero, and has a logarithm


@dataclass(frozen=True)
class Period:
    """A market over one interval: exact if no breakpoint is inside it, and otherwise averaged."""

    spot: Floats  # today's; (asset,), as are the next three
    vol_min: Floats
    vol_max: Floats
    carry: Floats  # the rate less the dividend yield
    correlation: Correlation  # if it is uncertain, a valid one in the middle of its range
    correlation_range: CorrelationRange | None
    lognormal: bool

    @property
    def assets(self) -> int:
        return len(self.spot)

    @property
    def vol_mid(self) -> Floats:
        return (self.vol_min + self.vol_max) / 2

    @property
    def uncertain(self) -> bool:
        return bool(np.any(self.vol_min < self.vol_max)) or self.correlation_range is not None

    def extreme_correlations(self, exposures: Floats) -> list[Correlation]:
        """Those that give the exposures the least and the most variance; one if it is certain."""
        if self.correlation_range is None:
            return [self.correlation]
        risks = exposures * np.maximum(self.vol_mid, 1e-9)
        optima = (self.correlation_range.best(sign * np.outer(risks, risks)) for sign in (-1, 1))
        return [Correlation.from_matrix(each.matrix) for each in optima]


@dataclass(frozen=True)
class Market:
    """dX = (r − q)X dt + σX dW if lognormal, else (r − q)X dt + σ dW, with σ in a box.

    Prices drop by their cash dividends. Every curve except the rate has a value for each asset.
    """

    spot: Floats
    vol_min: Curve
    vol_max: Curve
    rate: Curve
    dividend_yield: Curve
    dividend_times: Floats  # (dividend,), increasing
    dividends: Floats  # (dividend, asset)
    correlation: Correlation
    correlation_range: CorrelationRange | None
    lognormal: bool

    @property
    def assets(self) -> int:
        return len(self.spot)

    @functools.cached_property
    def breakpoints(self) -> Floats:
        """The times at which anything changes. They must be on the grid."""
        curves = self.vol_min, self.vol_max, self.rate, self.dividend_yield
        return np.unique(np.hstack([self.dividend_times, *(each.changes for each in curves)]))

    def until(self, end: float) -> "Market":
        """Without what happens after a time."""
        kept = self.dividend_times <= end * (1 + 1e-8)
        return replace(
            self,
            vol_min=self.vol_min.before(end),
            vol_max=self.vol_max.before(end),
            rate=self.rate.before(end),
            dividend_yield=self.dividend_yield.before(end),
            dividend_times=self.dividend_times[kept],
            dividends=self.dividends[kept],
        )

    def discount(self, time: float) -> float:
        return float(np.exp(-self.rate.integral(0, time)))

    def growth(self, start: float, end: float) -> Floats:
        """(asset,): of the mean prices, before any cash dividend."""
        return np.exp(self.over(start, end).carry * (end - start))

    def reach(self, end: float, deviations: float) -> tuple[Floats, Floats]:
        """Bounds on each price up to `end`, at so many standard deviations (possibly infinite)."""
        if np.isinf(deviations):
            return np.full(self.assets, 0.0 if self.lognormal else -np.inf), np.inf + self.spot
        times = np.clip([0, *self.breakpoints, end], 0, end)
        growth = np.array([self.growth(0, time) for time in times])
        forwards = self.spot * growth
        most_growth = growth.max(axis=0) / growth.min(axis=0)
        deviation = self.over(0, end).vol_max * np.sqrt(end)
        paid = most_growth * self.dividends.sum(axis=0)
        if not self.lognormal:
            move = deviations * deviation * most_growth
            return forwards.min(axis=0) - move - paid, forwards.max(axis=0) + move
        move = np.exp(np.minimum(deviations * deviation + deviation**2 / 2, 100))
        return np.maximum(forwards.min(axis=0) / move - paid, 0), forwards.max(axis=0) * move

    def over(self, start: float, end: float) -> Period:
        vol_max = self.vol_max.mean(start, end, power=2)
        return Period(
            spot=self.spot,
            vol_min=np.minimum(self.vol_min.mean(start, end, power=2), vol_max),
            vol_max=vol_max,
            carry=self.rate.mean(start, end) - self.dividend_yield.mean(start, end),
            correlation=self.correlation,
            correlation_range=self.correlation_range,
            lognormal=self.lognormal,
        )

    def steps(self, times: Floats) -> list[Period]:
        """One for each step of a grid. Steps between the same breakpoints share theirs."""
        middles = (times[1:] + times[:-1]) / 2
        periods = dict[int, Period]()
        between = np.searchsorted(self.breakpoints, middles).tolist()
        for middle, index in zip(middles, between, strict=True):
            if index not in periods:
                periods[index] = self.over(middle, middle)
        return [periods[index] for index in between]

    def dividends_on(self, times: Floats) -> dict[int, Floats]:
        """The amounts, (asset,), by date of a grid that has the breakpoints."""
        paid: dict[int, Floats] = {}
        for time, amounts in zip(self.dividend_times, self.dividends, strict=True):
            date = int(np.abs(times - time).argmin())
            paid[date] = paid.get(date, 0) + amounts
        return paid


def ex_dividend(prices: Floats, amounts: Floats | float, lognormal: bool) -> Floats:
    """A lognormal price drops to no less than zero. A normal one has no floor."""
    return np.maximum(prices - amounts, WORTHLESS * prices) if lognormal else prices - amounts
